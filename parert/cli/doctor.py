"""``parert doctor``: what this installation has, and what is wrong with it."""

import importlib
import os
import platform
from collections.abc import Iterator
from importlib.util import find_spec

import numpy as np
import petsc4py.lib
import scipy.linalg  # noqa: F401  Loads SciPy's BLAS, which does most of the dense work.
from mpi4py import MPI
from threadpoolctl import threadpool_info

from parert import __version__
from parert.parallel.errors import InputError, on_root
from parert.parallel.linking import mpi_library_of
from parert.parallel.resources import memory_per_rank, own_cores

_PACKAGES = ("numpy", "scipy", "numba", "h5py", "gmsh", "matplotlib", "mpi4py")
# What launchers tell each process about the size of its job.
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
# OpenBLAS falls back to these on a processor that is newer than it is.
_SLOW_KERNELS = ("katmai", "prescott", "core2", "nehalem")


def run(comm: MPI.Intracomm) -> None:
    """Print the report; fail if jobs would. PETSc is not started with a foreign MPI."""
    facts = {"parert": __version__, "Python": platform.python_version()}
    faults = list(_launch_faults(comm))
    for name in _PACKAGES:
        try:
            facts[name] = importlib.import_module(name).__version__
        except (ImportError, OSError) as error:
            faults.append(f"{name} cannot be loaded: {error}")
    facts["MPI"] = MPI.Get_library_version().replace("\0", "").splitlines()[0].split(",")[0]
    ours, theirs = map(mpi_library_of, (MPI.__file__, petsc4py.lib.ImportPETSc().__file__))
    facts |= {"MPI of mpi4py": str(ours), "MPI of PETSc": str(theirs or "none")}
    if ours == theirs:
        facts |= _petsc_facts()
    else:
        faults.append(
            "mpi4py does not match PETSc's MPI. Rebuild it with PETSc's compiler: "
            "MPICC=mpicc pip install --force-reinstall --no-deps --no-binary mpi4py mpi4py"
            if theirs
            else "PETSc was built without MPI"
        )
    lines = [*facts.items(), *_blas_facts(), *_rank_facts(comm)]
    on_root(comm, lambda: print(*(f"{name:<20}{value}" for name, value in lines), sep="\n"))
    if faults := list(dict.fromkeys(fault for some in comm.allgather(faults) for fault in some)):
        raise InputError("; ".join(faults))


def _launch_faults(comm: MPI.Intracomm) -> Iterator[str]:
    sizes = [int(text) for name in _SIZE_VARIABLES if (text := os.environ.get(name, "")).isdigit()]
    if comm.size == 1 and sizes and sizes[0] > 1:
        yield (
            f"the launcher started {sizes[0]} processes, but each thinks it is alone. Use the "
            "mpiexec of mpi4py's MPI, or srun with the right --mpi="
        )


def _petsc_facts() -> dict[str, str]:
    petsc4py.init(["parert"])
    from petsc4py import PETSc

    has = PETSc.Sys.hasExternalPackage
    version = ".".join(map(str, PETSc.Sys.getVersion()))
    bits, scalars = np.iinfo(PETSc.IntType).bits, np.dtype(PETSc.ScalarType).name
    partitioners = [name for name in ("ptscotch", "parmetis") if has(name)]
    return {
        "PETSc": f"{version}, {bits}-bit indices, {scalars}",
        "MUMPS": "yes" if has("mumps") else "no: CG with GAMG and SuperLU stand in where needed",
        "hypre": "yes" if has("hypre") else "no: not needed",
        "graph partitioner": ", ".join(partitioners) or "no: cells are divided by coordinates",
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
