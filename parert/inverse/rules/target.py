"""Steps that take the errors as they are stated: towards a target chi2, or with a fixed beta."""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from parert.inverse.covariance.data_covariance import DataCovariance
from parert.inverse.engine.history import History, Step
from parert.inverse.engine.line_search import Line, Parabola
from parert.inverse.engine.rule import BetaRule, StepChoice, Weighting
from parert.inverse.problem.further import FurtherUnknowns
from parert.inverse.problem.linearisation import Expansion, Point
from parert.inverse.problem.misfit import Misfit
from parert.inverse.problem.prior import Prior
from parert.inverse.problem.reweighting import huber_scales, inliers
from parert.inverse.rules.fit_curve import Aim, step_for_fit
from parert.inverse.settings import Settings
from parert.inverse.step.solvers import StepSolver
from parert.parallel.arrays import Floats
from parert.parallel.grid import ProcessGrid


class SurveyRule(BetaRule):
    """A rule for the data of one misfit, whose posterior can be asked for."""

    def __init__(self, grid: ProcessGrid, misfit: Misfit, settings: Settings) -> None:
        super().__init__(grid, misfit.observed, settings)
        self.misfit = misfit

    def chi2(self, predicted: Floats) -> float:
        """Return the mean square of the residuals; for a robust misfit, without the outliers."""
        return self._mean_square(self.misfit.residual(predicted))

    def weighting(self, predicted: Floats, beta: float, further: FurtherUnknowns) -> Weighting:
        """Return what the posterior assumes, given the last predictions and the last beta."""
        misfit = self._reweighted(predicted, self.settings.target_chi2 or 1.0)
        return Weighting(misfit=misfit, beta=beta, deviations=further.deviations)

    def _mean_square(self, residual: Floats) -> float:
        weights = inliers(residual, self.tuning) if self.settings.robust else None
        return self.grid.agree(np.average(residual**2, weights=weights))

    def _reweighted(self, predicted: Floats, chi2: float) -> Misfit:
        """Return the least squares that stand in for the misfit, if good data reach this chi2."""
        if not self.settings.robust:
            return self.misfit
        scales = huber_scales(self.misfit.residual(predicted), chi2, self.tuning)
        return self.misfit.with_errors(self.misfit.errors / scales)


class TargetMisfit(SurveyRule):
    """Lowers beta step by step, until chi2 meets ``settings.target_chi2``.

    This is Occam's inversion (Constable, Parker and Constable 1987) with a cautious aim for each
    step. The further unknowns keep their first values.
    """

    def stop(self, point: Point, history: History, prior: Prior) -> str | None:
        """Return a key of REASONS, or None to go on."""
        target = self.settings.target_chi2
        is_at_limit = len(history.steps) >= self.settings.max_steps
        if target is not None and history.fits[-1] <= target * (1 + self.tuning.target_band):
            if not history.steps:
                return "start_fits"
            goes_on = self._can_improve(history, target, prior) and not is_at_limit
            return None if goes_on else "target_reached"
        if history.last and history.last.length == 0:
            return "no_descent"
        if target is not None and self._has_stalled(history, target):
            return "stalled"
        return "max_steps" if is_at_limit else None

    def choose(
        self, expansion: Expansion, history: History, covariance_for: Callable[..., DataCovariance]
    ) -> StepChoice:
        """Solve the step for the next aim."""
        aim = self.next_aim(history)
        misfit = self._reweighted(expansion.point.predicted, aim.chi2)
        covariance = covariance_for(misfit)
        with expansion.watch("solve"):
            solver = covariance.solver(self.settings.beta or aim.least_beta)
            beta, update = self._solve(solver, aim, self.misfit.errors / misfit.errors)
        line = Line(
            field=update,
            further=np.zeros(len(expansion.point.further)),
            residual=misfit.residual,
            change=solver.problem.data_products(update)[0],
            penalty=Parabola.of(
                self.grid, expansion.quadratic.times, expansion.deviation, update, beta
            ),
        )
        return StepChoice(line=line, record=Step.solved_by(solver, beta), prior=expansion.prior)

    def next_aim(self, history: History) -> Aim:
        """Return the aim of the next step: bold after one that delivered, and else cautious."""
        tuning = self.tuning
        target = self.settings.target_chi2 or 0
        aim = Aim(max(target, history.start_chi2 / tuning.bold_divisors[0]))
        for before, step in zip(history.fits, history.steps, strict=False):
            enough = before * (aim.chi2 / before) ** tuning.bold_delivery
            is_bold = step.length == 1 and step.chi2 <= enough
            chi2_divisor, beta_divisor = (
                tuning.bold_divisors if is_bold else tuning.cautious_divisors
            )
            # A shortened step has yet to use the freedom that its beta gave.
            least = step.beta / beta_divisor if step.length == 1 else step.beta
            # After an overshoot, the linearisation may claim that the reference itself fits.
            aim = Aim(max(target, step.chi2 / chi2_divisor), least, step.beta * beta_divisor)
        return aim

    def _solve(self, solver: StepSolver, aim: Aim, scales: Floats) -> tuple[float, Floats]:
        """Return beta and the update. The problem's rows include the robust ``scales``."""
        residual = solver.problem.residual
        data = solver.problem.shifted_data
        if self.settings.robust:
            data = data + residual * (1 - inliers(residual / scales, self.tuning))

        def chi2_after(update: Floats) -> float:
            return self._mean_square((residual + solver.problem.data_products(update)[0]) / scales)

        return step_for_fit(solver, data, chi2_after, aim, self.settings.tolerance)

    def _can_improve(self, history: History, target: float, prior: Prior) -> bool:
        """Tell whether steps that have met the target should go on."""
        *_, before, chi2 = history.fits
        is_reweighted = self.settings.robust or prior.follows_model
        if is_reweighted and history.steps[-1].change > self.tuning.settled_model_change:
            return True
        # Below the band the model fits noise: if beta is free, raise it again while that works.
        is_overfitted = chi2 < target * (1 - self.tuning.target_band)
        is_moving = abs(chi2 / before - 1) > self.tuning.least_chi2_change
        return is_overfitted and is_moving and self.settings.beta is None

    def _has_stalled(self, history: History, target: float) -> bool:
        steps = history.steps
        if len(steps) < 2 or min(history.fits[-3:]) <= target:
            return False
        *_, earlier, before, chi2 = history.fits
        halvings = math.log2(steps[-2].beta / steps[-1].beta)
        if (
            halvings >= 1
            and 0 <= math.log2(before / chi2) < self.tuning.least_chi2_return * halvings
        ):
            return True
        # A step that raised beta gave up some fit on purpose.
        has_retreated = any(later.beta > 2 * step.beta for step, later in pairwise(steps[-3:]))
        return chi2 > (1 - self.tuning.least_chi2_change) * earlier and not has_retreated


class FixedBeta(TargetMisfit):
    """Keeps ``settings.beta``, and stops at the target if there is one."""

    def _solve(self, solver: StepSolver, aim: Aim, scales: Floats) -> tuple[float, Floats]:
        assert self.settings.beta
        return self.settings.beta, solver.solve(self.settings.beta, self.settings.tolerance)


def stated_errors_rule(grid: ProcessGrid, misfit: Misfit, settings: Settings) -> TargetMisfit:
    """Return the rule for a fixed beta if the settings have one, and else that for their target."""
    return (FixedBeta if settings.beta else TargetMisfit)(grid, misfit, settings)
