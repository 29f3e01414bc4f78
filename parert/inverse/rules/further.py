"""Steps in which further unknowns explain most of the data, and the cells only the rest."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from parert.inverse.covariance.data_covariance import DataCovariance
from parert.inverse.engine.history import History, Step
from parert.inverse.engine.line_search import Line, Parabola
from parert.inverse.engine.rule import BetaRule, StepChoice
from parert.inverse.evidence.errors import Errors
from parert.inverse.evidence.further import (
    FurtherEvidence,
    FurtherFit,
    LinearisedData,
    betas_around,
)
from parert.inverse.problem.linearisation import Expansion, Point
from parert.inverse.problem.misfit import Misfit
from parert.inverse.problem.prior import Prior
from parert.inverse.settings import Settings
from parert.parallel.arrays import Floats
from parert.parallel.grid import ProcessGrid


class FurtherByEvidence(BetaRule):
    """Keeps the errors, and takes the priors of greatest evidence for cells and further unknowns.

    It never stops: its owner judges the evidence after each step.

    Args:
        grid: All ranks.
        misfit: The observed data, whose errors are only the units of chi2.
        settings: How the steps are solved.
        errors: Those by which the data count.
        options: As for ``FurtherEvidence.fit``.
        reaches: The longest step of each further unknown.
        beta: That of the last step, beside the errors that count.
        beta_limits: The limits on it.
        damping: The least weight of a step of the further unknowns, in their reaches.

    Attributes:
        fit: The latest step's linear problem of the further unknowns.
        linearised: What that step knew of the data, at the point that it reached.
        cost: -2 log p of the data there.
    """

    fit: FurtherFit
    linearised: LinearisedData
    cost: float

    def __init__(
        self,
        grid: ProcessGrid,
        misfit: Misfit,
        settings: Settings,
        *,
        errors: Errors,
        options: Sequence[Floats],
        reaches: Floats,
        beta: float,
        beta_limits: tuple[float, float],
        damping: float,
    ) -> None:
        super().__init__(grid, misfit.observed, settings)
        self._stated = misfit
        self._errors = errors
        self._options = options
        self._reaches = reaches
        self._betas = betas_around(beta, beta_limits)
        self._least_beta = beta_limits[0]
        self._damping = damping

    def chi2(self, predicted: Floats) -> float:
        """Return the fit of some predictions, in units of the stated errors."""
        return self.grid.agree(np.mean(self._stated.residual(predicted) ** 2))

    def stop(self, point: Point, history: History, prior: Prior) -> None:
        """Go on."""

    def choose(
        self, expansion: Expansion, history: History, covariance_for: Callable[..., DataCovariance]
    ) -> StepChoice:
        """Choose the priors, and solve the step with a damping of the further unknowns."""
        misfit = self._stated.with_errors(self._errors.effective)
        covariance = covariance_for(misfit)
        values = expansion.point.further
        with expansion.watch("evidence"):
            # J must be as exact for the further unknowns as it would be for the freest cells.
            weighed = covariance.weigh_as_given(self._errors, min(self._betas), self._least_beta)
            data = covariance.linearised(weighed)
            evidence = FurtherEvidence(weighed.spectrum, data.rest, data.responses, values)
            fit = self.fit = evidence.fit(self._options, self._betas, self._reaches)
        self.linearised = replace(data, beta=fit.beta, deviations=fit.deviations)
        damping = self.grid.agree(fit.step(self._reaches, self._damping)[1])
        # The damping and the prior together are one narrower prior, nearer to the present values.
        narrowed = (fit.deviations**-2 + damping / self._reaches**2) ** -0.5
        centres = values * (1 - (narrowed / fit.deviations) ** 2)
        weighed = replace(weighed, beta=fit.beta, deviations=narrowed, centres=centres)
        with expansion.watch("solve"):
            update = covariance.step(weighed, 0.0)
        sizes, moves = values / fit.deviations, update.further / fit.deviations
        line = Line(
            field=update.field,
            further=update.further,
            residual=misfit.residual,
            change=update.jacobian.matvec(update.field) + update.further_change,
            penalty=Parabola.of(
                self.grid, expansion.quadratic.times, expansion.deviation, update.field, fit.beta
            ),
            further_penalty=Parabola(*np.sum([sizes**2, sizes * moves, moves**2], axis=1)),
        )
        record = replace(Step.solved_by(update.solver, fit.beta), damping=damping)
        review = partial(self._review, line, expansion.deviation)
        return StepChoice(line=line, record=record, prior=expansion.prior, review=review)

    def _review(self, line: Line, deviation: Floats, step: Step, reached: Point) -> Step:
        """Move what is known of the data to the point reached, and find the cost there."""
        data = self.linearised
        field = deviation + step.length * line.field
        rest = data.gram.responses(field[:, None])[:, 0] - line.residual(reached.predicted)
        self.linearised = replace(
            data, rest=rest, values=reached.further, reference=reached.model - field
        )
        self.cost = self.fit.cost_at(data.spectrum, rest, reached.further)
        return step
