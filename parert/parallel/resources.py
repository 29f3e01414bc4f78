"""The cores and the memory that a job may use."""

import ctypes
import os
import resource
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from pathlib import Path

from mpi4py import MPI
from threadpoolctl import ThreadpoolController, threadpool_info, threadpool_limits

from parert.parallel.log import Log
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
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with _node(comm) as node:
        share = min([physical, *_cgroup_limits(), *_slurm_limits()]) / node.size
    return float(comm.allreduce(share, MPI.MIN))


def _slurm_limits() -> Iterator[int]:
    """Yield what SLURM gave the job on this node, which not every site enforces by cgroups."""
    per_node, per_cpu, cpus = (
        int(text) if (text := os.environ.get(f"SLURM_{name}", "")).isdigit() else 0
        for name in ("MEM_PER_NODE", "MEM_PER_CPU", "CPUS_ON_NODE")
    )
    if megabytes := per_node or per_cpu * cpus:
        yield megabytes * 2**20


@contextmanager
def _node(comm: MPI.Intracomm) -> Iterator[MPI.Comm]:
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    yield node
    node.Free()


def own_cores() -> set[int]:
    """Return the cores on which this process may run."""
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def _cgroup_limits() -> Iterator[int]:
    """Yield the memory limits of this process's control group and of those above it."""
    membership = Path("/proc/self/cgroup")
    for line in membership.read_text().splitlines() if membership.exists() else []:
        _, controller, group = line.split(":", 2)
        name = {"": "memory.max", "memory": "memory.limit_in_bytes"}.get(controller)
        for folder in (Path(group), *Path(group).parents) if name else ():
            limit = Path(f"/sys/fs/cgroup/{controller}/{folder}/{name}")
            if os.access(limit, os.R_OK) and (text := limit.read_text().strip()).isdigit():
                yield int(text)
