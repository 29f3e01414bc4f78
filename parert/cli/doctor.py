"""``parert doctor``: what this installation has, and what is wrong with it."""

import importlib
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec

import numpy as np
import scipy.linalg  # noqa: F401  Loads SciPy's BLAS, which does most of the dense work.
from mpi4py import MPI
from threadpoolctl import threadpool_info

from parert import __version__
from parert.cli.streams import ignore_broken_pipes
from parert.parallel.errors import InputError, on_root
from parert.parallel.installation import installation_fault
from parert.parallel.linking import mpi_library_of
from parert.parallel.machine import own_cores
from parert.parallel.resources import memory_per_rank
from parert.parallel.startup import check_launcher, check_scalars
from parert.studies.scaling.launch import JOB_SCRIPTS

_PACKAGES = ("numpy", "scipy", "numba", "h5py", "gmsh", "matplotlib", "mpi4py")
_THREAD_LEVELS = {
    MPI.THREAD_SINGLE: "single",
    MPI.THREAD_FUNNELED: "funneled",
    MPI.THREAD_SERIALIZED: "serialized",
    MPI.THREAD_MULTIPLE: "multiple",
}
# OpenBLAS falls back to these on a processor that is newer than it is.
_SLOW_KERNELS = ("katmai", "prescott", "core2", "nehalem")


def run(comm: MPI.Intracomm) -> None:
    """Print the report; fail if jobs would. PETSc is not started with a foreign MPI."""
    facts = {"parert": __version__, "Python": platform.python_version()}
    faults: list[str] = []
    with _noting(faults):
        check_launcher(comm.size)
    for name in _PACKAGES:
        with _noting(faults):
            facts[name] = importlib.import_module(name).__version__
    facts["MPI"] = MPI.Get_library_version().replace("\0", "").splitlines()[0].split(",")[0]
    facts["MPI's threads"] = _THREAD_LEVELS[MPI.Query_thread()]
    with _noting(faults):
        _examine_petsc(facts)
    facts["job scripts"] = str(JOB_SCRIPTS)
    lines = [*facts.items(), *_blas_facts(), *_rank_facts(comm)]
    on_root(comm, lambda: print(*(f"{name:<20}{value}" for name, value in lines), sep="\n"))
    if faults := list(dict.fromkeys(fault for some in comm.allgather(faults) for fault in some)):
        raise InputError("; ".join(faults))
    # Imported late: it needs all that was checked above.
    from parert.cli.trial import try_inversions

    on_root(comm, lambda: print(f"{'kernels':<20}{try_inversions()}"))


@contextmanager
def _noting(faults: list[str]) -> Iterator[None]:
    """Add a block's failure to the faults, and go on."""
    try:
        yield
    except (ImportError, OSError, ValueError) as error:
        faults.append(str(installation_fault(error) or error))


def _examine_petsc(facts: dict[str, str]) -> None:
    import petsc4py.lib

    ours, theirs = map(mpi_library_of, (MPI.__file__, petsc4py.lib.ImportPETSc().__file__))
    facts |= {"MPI of mpi4py": str(ours), "MPI of PETSc": str(theirs or "none")}
    if ours != theirs:
        raise InputError(
            "mpi4py does not match PETSc's MPI. Rebuild it with PETSc's compiler: "
            "MPICC=mpicc pip install --force-reinstall --no-deps --no-binary mpi4py mpi4py"
            if theirs
            else "PETSc was built without MPI"
        )
    petsc4py.init(["parert"])
    ignore_broken_pipes()
    facts |= _petsc_facts()
    check_scalars()


def _petsc_facts() -> dict[str, str]:
    from petsc4py import PETSc

    has = PETSc.Sys.hasExternalPackage
    version = ".".join(map(str, PETSc.Sys.getVersion()))
    bits, scalars = np.iinfo(PETSc.IntType).bits, np.dtype(PETSc.ScalarType).name
    return {
        "PETSc": f"{version}, {bits}-bit indices, {scalars}",
        "MUMPS": "yes" if has("mumps") else "no: CG with GAMG and SuperLU stand in where needed",
        "hypre": "yes" if has("hypre") else "no: not needed",
        "slepc4py": "yes" if find_spec("slepc4py") else "no: only parert spectrum needs it",
    }


def _blas_facts() -> Iterator[tuple[str, str]]:
    for pool in threadpool_info():
        if pool["user_api"] == "blas":
            kernel = pool.get("architecture") or "its own choice"
            slow = " (slow: set OPENBLAS_CORETYPE)" if kernel.lower() in _SLOW_KERNELS else ""
            name = f"{pool['internal_api']} {pool['version']}"
            yield "BLAS", f"{name}, kernel {kernel}{slow}, {pool['filepath']}"


def _rank_facts(comm: MPI.Intracomm) -> Iterator[tuple[str, str]]:
    """Describe the ranks in a few lines, however many there are. Collective."""
    threads = max((pool["num_threads"] for pool in threadpool_info()), default=1)
    ranks = comm.allgather((MPI.Get_processor_name(), own_cores(), threads))
    cores = len({(node, core) for node, some, _ in ranks for core in some})
    crowded = ": too few, so ranks wait for each other" if cores < comm.size else ""
    nodes = len({node for node, _, _ in ranks})
    yield "ranks", f"{comm.size} on {nodes} node(s), with {cores} core(s){crowded}"
    yield "threads per rank", " or ".join(map(str, sorted({count for _, _, count in ranks})))
    yield "memory per rank", f"{memory_per_rank(comm) / 2**20:.0f} MiB"
