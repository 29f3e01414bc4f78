"""Checks of MPI and PETSc before any work. Importing this starts neither."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from parert.parallel.errors import InputError

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
# What launchers tell each process about the size of its job. An mpiexec may run inside srun, so
# the first that is set counts.
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_RANK_VARIABLES = ("PMIX_RANK", "PMI_RANK", "PMI_FD", "PALS_RANKID", "ALPS_APP_PE")
_JOB_VARIABLES = ("SLURM_JOB_ID", "PBS_JOBID", "LSB_JOBID", "SGE_TASK_ID", "FLUX_JOB_ID")
# Spares Open MPI a quarter of a second in search of fast networks.
ON_ONE_MACHINE = {"OMPI_MCA_pml": "ob1"}


def is_launched() -> bool:
    """Tell whether a launcher has started this process, or its program has started MPI."""
    told = any(name in os.environ for name in (*_SIZE_VARIABLES, *_RANK_VARIABLES))
    return told or "mpi4py.MPI" in sys.modules


def is_scheduled() -> bool:
    """Tell whether this process is part of a scheduler's job."""
    return any(name in os.environ for name in _JOB_VARIABLES)


@contextmanager
def starting_alone() -> Iterator[None]:
    """Let MPI start quickly within the block, if this process is plainly the only rank."""
    quick = ON_ONE_MACHINE | {"OMPI_MCA_ess_singleton_isolated": "1"}
    is_alone = not (is_launched() or is_scheduled())
    added = {name: value for name, value in quick.items() if is_alone and name not in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            del os.environ[name]


def check_launcher(ranks: int) -> None:
    """Refuse a world of one rank whose launcher started several: all would do the same work."""
    told = [name for name in _SIZE_VARIABLES if os.environ.get(name, "").isdigit()]
    # The shell of `srun --pty` passes its step's size on to commands that do run alone.
    if ranks > 1 or not told or (told[0].startswith("SLURM") and "SLURM_PTY_PORT" in os.environ):
        return
    if (started := int(os.environ[told[0]])) > 1:
        raise InputError(
            f"the launcher started {started} processes, but each thinks it is alone. Use the "
            "mpiexec of mpi4py's MPI, or srun with the right --mpi=. If they are meant to run "
            f"apart, unset {' and '.join(told)}"
        )


def check_scalars() -> None:
    """Refuse a PETSc whose numbers are not real doubles. This starts PETSc, if nothing has."""
    import numpy as np
    from petsc4py import PETSc

    if (scalars := np.dtype(PETSc.ScalarType)) != np.float64:
        raise InputError(
            f"this PETSc computes with {scalars.name}, and parert needs real numbers in double "
            "precision. Choose another build: by PETSC_DIR, or in conda by 'petsc=*=real*'"
        )
