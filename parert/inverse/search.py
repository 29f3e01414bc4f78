"""One Gauss-Newton step: the linear problem, its solution, and the line search."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from parert.inverse.beta import step_for_fit
from parert.inverse.problem.jacobian import Action, weighted
from parert.inverse.problem.linearisation import Linearisation
from parert.inverse.problem.misfit import Misfit
from parert.inverse.problem.regulariser import Regulariser
from parert.inverse.problem.reweighting import edge_weights, huber_scales, trimmed_chi2
from parert.inverse.schedule import Aim, Step
from parert.inverse.settings import Settings
from parert.inverse.step.compressed import Compression
from parert.inverse.step.solvers import step_solver
from parert.parallel.arrays import Floats
from parert.parallel.errors import InputError, SolveError, fail_together
from parert.parallel.timing import Stopwatch

_log = logging.getLogger(__name__)

PHASES = ("forward", "jacobian", "h", "capacitance", "cholesky", "minres", "solve")
_LINE_SEARCH_TRIALS = 6
# The part of the decrease that the slope promises which a step must deliver.
_SUFFICIENT_DECREASE = 0.1


class ForwardModel(Protocol):
    """All that the inversion asks of a forward model. Both methods are collective."""

    def predict(self, model: Floats, /) -> Floats:
        """Return all M data, on every rank, for this rank's part of the parameters."""

    def jacobian(self, model: Floats, /) -> Floats | Action:
        """Return the derivative at the model that was predicted last.

        Either an array of this group's rows (``grid.share(M)``) by this rank's parameters,
        which the inversion may overwrite, or an object with ``matvec`` and ``rmatvec``.
        """


@dataclass(frozen=True)
class Point:
    """A rank's part of a model, and how the model fits."""

    model: Floats
    predicted: Floats
    residual: Floats
    chi2: float


@dataclass(frozen=True)
class _Line:
    """dm, S dm, J dm, and the factors of the residuals."""

    update: Floats
    smoothed: Floats
    change: Floats
    scales: Floats


class Search:
    """Takes the steps of one inversion. Every method is collective."""

    def __init__(
        self,
        forward: ForwardModel,
        misfit: Misfit,
        regulariser: Regulariser,
        settings: Settings,
        before_phase: Callable[[], None] = lambda: None,
    ) -> None:
        self._forward, self._misfit, self._regulariser = forward, misfit, regulariser
        self._settings = settings
        self._grid = regulariser.grid
        self._compression = Compression(settings.most_rows, settings.identity_fits)
        self._watch = Stopwatch(before_phase)

    def evaluate(self, model: Floats) -> Point:
        """Predict the data of a model."""
        with self._watch("forward"):
            predicted = np.array(self._forward.predict(model), dtype=float)
        with fail_together(self._grid.world):
            if predicted.shape != self._misfit.observed.shape:
                raise InputError(
                    f"the forward model gave data of shape {predicted.shape}, "
                    f"but {self._misfit.observed.size} were observed"
                )
            if not np.isfinite(predicted).all():
                raise SolveError("the forward model gave data that are not finite")
        residual = self._misfit.residual(predicted)
        fit = trimmed_chi2(residual) if self._settings.robust else np.mean(residual**2)
        return Point(model, predicted, residual, self._grid.agree(fit))

    def advance(self, point: Point, aim: Aim) -> tuple[Point, Step]:
        """Take one step."""
        scales = self.row_scales(point, aim.chi2)
        with self.regulariser_at(point) as regulariser:
            step, update, change = self._direction(point, regulariser, scales, aim)
            smoothed = regulariser.times(update)
            if self._settings.line_search:
                weights = np.ones(len(change)) if scales is None else scales
                line = _Line(update, smoothed, change, weights)
                point, length = self._line_search(point, step.beta, line)
            else:
                point, length = self.evaluate(point.model + update), 1.0
            deviation = point.model - regulariser.reference
            roughness = self._grid.dot(deviation, regulariser.times(deviation))
        moved = length * (self._grid.dot(smoothed, update) / roughness) ** 0.5 if roughness else 0.0
        seconds = {phase: self._watch.seconds[phase] for phase in PHASES}
        self._watch.seconds.clear()
        return point, replace(step, chi2=point.chi2, length=length, change=moved, seconds=seconds)

    def row_scales(self, point: Point, aim: float) -> Floats | None:
        """Return the weights of a robust misfit. Not collective."""
        return huber_scales(point.residual, aim) if self._settings.robust else None

    @contextmanager
    def regulariser_at(self, point: Point) -> Iterator[Regulariser]:
        """Yield the quadratic regulariser for a step from here."""
        smooth = self._regulariser
        if not self._settings.blocky:
            yield smooth
            return
        if smooth.order:
            raise InputError("a blocky model needs a regulariser of order 0")
        blocky = smooth.reweighted(edge_weights(smooth, point.model - smooth.reference))
        yield blocky
        # The compressed rows belong to the old weights.
        self._compression.clear()
        blocky.close()

    def linearise(
        self, point: Point, regulariser: Regulariser, scales: Floats | None = None
    ) -> Linearisation:
        """Return the linear problem at a point."""
        settings, factors = self._settings, 1.0 if scales is None else scales
        store = settings.store_jacobian or settings.solver in ("woodbury", "direct")
        with self._watch("jacobian"):
            slopes = factors * self._misfit.slope(point.predicted)
            jacobian = weighted(
                self._grid, self._forward.jacobian(point.model), slopes, regulariser.size, store
            )
        deviation = point.model - regulariser.reference
        return Linearisation(regulariser, jacobian, factors * point.residual, deviation, scales)

    def _direction(
        self,
        point: Point,
        regulariser: Regulariser,
        scales: Floats | None,
        aim: Aim,
    ) -> tuple[Step, Floats, Floats]:
        """Return the solve's record, dm and J dm. J and H live no longer than this call."""
        settings = self._settings
        problem = self.linearise(point, regulariser, scales)
        with self._watch("solve"):
            solver = step_solver(
                settings.solver, problem, settings.iteration, self._compression, self._watch
            )
            if settings.beta is not None:
                beta, update = settings.beta, solver.solve(settings.beta, settings.tolerance)
            else:
                beta, update = step_for_fit(problem, solver, aim, settings.tolerance)
        step = Step(
            point.chi2,
            beta,
            solver.iterations,
            converged=solver.converged,
            rows=self._compression.count,
        )
        return step, update, problem.data_products(update)[0]

    def _line_search(self, point: Point, beta: float, line: _Line) -> tuple[Point, float]:
        """Backtrack on the objective. Return the old point and 0 if no length lowers it."""
        update, residual = line.update, line.scales * point.residual
        cross = self._grid.dot(line.smoothed, point.model - self._regulariser.reference)
        square = self._grid.dot(line.smoothed, update)
        slope = 2 * (self._grid.agree(residual @ line.change) + beta * cross)
        length = 1.0
        for trials_left in reversed(range(_LINE_SEARCH_TRIALS if slope < 0 else 0)):
            try:
                trial = self.evaluate(point.model + length * update)
            except SolveError as error:
                if not trials_left:
                    raise
                _log.warning("Shortening the step, because %s", error)
                length /= 4
                continue
            rise = self._grid.agree(np.sum((line.scales * trial.residual) ** 2 - residual**2))
            rise += beta * length * (2 * cross + length * square)
            if rise <= _SUFFICIENT_DECREASE * length * slope:
                return trial, length
            parabola_minimum = -slope * length / (2 * (rise - slope * length))
            length *= min(max(parabola_minimum, 0.2), 0.6)
        return point, 0.0
