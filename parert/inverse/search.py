"""One Gauss-Newton step: the linear problem, its solution, and the line search."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from parert.inverse.beta import step_for_fit
from parert.inverse.evidence.state import Estimates
from parert.inverse.problem.jacobian import Action, weighted
from parert.inverse.problem.linearisation import Linearisation
from parert.inverse.problem.misfit import Misfit
from parert.inverse.problem.regulariser import Regulariser
from parert.inverse.problem.reweighting import edge_weights, huber_scales, trimmed_chi2
from parert.inverse.problem.tile_grams import TileGrams
from parert.inverse.problem.trend import Trend
from parert.inverse.schedule import Aim, Step, next_aim, stop_reason
from parert.inverse.settings import Settings
from parert.inverse.step.compressed import Compression
from parert.inverse.step.solvers import StepSolver, step_solver
from parert.inverse.step.tiled import TiledStep
from parert.inverse.uncertainty import Uncertainty, thin_and_cover, tiled_uncertainty, uncertainty
from parert.parallel.arrays import Floats
from parert.parallel.errors import InputError, SolveError, fail_together
from parert.parallel.timing import Stopwatch

_log = logging.getLogger(__name__)

PHASES = ("forward", "jacobian", "h", "capacitance", "cholesky", "minres", "solve", "evidence")
_LINE_SEARCH_TRIALS = 6
# The part of the decrease that the slope promises which a step must deliver.
_SUFFICIENT_DECREASE = 0.1
# Up to so many data, the appraisal without tiles costs little more, and its resolution is exact.
_FEW_DATA = 2000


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
    """A rank's part of a model, and how the model fits by a misfit."""

    model: Floats
    predicted: Floats
    misfit: Misfit
    residual: Floats
    chi2: float


@dataclass(frozen=True, kw_only=True)
class Line:
    """All that a line search needs besides the forward model.

    Attributes:
        update: dm.
        change: J dm, with the rows scaled.
        scales: The factors of the residuals.
        cross: With ``square``: the prior's term rises by t (2 cross + t square) at the length t.
        corner: A scaled residual that grows beyond this counts only by its logarithm.
    """

    update: Floats
    change: Floats
    scales: Floats
    cross: float
    square: float
    corner: float = np.inf


@dataclass(frozen=True, kw_only=True)
class Weighting:
    """How the last step weighed the data, and what it let the reference model do.

    Attributes:
        scales: The factors of the residuals, if there are any.
        noise: The standard deviation of the residuals with those factors.
        trend: What the reference model may include.
    """

    scales: Floats | None
    noise: float
    trend: Trend


class Search:
    """Takes the steps of an inversion towards a chi2. Every method is collective.

    ``before_phase`` is called on all ranks together before each phase of a step, and may raise to
    end the iteration. ``trend`` is what the reference may include, for the appraisal.

    Attributes:
        estimates: The errors and the prior that the data have chosen; None if they are not asked.
    """

    estimates: Estimates | None = None

    def __init__(
        self,
        forward: ForwardModel,
        misfit: Misfit,
        regulariser: Regulariser,
        settings: Settings,
        before_phase: Callable[[], None] = lambda: None,
        trend: Trend | None = None,
    ) -> None:
        self._forward, self._misfit, self._regulariser = forward, misfit, regulariser
        self._settings, self._trend = settings, trend or Trend.none(regulariser.size)
        self._grid = regulariser.grid
        self._appraised_tiles = settings.tiles if misfit.observed.size > _FEW_DATA else ()
        self._compression = Compression(settings.most_rows, settings.identity_fits)
        self._watch = Stopwatch(before_phase)

    def evaluate(self, model: Floats, misfit: Misfit | None = None) -> Point:
        """Predict the data of a model, and compare them by the search's misfit or by another."""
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
        return self.point_of(model, predicted, misfit)

    def point_of(self, model: Floats, predicted: Floats, misfit: Misfit | None = None) -> Point:
        """Compare a model's predictions with the data, by the search's misfit or by another."""
        misfit = misfit or self._misfit
        residual = misfit.residual(predicted)
        fit = trimmed_chi2(residual) if self._settings.robust else np.mean(residual**2)
        return Point(model, predicted, misfit, residual, self._grid.agree(fit))

    def stop_reason(self, point: Point, start_chi2: float, steps: list[Step]) -> str | None:
        """Return a key of REASONS, or None to go on."""
        settings = self._settings
        rule = settings.target_chi2, settings.beta is None, settings.max_steps
        return stop_reason(start_chi2, steps, *rule, settings.robust or settings.blocky)

    def advance(self, point: Point, start_chi2: float, steps: list[Step]) -> tuple[Point, Step]:
        """Take the next step, and return the point reached and the step's record."""
        aim = next_aim(start_chi2, steps, self._settings.target_chi2 or 0)
        scales = self._robust_scales(point, aim.chi2)
        with self.regulariser_at(point) as regulariser:
            goal = self._settings.beta or aim
            step, update, change = self.solve(self.linearise(point, regulariser, scales), goal)
            deviation, length = point.model - regulariser.reference, 1.0
            if self._settings.line_search:
                smoothed = step.beta * regulariser.times(update)
                line = Line(
                    update=update,
                    change=change,
                    scales=np.ones(len(change)) if scales is None else scales,
                    cross=self._grid.dot(smoothed, deviation),
                    square=self._grid.dot(smoothed, update),
                )
                point, length = self.line_search(point, line)
            else:
                point = self.evaluate(point.model + update)
            size = self.relative_size(regulariser, length * update, deviation + length * update)
        seconds = self.finish_step()
        return point, replace(step, chi2=point.chi2, length=length, change=size, seconds=seconds)

    def relative_size(self, regulariser: Regulariser, update: Floats, deviation: Floats) -> float:
        """Return the size of an update as a part of m - m_ref, in the regulariser's norm."""
        moved, whole = (self._grid.dot(one, regulariser.times(one)) for one in (update, deviation))
        return float((moved / whole) ** 0.5) if whole else 0.0

    def finish_step(self) -> dict[str, float]:
        """Free what a step has left behind, and return the time of each of its phases."""
        self._grid.collect_garbage()
        return self._watch.lap(PHASES)

    def appraise(
        self, model: Floats, beta: float, draws: int, release: Callable[[], None]
    ) -> tuple[Uncertainty, Floats]:
        """End the steps, and return the uncertainty and the coverage of the model that they found.

        The coverage is the sum of |J| in each column, with the rows divided by their errors.
        ``release`` is called once the forward model is not needed any more.
        """
        self._compression.clear()
        tiles = self._appraised_tiles
        point = self.evaluate(model)
        weighting = self._weighting(point)
        rest = beta, draws, weighting.noise, weighting.trend
        with self.regulariser_at(point) as last:
            jacobian = self.linearise(point, last, weighting.scales, may_store=False).jacobian
            jacobian, sums = thin_and_cover(jacobian, last, beta)
            release()
            if tiles:
                grams = TileGrams(jacobian, last, tiles, beta)
                found = tiled_uncertainty(grams, np.ones(jacobian.count), *rest)
            else:
                found = uncertainty(jacobian, last, *rest)
        return found, sums / weighting.noise

    def _weighting(self, point: Point) -> Weighting:
        """Return the weights of the data, and the trend, for the appraisal at a point."""
        scales = self._robust_scales(point, self._settings.target_chi2 or 1.0)
        return Weighting(scales=scales, noise=1.0, trend=self._trend)

    def last_regulariser(self) -> Regulariser:
        """Return the steps' regulariser, before any reweighting. It lasts until ``close``."""
        return self._regulariser

    def close(self) -> None:
        """Destroy the factors and the multigrid that the steps have made."""
        self._regulariser.release()

    def _robust_scales(self, point: Point, aim: float) -> Floats | None:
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
        self,
        point: Point,
        regulariser: Regulariser,
        scales: Floats | None = None,
        may_store: bool = True,
    ) -> Linearisation:
        """Return the linear problem at a point, with its residuals multiplied by ``scales``.

        J becomes dense rows if the settings ask for that, unless ``may_store`` is off.
        """
        factors = 1.0 if scales is None else scales
        store = may_store and self._settings.stores_jacobian
        with self._watch("jacobian"):
            slopes = factors * point.misfit.slope(point.predicted)
            jacobian = weighted(
                self._grid, self._forward.jacobian(point.model), slopes, regulariser.size, store
            )
        deviation = point.model - regulariser.reference
        return Linearisation(regulariser, jacobian, factors * point.residual, deviation, scales)

    def solve(self, problem: Linearisation, goal: Aim | float) -> tuple[Step, Floats, Floats]:
        """Solve for an aim or for a given beta. Return the step's record, dm and J dm."""
        settings = self._settings
        with self._watch("solve"):
            solver = self._step_solver(problem, goal)
            if isinstance(goal, Aim):
                beta, update = step_for_fit(problem, solver, goal, settings.tolerance)
            else:
                beta, update = goal, solver.solve(goal, settings.tolerance)
        step = Step(
            np.nan,
            beta,
            solver.iterations,
            converged=solver.converged,
            rows=self._compression.count,
        )
        return step, update, problem.data_products(update)[0]

    def _step_solver(self, problem: Linearisation, goal: Aim | float) -> StepSolver:
        settings, watch = self._settings, self._watch
        if settings.solver != "tiled":
            return step_solver(
                settings.solver, problem, settings.iteration, self._compression, watch
            )
        guess = goal.least_beta if isinstance(goal, Aim) else goal
        return TiledStep(problem, settings.tiles, guess, watch)

    def line_search(self, point: Point, line: Line, length: float = 1.0) -> tuple[Point, float]:
        """Backtrack on the objective. Return the old point and 0 if no length lowers it."""
        update, residual = line.update, line.scales * point.residual
        slope = 2 * self._grid.agree(residual @ line.change + line.cross)
        for trials_left in reversed(range(_LINE_SEARCH_TRIALS if slope < 0 else 0)):
            try:
                trial = self.evaluate(point.model + length * update, point.misfit)
            except SolveError as error:
                if not trials_left:
                    raise
                _log.warning("Shortening the step, because %s", error)
                length /= 4
                continue
            squares = robust_squares(
                line.scales * trial.residual, np.maximum(line.corner, abs(residual))
            )
            rise = self._grid.agree(np.sum(squares - residual**2))
            rise += self._grid.agree(length * (2 * line.cross + length * line.square))
            if rise <= _SUFFICIENT_DECREASE * length * slope:
                return trial, length
            parabola_minimum = -slope * length / (2 * (rise - slope * length))
            length *= min(max(parabola_minimum, 0.2), 0.6)
        return point, 0.0


def robust_squares(residual: Floats, corners: Floats) -> Floats:
    """Return the squares, continued smoothly as logarithms beyond the corners."""
    excess = np.maximum(np.abs(residual) / corners, 1)
    return (residual / excess) ** 2 * (1 + 2 * np.log(excess))
