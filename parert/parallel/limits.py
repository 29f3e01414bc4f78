"""The limits of 32-bit counts, refused before they could wrap round."""

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from parert.parallel.errors import InputError

LARGEST_INDEX = int(np.iinfo(PETSc.IntType).max)
# Our own tables of a rank's matrix entries are 32-bit with every PETSc, to halve their memory.
LARGEST_LOCAL_COUNT = 2**31 - 1


def check_global_count(count: int, what: str) -> None:
    """Refuse more things than this PETSc can number."""
    if count > LARGEST_INDEX:
        raise InputError(
            f"{count} {what} are more than this PETSc can number ({LARGEST_INDEX}); use larger "
            "cells, or a PETSc configured --with-64-bit-indices"
        )


def check_local_count(comm: MPI.Intracomm, count: int, what: str) -> None:
    """Refuse, on all ranks, more things on any one than it can number. Collective."""
    if (most := comm.allreduce(count, MPI.MAX)) > LARGEST_LOCAL_COUNT:
        raise InputError(
            f"{most} {what} on one rank are more than it can number ({LARGEST_LOCAL_COUNT}); "
            "use more ranks"
        )
