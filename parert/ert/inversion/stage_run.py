"""Running one stage of an inversion, which is the same for the resistivity and for IP."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from parert.ert.data.fit import Fit
from parert.ert.inversion.state import SavedStage, Stage
from parert.ert.posterior.appraisal import Appraisal
from parert.ert.posterior.realisations import corrected
from parert.inverse.covariance.planner import planned_covariance
from parert.inverse.covariance.posterior import Posterior, Uncertainty
from parert.inverse.engine.loop import GaussNewton, Solution
from parert.inverse.engine.rule import Weighting
from parert.inverse.evidence.errors import Errors
from parert.inverse.evidence.further import LinearisedData
from parert.inverse.evidence.priors import SmoothPrior
from parert.inverse.problem.forward import ForwardModel
from parert.inverse.problem.further import FurtherUnknowns
from parert.inverse.problem.misfit import Misfit
from parert.inverse.rules.evidence import Assumptions, MaximumEvidence
from parert.inverse.rules.target import SurveyRule, stated_errors_rule
from parert.inverse.settings import Settings
from parert.parallel.arrays import Floats, Ints
from parert.parallel.errors import SolveError
from parert.parallel.log import Log
from parert.parallel.resources import return_free_memory
from parert.parallel.scattered import read_scattered

_log = Log(__name__)

# Each costs a forward solve.
_MOST_CORRECTIONS = 6


@dataclass(kw_only=True)
class StageProblem(ABC):
    """What one stage minimises, and how its solution is reported. Methods are collective.

    Attributes:
        name: What the log calls it, if it is not the resistivity.
        forward: Gives the data of its parameters, in the ``order``.
        order: That in which the steps take the data. All else has them in the order of the file.
        misfit: The observed data, and their stated errors.
        further: The reference model, and the further unknowns.
        prior: The smoothness.
        settings: How its steps are solved, and its target.
        assumptions: The limits within which the data choose; None if they do not.
        start: The first parameters.
        start_further: The first values of the further unknowns; by default 0.
        make_exact: As for ``GaussNewton.iterate``.
        draws: The blocks of samples that the appraisal takes of the posterior.
        release: Lets go of the forward model's memory. None if a later stage needs that, and the
            prior's factors.
    """

    name: str = ""
    forward: ForwardModel
    order: Ints
    misfit: Misfit
    further: FurtherUnknowns
    prior: SmoothPrior
    settings: Settings
    assumptions: Assumptions | None
    start: Floats
    start_further: Floats | None = None
    make_exact: Callable[[Floats], None] | None = None
    draws: int = 2
    release: Callable[[], None] | None = None

    @abstractmethod
    def report(self, solution: Solution) -> tuple[Solution, Floats, Fit]:
        """Return a solution as a checkpoint holds it, the value of each cell, and the fit."""

    @abstractmethod
    def appraise(
        self, found: Uncertainty, coverage: Floats, parameters: Floats, errors: Floats
    ) -> Appraisal:
        """Return the appraisal of the final parameters, given their posterior and its errors."""

    def parameters(self, stored: Floats) -> Floats:
        """Return the parameters of a model that a checkpoint holds."""
        return stored

    def final_beta(self, solution: Solution) -> float | None:
        """Return the beta of the posterior, if there is one."""
        return solution.steps[-1].beta if solution.steps else self.settings.beta


def reordered(misfit: Misfit, order: Ints) -> Misfit:
    """Return a misfit with its data in another order."""
    return Misfit(misfit.observed[order], misfit.errors[order], logarithmic=misfit.logarithmic)


class StageRun:
    """Takes the steps of a stage, and appraises their result. Every method is collective.

    Args:
        problem: What is minimised.
        saved: What an earlier run has done of it.
        before_phase: As for ``GaussNewton``.

    Attributes:
        solution: The latest solution, in the problem's own parameters and data.
        is_stopped: Whether the caller has asked to end the run.
    """

    solution: Solution

    def __init__(
        self, problem: StageProblem, saved: SavedStage | None, before_phase: Callable[[], None]
    ) -> None:
        self._started = time.perf_counter()
        self._problem = problem
        self._saved = saved
        self._before_phase = before_phase
        self.is_stopped = False
        prior = problem.prior
        grid = prior.given.grid
        if saved and saved.smoothness and prior.flexibility:
            prior = replace(
                prior, chosen=replace(saved.smoothness, looseness=self._read("looseness"))
            )
        misfit = reordered(problem.misfit, problem.order)
        self._rule: SurveyRule = stated_errors_rule(grid, misfit, problem.settings)
        if problem.assumptions:
            assumptions = replace(
                problem.assumptions, noise=problem.assumptions.noise.at(problem.order)
            )
            estimates = saved.estimates.at(problem.order) if saved and saved.estimates else None
            self._rule = MaximumEvidence(grid, misfit, problem.settings, assumptions, estimates)
        self._engine = GaussNewton(
            forward=problem.forward,
            further=problem.further,
            prior=prior,
            covariance=planned_covariance(problem.settings, by_evidence=bool(problem.assumptions)),
            rule=self._rule,
            before_phase=before_phase,
        )

    @property
    def prior(self) -> SmoothPrior:
        """The prior, with the smoothness that the data have chosen so far."""
        assert isinstance(self._engine.prior, SmoothPrior)
        return self._engine.prior

    def take_steps(self, on_stage: Callable[[Stage], bool]) -> Stage:
        """Iterate, and return the last state.

        Args:
            on_stage: Gets the state after each new step, or the start if that needs none. It
                returns whether the run is to stop.
        """
        problem = self._problem
        saved = self._saved
        start = problem.parameters(self._read("model")) if saved else problem.start
        further = saved.further if saved and saved.estimates else problem.start_further
        solutions = self._engine.iterate(
            start, further, saved.history if saved else None, problem.make_exact
        )
        for number, solution in enumerate(solutions):
            self.solution = solution
            if not number:
                solution.log_as_start(problem.name)
            stage = self._stage()
            if number or (solution.stop_reason and not solution.steps):
                self.is_stopped = on_stage(stage)
            if self.is_stopped:
                break
        reason = stage.solution.stop_reason or "stopped"
        return replace(stage, solution=replace(stage.solution, stop_reason=reason))

    def take_linearisation(self) -> LinearisedData | None:
        """Return what the last step knew of the data, if that was kept, and let go of it."""
        if not isinstance(self._rule, MaximumEvidence):
            return None
        data, self._rule.linearised = self._rule.linearised, None
        return data

    @property
    def errors(self) -> Errors:
        """The errors that the data have chosen, in the order of the steps."""
        assert isinstance(self._rule, MaximumEvidence)
        return self._rule.estimates.errors

    def release(self) -> None:
        """Let go of the last step's posterior and of the prior's factors."""
        self._engine.forget_posterior()
        self.prior.release()

    def appraised(
        self, stage: Stage, is_wanted: bool, other: Floats | None = None, goal: Floats | None = None
    ) -> Stage:
        """Return the last state with the time that it took, and its appraisal if that is wanted.

        Args:
            stage: That state.
            is_wanted: Whether the appraisal is.
            other: A model that is to replace the stage's.
            goal: Data that this model is corrected to predict.
        """
        weighting = self.weighting()
        if other is not None:
            self._move_to(other)
        appraisal = None
        if is_wanted and not weighting:
            _log.info("No step was needed, so there is no beta to appraise the model with")
        elif weighting and (is_wanted or goal is not None):
            self._before_phase()
            appraisal = self._appraisal(weighting, is_wanted, goal)
        seconds = self._rule.grid.agree(time.perf_counter() - self._started)
        return replace(
            stage if other is None else self._stage(), appraisal=appraisal, seconds=seconds
        )

    def weighting(self) -> Weighting | None:
        """Return the errors and the beta of the latest model's posterior, if there is a beta."""
        beta = self._problem.final_beta(self.solution)
        return (
            self._rule.weighting(self.solution.predicted, beta, self._problem.further)
            if beta
            else None
        )

    def _appraisal(
        self, weighting: Weighting, is_wanted: bool, goal: Floats | None
    ) -> Appraisal | None:
        problem = self._problem
        started = time.perf_counter()
        try:
            with self._engine.posterior(self.solution, weighting, problem.release) as posterior:
                if goal is not None:
                    self._correct(posterior, weighting.misfit, goal)
                if not is_wanted:
                    return None
                found = posterior.uncertainty(problem.draws)
        except SolveError as error:
            owner = f"model of {problem.name}" if problem.name else "result"
            _log.warning("The %s has no appraisal, because %s", owner, error)
            return None
        coverage = posterior.coverage
        del posterior
        if problem.release:
            self.prior.release()
        return_free_memory()
        appraisal = problem.appraise(found, coverage, self.solution.model, weighting.misfit.errors)
        return replace(appraisal, seconds=time.perf_counter() - started)

    def _correct(self, posterior: Posterior, misfit: Misfit, goal: Floats) -> None:
        """Change the solution in the directions that the data resolve, until it predicts a goal."""
        start = self.solution
        tried = [start]

        def residual_of(change: Floats) -> Floats:
            if self._rule.grid.dot(change, change):
                self._move_to(start.model + change)
                tried.append(self.solution)
            return misfit.residual(self.solution.predicted)

        aim = misfit.residual(goal)
        corrected(posterior, residual_of, np.zeros(len(start.model)), aim, _MOST_CORRECTIONS)
        misses = [np.sum((misfit.residual(one.predicted) - aim) ** 2) for one in tried]
        self.solution = tried[self._rule.grid.world.bcast(int(np.argmin(misses)))]
        if self._problem.release:
            self._problem.release()

    def _move_to(self, model: Floats) -> None:
        self._before_phase()
        predicted = self._problem.forward.predict(model)
        chi2 = self._rule.chi2(predicted)
        self.solution = replace(self.solution, model=model, predicted=predicted, chi2=chi2)

    def _stage(self) -> Stage:
        as_filed = np.argsort(self._problem.order)
        solution = replace(self.solution, predicted=self.solution.predicted[as_filed])
        solution, values, fit = self._problem.report(solution)
        stage = Stage(solution=solution, values=values, fit=fit)
        if not isinstance(self._rule, MaximumEvidence):
            return replace(stage, target_chi2=self._problem.settings.target_chi2)
        if not solution.steps:
            return stage
        estimates = self._rule.estimates.at(as_filed)
        fit = fit.with_estimates(estimates.errors)
        return replace(stage, fit=fit, estimates=estimates, smoothness=self.prior.smoothness)

    def _read(self, name: str) -> Floats:
        assert self._saved
        part = self._problem.prior.given.mesh
        return read_scattered(
            part.grid.world, part.cell_numbers, partial(self._saved.read_cells, name)
        )
