"""Messages of Python objects that may be larger than MPI's counts of 2**31 allow."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from mpi4py import MPI
from mpi4py.util import pkl5

Question = TypeVar("Question")
Answer = TypeVar("Answer")


def broadcast(comm: MPI.Intracomm, value: Any, root: int = 0) -> Any:
    """Return the root's value. Collective."""
    return value if comm.size == 1 else pkl5.Intracomm(comm).bcast(value, root)


def exchange(
    comm: MPI.Intracomm, outgoing: Sequence[Any], keep: Callable[[Any], Any] = lambda item: item
) -> list[Any]:
    """Send each rank its item, and return what each has sent here. Collective.

    Unlike with ``alltoall``, contiguous arrays are not copied on the way. Each item passes through
    ``keep`` as it arrives, so that they need not all be in memory at once.
    """
    large = pkl5.Intracomm(comm)
    others = [(comm.rank + step) % comm.size for step in range(1, comm.size)]
    requests = [large.isend(outgoing[rank], rank) for rank in others]
    received = {rank: keep(large.recv(source=rank)) for rank in reversed(others)}
    for request in requests:
        request.wait()
    received[comm.rank] = keep(outgoing[comm.rank])
    return [received[rank] for rank in range(comm.size)]


def pass_to_root(comm: MPI.Intracomm, value: Any, source: int) -> Any:
    """Return the source's value on rank 0, and None on the others. Collective."""
    if comm.rank == 0:
        return pkl5.Intracomm(comm).recv(source=source) if source else value
    if comm.rank == source:
        pkl5.Intracomm(comm).send(value, 0)
    return None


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
