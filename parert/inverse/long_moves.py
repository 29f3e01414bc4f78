"""Keeping a step from changing any parameter by too much."""

import numpy as np
from mpi4py import MPI

from parert.parallel.arrays import Floats
from parert.parallel.grid import ProcessGrid

_FEW_PARAMETERS = 0.03


def has_few_long_moves(grid: ProcessGrid, update: Floats, limit: float) -> bool:
    """Tell whether some entries of an update exceed a limit, but only a few. Collective.

    Those are best clipped alone, so that one bad corner of a survey does not shorten the step
    of all the other parameters.
    """
    long, parameters = grid.world.allreduce(np.array([np.sum(np.abs(update) > limit), update.size]))
    return bool(0 < long < _FEW_PARAMETERS * parameters)


def longest_move(grid: ProcessGrid, update: Floats) -> float:
    """Return the largest magnitude in an update, over all ranks. Collective."""
    return float(grid.world.allreduce(np.abs(update).max(initial=0), MPI.MAX))
