"""The Gauss-Newton iteration: Algorithm 2 of Blechta and Ernst (2022), with safeguards."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from parert.inverse.covariance.posterior import Posterior
from parert.inverse.engine.history import PHASES, History, Step
from parert.inverse.engine.line_search import Line, backtrack
from parert.inverse.engine.rule import BetaRule, Weighting
from parert.inverse.problem.forward import ForwardModel
from parert.inverse.problem.further import FurtherUnknowns
from parert.inverse.problem.linearisation import Expansion, Point
from parert.inverse.problem.prior import Prior
from parert.inverse.problem.reweighting import bounded_rms
from parert.parallel.arrays import Floats
from parert.parallel.errors import InputError, SolveError, fail_together
from parert.parallel.log import Log
from parert.parallel.timing import Stopwatch

_log = Log(__name__)


@dataclass(frozen=True)
class Solution:
    """This rank's part of the model, its data, and how the iteration has gone so far."""

    model: Floats
    predicted: Floats
    chi2: float
    start_chi2: float
    steps: list[Step]
    stop_reason: str
    further: Floats = field(default_factory=lambda: np.zeros(0))

    def log_as_start(self, name: str = "") -> None:
        """Log the fit from which the steps go on. ``name`` tells a run's inversions apart."""
        when = f"after step {len(self.steps)}" if self.steps else "start"
        _log.info("%s: chi2 %.4g", f"{name} {when}" if name else when.capitalize(), self.chi2)


class GaussNewton:
    """Minimises the squared residuals plus beta times a prior. Every method is collective.

    Args:
        forward: Gives the data of a model.
        further: Gives the reference model, and has any unknowns beside the cells.
        prior: The penalty on the deviation from that reference.
        covariance: Makes the covariance of a step's data, from an ``Expansion`` and from the
            arguments of the rule.
        rule: Has the observed data, and weighs them against the prior.
        before_phase: Is called on all ranks together before each phase of a step, and may raise
            to end the iteration.

    Attributes:
        prior: The prior, as the steps have adapted it. Its ``release`` frees their factors.
    """

    def __init__(
        self,
        *,
        forward: ForwardModel,
        further: FurtherUnknowns,
        prior: Prior,
        covariance: Callable[..., Any],
        rule: BetaRule,
        before_phase: Callable[[], None] = lambda: None,
    ) -> None:
        self._forward = forward
        self._further = further
        self.prior = prior
        self._covariance = covariance
        self._rule = rule
        self._watch = Stopwatch(before_phase)
        self._last_posterior: Callable[[], Posterior] | None = None

    def iterate(
        self,
        model: Floats,
        further: Floats | None = None,
        history: History | None = None,
        make_exact: Callable[[Floats], None] | None = None,
    ) -> Iterator[Solution]:
        """Yield the state at the start, and then after each step. The last has a stop reason.

        Args:
            model: This rank's part of the first model.
            further: The first values of the further unknowns; by default 0.
            history: The steps of an earlier run that led there.
            make_exact: For a forward model whose predictions are approximate. It makes them exact
                at a model, and is called at the start and before a step may be the last.
        """
        if make_exact:
            make_exact(model)
        further = np.zeros(len(self._further.deviations)) if further is None else further
        point = self._evaluate(model, further)
        history = history or History(self._rule.chi2(point.predicted))
        while True:
            reason = self._rule.stop(point, history, self.prior) or ""
            yield Solution(
                model=point.model,
                further=point.further,
                predicted=point.predicted,
                chi2=self._rule.chi2(point.predicted),
                start_chi2=history.start_chi2,
                steps=list(history.steps),
                stop_reason=reason,
            )
            if reason:
                return
            point, step = self._advance(point, history, make_exact)
            self._rule.grid.collect_garbage()
            history = history.after(replace(step, seconds=self._watch.lap(PHASES)))

    @contextmanager
    def posterior(
        self, solution: Solution, weighting: Weighting, release: Callable[[], None] | None = None
    ) -> Iterator[Posterior]:
        """Yield the posterior near the last model.

        Args:
            solution: The last state.
            weighting: The errors of the data, and beta.
            release: Is called once the forward model is not needed any more.
        """
        release = release or (lambda: None)
        if self._last_posterior:
            release()
            yield self._last_posterior()
            self._last_posterior = None
            return
        with self._expanded(self._evaluate(solution.model, solution.further)) as expansion:
            covariance = self._covariance(expansion, weighting.misfit, for_steps=False)
            yield covariance.posterior(weighting.beta, weighting.deviations, release)

    def forget_posterior(self) -> None:
        """Let go of the last step's posterior, if that was kept. Not collective."""
        self._last_posterior = None

    def _advance(
        self, point: Point, history: History, make_exact: Callable[[Floats], None] | None
    ) -> tuple[Point, Step]:
        """Take a step, and return the point reached and the step's record."""
        rule = self._rule
        self._last_posterior = None
        with self._expanded(point) as expansion:
            choice = rule.choose(expansion, history, partial(self._covariance, expansion))
        line = choice.line
        along = partial(self._along, point, line)
        if rule.settings.line_search:
            reached, length = backtrack(rule.grid, point, line, along, rule.tuning)
        else:
            reached, length = along(1.0), 1.0
        step = replace(choice.record, length=length, change=line.penalty.relative_size(length))
        step = replace(choice.review(step, reached), chi2=rule.chi2(reached.predicted))
        if choice.prior is not self.prior:
            self.prior.release()
            self.prior = choice.prior
        if make_exact and rule.stop(reached, history.after(step), self.prior):
            with self._watch("forward"):
                make_exact(reached.model)
            reached, step = self._confirmed(reached, step, line)
        if step.settled and not self.prior.follows_model:
            self._last_posterior = choice.posterior
        return reached, step

    def _confirmed(self, rough: Point, step: Step, line: Line) -> tuple[Point, Step]:
        """Predict the data again. The step stays settled only if they are as they were."""
        rule = self._rule
        exact = self._evaluate(rough.model, rough.further)
        surprise = line.residual(exact.predicted) - line.residual(rough.predicted)
        size = rule.grid.agree(bounded_rms(surprise, rule.tuning.outlier_sigmas))
        is_settled = step.settled and size < rule.tuning.linear_enough
        return exact, replace(step, chi2=rule.chi2(exact.predicted), settled=is_settled)

    @contextmanager
    def _expanded(self, point: Point) -> Iterator[Expansion]:
        deviation = point.model - self._further.reference(point.further)
        with self.prior.quadratic_at(deviation) as quadratic:
            yield Expansion(
                point=point,
                forward=self._further.forward_at(self._forward, point.further),
                further=self._further,
                deviation=deviation,
                prior=self.prior,
                quadratic=quadratic,
                watch=self._watch,
            )

    def _along(self, start: Point, line: Line, length: float) -> Point:
        """Return the point at a length. The reference follows the further unknowns exactly."""
        further = start.further + length * line.further
        shift = self._further.reference(further) - self._further.reference(start.further)
        return self._evaluate(start.model + length * line.field + shift, further)

    def _evaluate(self, model: Floats, further: Floats) -> Point:
        with self._watch("forward"):
            forward = self._further.forward_at(self._forward, further)
            predicted = np.array(forward.predict(model), dtype=float)
        with fail_together(self._rule.grid.world):
            if predicted.shape != self._rule.observed.shape:
                raise InputError(
                    f"the forward model gave data of shape {predicted.shape}, "
                    f"but {self._rule.observed.size} were observed"
                )
            if not np.isfinite(predicted).all():
                raise SolveError("the forward model gave data that are not finite")
        return Point(model, further, predicted)
