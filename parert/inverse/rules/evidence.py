"""Steps whose errors, beta, further unknowns and smoothness the data choose."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from parert.inverse.covariance.data_covariance import DataCovariance
from parert.inverse.engine.history import History, Step
from parert.inverse.engine.line_search import Line, Parabola, held_back
from parert.inverse.engine.rule import StepChoice, Weighting
from parert.inverse.evidence.errors import Errors, NoiseModel, shared_misses
from parert.inverse.evidence.estimate import WeighedData
from parert.inverse.evidence.further import LinearisedData
from parert.inverse.problem.further import FurtherUnknowns
from parert.inverse.problem.linearisation import Expansion, Point
from parert.inverse.problem.misfit import Misfit
from parert.inverse.problem.prior import Prior
from parert.inverse.problem.reweighting import bounded_rms
from parert.inverse.rules.target import SurveyRule
from parert.inverse.settings import Settings
from parert.parallel.arrays import Flags, Floats, Ints
from parert.parallel.grid import ProcessGrid

# A guess at the first beta, as a multiple of its lower limit.
_FIRST_BETA = 3.0


@dataclass(frozen=True, kw_only=True)
class Estimates:
    """What a step by evidence hands to the next, besides the model and the prior.

    Attributes:
        errors: The errors of the data, in the data's own terms.
        deviations: How large the further unknowns were expected to be.
        least_beta: The lower limit on beta, as shortened steps have raised it.
        was_implausible: Whether an implausible model has raised it too.
    """

    errors: Errors
    deviations: Floats
    least_beta: float
    was_implausible: bool = False

    def at(self, rows: Ints) -> "Estimates":
        """Return the estimates for the data in another order."""
        errors = self.errors
        return replace(
            self, errors=Errors(errors.ordinary[rows], errors.inflation[rows], errors.faulty)
        )


@dataclass(frozen=True, kw_only=True)
class Assumptions:
    """The limits within which the data choose.

    Attributes:
        noise: What is known of the errors.
        may_keep_start: Whether a start that fits the data needs no step.
        is_implausible: Tells from a model and its reference whether it has left the range of real
            ones, which raises beta. It is collective.
        keeps_linearisation: Whether the rule keeps what its latest step knew of the data.
    """

    noise: NoiseModel
    may_keep_start: bool = True
    is_implausible: Callable[[Floats, Floats], bool] = lambda model, reference: False
    keeps_linearisation: bool = False


class MaximumEvidence(SurveyRule):
    """Takes the errors and the beta under which each step's linearised data are most probable.

    Args:
        grid: All ranks.
        misfit: The observed data, whose errors are only the units of chi2 and of a step's beta.
        settings: How the steps are solved. Its beta and target are not read.
        assumptions: The limits within which the data choose.
        estimates: What earlier steps have chosen, if there were any.

    Attributes:
        linearised: What the latest step knew of the data, if that is kept and still holds.
    """

    linearised: LinearisedData | None = None

    def __init__(
        self,
        grid: ProcessGrid,
        misfit: Misfit,
        settings: Settings,
        assumptions: Assumptions,
        estimates: Estimates | None = None,
    ) -> None:
        super().__init__(grid, misfit, settings)
        self._assumptions = assumptions
        self._noise = assumptions.noise
        self._has_unknown_error = ~assumptions.noise.is_known
        self.estimates = estimates or Estimates(
            errors=Errors(ordinary=self._noise.least, inflation=np.ones(len(misfit.errors))),
            deviations=np.zeros(0),
            least_beta=self.tuning.beta_limits[0],
        )

    def stop(self, point: Point, history: History, prior: Prior) -> str | None:
        """Return a key of REASONS, or None to go on."""
        fitted = 1 + self.tuning.target_band
        if not history.last:
            strictest = self.misfit.with_errors(np.minimum(self._noise.least, self.misfit.errors))
            chi2 = self.grid.agree(np.mean(strictest.residual(point.predicted) ** 2))
            return "start_fits" if self._assumptions.may_keep_start and chi2 <= fitted else None
        if history.last.settled:
            return "target_reached" if history.last.chi2 <= fitted else "noise_reached"
        return self._give_up(history)

    def choose(
        self, expansion: Expansion, history: History, covariance_for: Callable[..., DataCovariance]
    ) -> StepChoice:
        """Estimate the errors, beta and the smoothness, and solve the step with the first two."""
        self.linearised = None
        predicted = expansion.point.predicted
        is_exempt = self._exempt_from_outliers(predicted, history)
        misfit = self.misfit.with_longer_logarithm(predicted, is_exempt)
        reachable = self._reachable_noise(misfit.errors * misfit.residual(predicted), history)
        noise = self._noise_model(predicted, reachable, is_exempt)
        lowest = self.estimates.errors.at_lowest_level(noise)
        covariance = covariance_for(misfit.with_errors(lowest.ordinary))
        least_beta = self.estimates.least_beta
        beta_limits = least_beta, max(self.tuning.beta_limits[1], 2 * least_beta)
        prior = expansion.prior
        with expansion.watch("evidence"):
            weighed = covariance.weigh(
                lowest, noise, beta_limits, self._guess_beta(lowest, history)
            )
            if len(history.steps) < self.tuning.adapting_steps:
                prior = prior.adapted(
                    expansion.quadratic, partial(covariance.fitted_sources, weighed)
                )
        damping = damping_after(history.last)
        line, record = self._solve(expansion, covariance, weighed, misfit, damping)
        usual_least = np.median(self._noise.least[self._has_unknown_error])
        is_held = noise_is_at_limit(self._typical(weighed.errors), reachable, usual_least)
        is_final = prior is expansion.prior and damping < 1 and not (is_held or is_exempt.any())
        self.estimates = replace(
            self.estimates, errors=weighed.errors, deviations=weighed.deviations
        )
        if self._assumptions.keeps_linearisation and prior is expansion.prior:
            self.linearised = covariance.linearised(weighed)
        reference = expansion.further.reference(expansion.point.further)
        is_early = len(history.steps) < self.tuning.early_steps
        return StepChoice(
            line=line,
            record=replace(record, settled=is_final),
            prior=prior,
            review=partial(self._review, line, predicted, reference, is_early),
            posterior=covariance.lasting_posterior(weighed),
        )

    def weighting(self, predicted: Floats, beta: float, further: FurtherUnknowns) -> Weighting:
        """Return the estimated errors and deviations, and the last step's beta beside them."""
        errors = self.estimates.errors
        return Weighting(
            misfit=self.misfit.with_errors(errors.effective),
            beta=beta / self._level(errors) ** 2,
            deviations=self.estimates.deviations,
        )

    def _exempt_from_outliers(self, predicted: Floats, history: History) -> Flags:
        """Return the gross misses that neighbours share, as long as the fit improves quickly."""
        misfit = self.misfit
        fits = history.fits
        # A linear datum may be zero, and then any miss of it would be gross.
        misses = misfit.errors * misfit.residual(predicted) * misfit.logarithmic
        is_closing_in = len(fits) < 3 or fits[-1] < self.tuning.fast_progress * fits[-3]
        is_gross = (np.abs(misses) > self.tuning.gross_miss) & self._has_unknown_error
        signs = np.sign(misses) * is_gross * is_closing_in
        shared: Flags = self.grid.world.bcast(
            shared_misses(self._noise.sensors, signs, self.tuning)
        )
        return shared

    def _reachable_noise(self, misses: Floats, history: History) -> float:
        """Return the lowest error that a linearisation with these misses is good for."""
        errors = self.estimates.errors
        sigmas = (misses / errors.effective)[self._has_unknown_error]
        misfit = self.grid.agree(self._typical(errors) * np.sqrt(np.mean(sigmas**2)))
        if not (history.last and history.last.noise):
            return misfit / self.tuning.first_misfit_reduction
        return min(misfit / self.tuning.misfit_reduction_per_step, history.last.noise)

    def _noise_model(self, predicted: Floats, reachable: float, is_exempt: Flags) -> NoiseModel:
        """Return the limits on the errors in one step."""
        noise = self._noise
        least = np.maximum(noise.least, reachable * self._has_unknown_error)
        shapes = np.c_[noise.shapes, predicted**2] if noise.has_relative_part else noise.shapes
        return replace(noise, least=least, shapes=shapes, is_exempt=is_exempt)

    def _guess_beta(self, lowest: Errors, history: History) -> float:
        """Return a guess at this step's beta, beside the lowest errors that are allowed now."""
        if not history.last:
            return _FIRST_BETA * self.estimates.least_beta
        # Between the last beta and the one for those errors.
        fall = min(1.0, self._level(lowest) / self._level(self.estimates.errors))
        return history.last.beta * fall**1.5 / self._level(lowest) ** 2

    def _solve(
        self,
        expansion: Expansion,
        covariance: DataCovariance,
        weighed: WeighedData,
        misfit: Misfit,
        damping: float,
    ) -> tuple[Line, Step]:
        """Return the step's line and its record."""
        with expansion.watch("solve"):
            update = covariance.step(weighed, damping)
        shift = covariance.shapes @ update.further
        whole, longest = held_back(self.grid, update.field + shift, self.tuning)
        field = whole - shift
        values = expansion.point.further / weighed.deviations
        moved = update.further / weighed.deviations
        line = Line(
            field=field,
            further=update.further,
            residual=misfit.with_errors(weighed.errors.effective).residual,
            change=update.jacobian.matvec(field) + update.further_change,
            penalty=Parabola.of(
                self.grid, expansion.quadratic.times, expansion.deviation, field, weighed.beta
            ),
            further_penalty=Parabola(*np.sum([values**2, values * moved, moved**2], axis=1)),
            corner=self.tuning.outlier_sigmas,
            longest=longest,
        )
        record = Step.solved_by(update.solver, weighed.beta * self._level(weighed.errors) ** 2)
        record = replace(record, damping=damping, noise=self._typical(weighed.errors))
        return line, record

    def _review(
        self,
        line: Line,
        predicted: Floats,
        reference: Floats,
        is_early: bool,
        step: Step,
        reached: Point,
    ) -> Step:
        """Raise the limit on beta after a bad step, and record whether the step has settled."""
        tuning = self.tuning
        beta = step.beta / self._level(self.estimates.errors) ** 2
        is_implausible = self._assumptions.is_implausible(reached.model, reference)
        is_implausible = is_implausible and beta < tuning.beta_limits[1]
        if is_implausible and not is_early:
            raised = tuning.implausible_beta_increase * beta
            self.estimates = replace(self.estimates, least_beta=raised, was_implausible=True)
        elif step.length < tuning.short_step and not is_early:
            self.estimates = replace(
                self.estimates, least_beta=tuning.short_step_beta_increase * beta
            )
        change = line.residual(reached.predicted) - line.residual(predicted)
        surprise = bounded_rms(change - step.length * line.change, tuning.outlier_sigmas)
        # At the solution, the line search may refuse a step that would change nothing.
        is_idle = bounded_rms(line.change, tuning.outlier_sigmas) < tuning.no_data_change
        is_whole = is_idle or (step.length == 1 and line.longest < tuning.longest_move)
        has_held = is_whole and surprise < tuning.linear_enough and not is_implausible
        return replace(step, settled=bool(self.grid.agree(step.settled and has_held)))

    def _typical(self, errors: Errors) -> float:
        """Return the median of the errors that are estimated."""
        return float(np.median(errors.ordinary[self._has_unknown_error]))

    def _level(self, errors: Errors) -> float:
        """Return the median of those errors over the stated ones."""
        return float(np.median((errors.ordinary / self.misfit.errors)[self._has_unknown_error]))


def noise_is_at_limit(noise: float, reachable: float, floor: float) -> bool:
    """Tell whether the linearisation, and not the data or the floor, has set a step's noise."""
    return bool(reachable > floor and reachable > noise / 1.05)


def damping_after(last: Step | None) -> float:
    """Return the next step's damping: more after a shortened step, and less after a whole one."""
    if not last:
        return 0.0
    if last.length < 1:
        return min((1 + last.damping) / max(last.length, 0.1), 1e4) - 1
    return max((1 + last.damping) / 3, 1) - 1
