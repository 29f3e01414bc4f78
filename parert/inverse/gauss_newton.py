"""Algorithm 2, the Gauss-Newton iteration, with the safeguards that measured data need."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from parert.inverse.beta import step_for_fit
from parert.inverse.compressed import Compression
from parert.inverse.iterative import Iteration
from parert.inverse.jacobian import Action, weighted
from parert.inverse.misfit import Misfit
from parert.inverse.regulariser import Regulariser, parameters
from parert.inverse.saddle import Linearisation
from parert.inverse.schedule import Step, ambition, stop_reason
from parert.inverse.steps import SOLVERS, step_solver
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


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How the inversion runs.

    Attributes:
        beta: The regulariser's weight; None lowers it until chi2 meets its target.
        target_chi2: The fit at which to stop; None, with a fixed beta, takes ``max_steps``.
        max_steps: The most Gauss-Newton steps.
        solver: The name of the step solver.
        tolerance: The relative residual of each step.
        line_search: Shorten steps until the objective falls.
        store_jacobian: Turn a Jacobian that is given as an action into dense rows, which
            ``woodbury`` and ``direct`` always do.
        most_rows: The most rows that ``compressed`` may keep.
        identity_fits: Whether it may keep all M even so, as they need no V; not public.
        iteration: How MINRES runs; not public either.
    """

    beta: float | None = None
    target_chi2: float | None = 1.0
    max_steps: int = 20
    solver: str = "woodbury"
    tolerance: float = 1e-3
    line_search: bool = True
    store_jacobian: bool = False
    most_rows: int | None = None
    identity_fits: bool = False
    iteration: Iteration = field(default_factory=Iteration)

    def __post_init__(self) -> None:
        for name in ("beta", "target_chi2", "max_steps", "tolerance", "most_rows"):
            value = getattr(self, name)
            if value is not None and not 0 < value < np.inf:
                raise InputError(f"{name} must be positive and finite, not {value}")
        if self.beta is None and self.target_chi2 is None:
            raise InputError("beta can be chosen only for a target_chi2")
        if self.solver not in SOLVERS:
            raise InputError(f"no solver {self.solver!r}; choose from {', '.join(SOLVERS)}")


@dataclass(frozen=True)
class Solution:
    """This rank's part of the final model, its data, and how the iteration went."""

    model: Floats
    predicted: Floats
    chi2: float
    start_chi2: float
    steps: list[Step]
    stop_reason: str


@dataclass(frozen=True)
class Progress:
    """All that an iteration needs in order to go on: a rank's part of the model, and its past."""

    model: Floats
    steps: Sequence[Step] = ()
    start_chi2: float = np.nan


def gauss_newton(
    forward: ForwardModel,
    misfit: Misfit,
    regulariser: Regulariser,
    settings: Settings | None = None,
    *,
    start: Floats | float | None = None,
    on_step: Callable[[Step], None] | None = None,
) -> Solution:
    """Minimise the squared residuals plus beta times the regulariser. Collective.

    The iteration begins at ``start``, by default the reference model, and calls ``on_step``
    after each step.
    """
    with fail_together(regulariser.grid.world):
        model = parameters(
            regulariser.reference if start is None else start, regulariser.size, "the start model"
        )
    for solution in iterate(forward, misfit, regulariser, settings or Settings(), Progress(model)):
        if on_step and solution.steps:
            on_step(solution.steps[-1])
    return solution


def iterate(
    forward: ForwardModel,
    misfit: Misfit,
    regulariser: Regulariser,
    settings: Settings,
    progress: Progress,
    before_phase: Callable[[], None] = lambda: None,
) -> Iterator[Solution]:
    """Go on from some progress. Yield where that is, and then the state after each step.

    Only the last state has a ``stop_reason``. ``before_phase`` is called on all ranks together
    before each phase of a step, and may raise to end the iteration. Collective.
    """
    search = _Search(forward, misfit, regulariser, settings, before_phase)
    point, steps = search.evaluate(progress.model), list(progress.steps)
    start_chi2 = progress.start_chi2 if steps else point.chi2
    _log.info("%s: chi2 %.4g", f"After step {len(steps)}" if steps else "Start", point.chi2)
    rule = settings.target_chi2, settings.beta is None, settings.max_steps
    while True:
        reason = stop_reason(start_chi2, steps, *rule)
        yield Solution(point.model, point.predicted, point.chi2, start_chi2, steps, reason or "")
        if reason:
            return
        point, step = search.advance(point, *ambition(start_chi2, steps, settings.target_chi2 or 0))
        steps = [*steps, step]
        regulariser.grid.collect_garbage()


def linearise(forward: ForwardModel, misfit: Misfit, regulariser: Regulariser) -> Linearisation:
    """Return the system of a first step from the reference model. Collective."""
    search = _Search(forward, misfit, regulariser, Settings())
    return search.linearise(search.evaluate(regulariser.reference))


@dataclass(frozen=True)
class _Point:
    model: Floats
    predicted: Floats
    residual: Floats
    chi2: float


class _Search:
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

    def evaluate(self, model: Floats) -> _Point:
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
        return _Point(model, predicted, residual, self._grid.agree(float(np.mean(residual**2))))

    def advance(self, point: _Point, aim: float, floor: float | None) -> tuple[_Point, Step]:
        """Take one step towards a chi2 of ``aim``, with a beta of at least ``floor``."""
        step, update, change = self._direction(point, aim, floor)
        if self._settings.line_search:
            point, length = self._line_search(point, step.beta, update, change)
        else:
            point, length = self.evaluate(point.model + update), 1.0
        seconds = {phase: self._watch.seconds[phase] for phase in PHASES}
        self._watch.seconds.clear()
        return point, replace(step, chi2=point.chi2, length=length, seconds=seconds)

    def linearise(self, point: _Point) -> Linearisation:
        regulariser, settings = self._regulariser, self._settings
        store = settings.store_jacobian or settings.solver in ("woodbury", "direct")
        with self._watch("jacobian"):
            scale = self._misfit.slope(point.predicted)
            jacobian = weighted(
                self._grid, self._forward.jacobian(point.model), scale, regulariser.size, store
            )
        deviation = point.model - regulariser.reference
        return Linearisation(regulariser, jacobian, point.residual, deviation)

    def _direction(
        self, point: _Point, aim: float, floor: float | None
    ) -> tuple[Step, Floats, Floats]:
        """Return the solve's record, dm and J dm. J and H live no longer than this call."""
        settings = self._settings
        problem = self.linearise(point)
        with self._watch("solve"):
            solver = step_solver(
                settings.solver, problem, settings.iteration, self._compression, self._watch
            )
            if settings.beta is not None:
                beta, update = settings.beta, solver.solve(settings.beta, settings.tolerance)
            else:
                beta, update = step_for_fit(problem, solver, aim, floor, settings.tolerance)
        step = Step(
            point.chi2,
            beta,
            solver.iterations,
            converged=solver.converged,
            rows=self._compression.count,
        )
        return step, update, problem.data_products(update)[0]

    def _line_search(
        self, point: _Point, beta: float, update: Floats, change: Floats
    ) -> tuple[_Point, float]:
        """Backtrack on the objective. Return the old point and 0 if no length lowers it."""
        smoothed = self._regulariser.times(update)
        cross = self._grid.dot(smoothed, point.model - self._regulariser.reference)
        square = self._grid.dot(smoothed, update)
        slope = 2 * (self._grid.agree(point.residual @ change) + beta * cross)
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
            rise = len(change) * (trial.chi2 - point.chi2)
            rise += beta * length * (2 * cross + length * square)
            if rise <= _SUFFICIENT_DECREASE * length * slope:
                return trial, length
            parabola_minimum = -slope * length / (2 * (rise - slope * length))
            length *= min(max(parabola_minimum, 0.2), 0.6)
        return point, 0.0
