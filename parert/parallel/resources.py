"""The cores and the memory that a job may use."""

import ctypes
import os
import resource
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache

from mpi4py import MPI
from threadpoolctl import ThreadpoolController, threadpool_info, threadpool_limits

from parert.parallel.log import Log
from parert.parallel.machine import own_cores, usable_memory
from parert.parallel.startup import THREAD_VARIABLES

_log = Log(__name__)


@contextmanager
def thread_budget(comm: MPI.Intracomm) -> Iterator[None]:
    """Run the loaded libraries on one thread. Collective.

    If the environment asks for more, they get those, within this rank's share of the cores.
    """
    mine = own_cores()
    with _node(comm) as node:
        share = max(1, min(len(mine), len(set().union(*node.allgather(mine))) // node.size))
    asked = max((pool["num_threads"] for pool in threadpool_info()), default=1)
    if not _are_threads_chosen():
        share = 1
    elif asked > share:
        _log.info("Using %d thread(s) per rank, not %d: there are no more cores", share, asked)
    with threadpool_limits(share if asked > share else None):
        yield


def one_thread() -> AbstractContextManager[object]:
    """Do as ``thread_budget`` does by default, quickly enough for every product. Not collective."""
    return nullcontext() if _are_threads_chosen() else _pools().limit(limits=1)


@cache
def _pools() -> ThreadpoolController:
    return ThreadpoolController()


def _are_threads_chosen() -> bool:
    return any(name in os.environ for name in THREAD_VARIABLES)


def peak_memory_by_rank(comm: MPI.Intracomm) -> list[float]:
    """Return each rank's largest resident memory so far, in MiB. Collective."""
    unit = 2**20 if sys.platform == "darwin" else 2**10
    return comm.allgather(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit)


def return_free_memory() -> None:
    """Give back the gaps that many small arrays have left: large ones cannot use them."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def memory_per_rank(comm: MPI.Intracomm, total: float | None = None) -> float:
    """Return the bytes that a rank may use: its part of ``total``, or of the tightest node.

    Collective.
    """
    if total is not None:
        return total / comm.size
    with _node(comm) as node:
        share = usable_memory() / node.size
    return float(comm.allreduce(share, MPI.MIN))


@contextmanager
def _node(comm: MPI.Intracomm) -> Iterator[MPI.Comm]:
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    yield node
    node.Free()
