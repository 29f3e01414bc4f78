"""Messages of Python objects that may be larger than MPI's counts of 2**31 allow."""

from collections.abc import Callable
from typing import Any, TypeVar

from mpi4py import MPI
from mpi4py.util import pkl5

Question = TypeVar("Question")
Answer = TypeVar("Answer")


def broadcast(comm: MPI.Intracomm, value: Any) -> Any:
    """Return rank 0's value. Collective."""
    return value if comm.size == 1 else pkl5.Intracomm(comm).bcast(value)


def ask_root(
    comm: MPI.Intracomm, question: Question, answer: Callable[[Question], Answer]
) -> Answer:
    """Return rank 0's answer to this rank's question. It answers one at a time. Collective."""
    large = pkl5.Intracomm(comm)
    if comm.rank > 0:
        large.send(question, 0)
        reply: Answer = large.recv(source=0)
        return reply
    for rank in range(1, comm.size):
        large.send(answer(large.recv(source=rank)), rank)
    return answer(question)
