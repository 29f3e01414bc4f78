"""How far a step goes: backtracking until the objective falls enough (Armijo 1966)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from parert.inverse.problem.linearisation import Point
from parert.inverse.problem.tuning import Tuning
from parert.linalg.petsc import Map
from parert.parallel.arrays import Floats
from parert.parallel.errors import SolveError
from parert.parallel.grid import ProcessGrid
from parert.parallel.log import Log

_log = Log(__name__)


@dataclass(frozen=True)
class Parabola:
    """A quadratic penalty along a line: value + t (2 cross + t square) at the length t."""

    value: float = 0.0
    cross: float = 0.0
    square: float = 0.0

    @classmethod
    def of(
        cls, grid: ProcessGrid, times: Map, deviation: Floats, update: Floats, beta: float
    ) -> "Parabola":
        """Return beta u^T S u along u + t du, given a function for S u. Collective."""
        loads = beta * times(update).ravel()
        value = beta * grid.dot(deviation.ravel(), times(deviation).ravel())
        return cls(value, grid.dot(deviation.ravel(), loads), grid.dot(update.ravel(), loads))

    def rise(self, length: float) -> float:
        """Return by how much the penalty has risen at a length."""
        return length * (2 * self.cross + length * self.square)

    def relative_size(self, length: float) -> float:
        """Return the size of a step as a part of the deviation that it leads to."""
        reached = self.value + self.rise(length)
        return length * (max(self.square, 0) / reached) ** 0.5 if reached > 0 else 0.0


@dataclass(frozen=True, kw_only=True)
class Line:
    """The direction of a step, and the objective along it.

    Attributes:
        field: The change of the deviation m - m_ref at the length 1.
        further: The change of the further unknowns.
        residual: Returns the weighted residuals of predictions.
        change: How the linearisation expects those to change.
        penalty: The prior's term, with beta.
        further_penalty: That of the further unknowns.
        corner: A residual that grows beyond this counts only by its logarithm, so that a few data
            that turn into outliers do not hold up all the others.
        longest: The largest move of any parameter at the length 1. A step starts shorter if that
            is beyond the tuning's limit.
    """

    field: Floats
    further: Floats
    residual: Map
    change: Floats
    penalty: Parabola
    further_penalty: Parabola = Parabola()
    corner: Floats | float = np.inf
    longest: float = 0.0


def backtrack(
    grid: ProcessGrid, start: Point, line: Line, evaluate: Callable[[float], Point], tuning: Tuning
) -> tuple[Point, float]:
    """Return a point on a line whose objective is lower, and its length. Collective.

    Args:
        grid: The ranks.
        start: The point at the length 0, which is returned if no length lowers the objective.
        line: The line.
        evaluate: Returns the point at a length. After a SolveError, a shorter one is tried.
        tuning: Has the number of trials, and what they must deliver.
    """
    residual = line.residual(start.predicted)
    corners = np.maximum(line.corner, abs(residual))
    slope = 2 * grid.agree(residual @ line.change + line.penalty.cross + line.further_penalty.cross)
    length = tuning.longest_move / max(line.longest, tuning.longest_move)
    for trials_left in reversed(range(tuning.line_search_trials if slope < 0 else 0)):
        try:
            trial = evaluate(length)
        except SolveError as error:
            if not trials_left:
                raise
            _log.warning("Shortening the step, because %s", error)
            length /= 4
            continue
        rise = np.sum(_robust_squares(line.residual(trial.predicted), corners) - residual**2)
        rise = grid.agree(rise + line.penalty.rise(length) + line.further_penalty.rise(length))
        if rise <= tuning.sufficient_decrease * length * slope:
            return trial, length
        parabola_minimum = -slope * length / (2 * (rise - slope * length))
        length *= float(np.clip(parabola_minimum, *tuning.shortening))
    return start, 0.0


def held_back(grid: ProcessGrid, update: Floats, tuning: Tuning) -> tuple[Floats, float]:
    """Keep a step from moving any parameter too far. Collective.

    If only a few would, those are clipped, so that one bad corner of a survey does not shorten
    the step of all the others.

    Returns:
        The update, and the largest magnitude in it.
    """
    limit = tuning.longest_move
    counts = np.array([np.sum(np.abs(update) > limit), update.size])
    too_long, parameters = grid.world.allreduce(counts)
    if 0 < too_long < tuning.few_long_moves * parameters:
        update = np.clip(update, -limit, limit)
    return update, float(grid.world.allreduce(np.abs(update).max(initial=0), MPI.MAX))


def _robust_squares(residual: Floats, corners: Floats) -> Floats:
    """Return the squares, continued smoothly as logarithms beyond the corners."""
    excess = np.maximum(np.abs(residual) / corners, 1)
    return (residual / excess) ** 2 * (1 + 2 * np.log(excess))
