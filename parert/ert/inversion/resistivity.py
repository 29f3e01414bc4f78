"""The stage of the resistivity: the readings, and after them any logged cells."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from parert.ert.data.fit import Fit
from parert.ert.data.reciprocals import scatter_of_repeats
from parert.ert.geometry.site_summary import SiteSummary
from parert.ert.inversion.pose import Problem
from parert.ert.inversion.stage_run import StageProblem
from parert.ert.model.noise import least_errors, noise_model
from parert.ert.model.prior import flexibility
from parert.ert.posterior.appraisal import (
    Appraisal,
    appraise_resistivity,
    with_felt_depths,
)
from parert.ert.posterior.changes import unresolved_deviations, with_baseline
from parert.inverse.covariance.posterior import Uncertainty
from parert.inverse.engine.loop import Solution
from parert.inverse.evidence.priors import BlockyPrior, SmoothPrior
from parert.inverse.problem.misfit import Misfit
from parert.inverse.rules.evidence import Assumptions
from parert.inverse.settings import Settings
from parert.parallel.arrays import Floats
from parert.parallel.log import Log

_log = Log(__name__)

# Blocks of samples of the posterior: more on a small mesh, where they cost nothing.
_DRAWS, _SAMPLED_CELLS = (2, 8), 30_000


@dataclass(kw_only=True)
class ResistivityProblem(StageProblem):
    """The inversion for the log conductivities, or for the parameters that keep them in bounds.

    Attributes:
        posed: The survey on its mesh.
        is_target_raised: Whether repeated readings put the target that was asked out of reach.
    """

    posed: Problem
    is_target_raised: bool

    @classmethod
    def of(cls, posed: Problem) -> "ResistivityProblem":
        """Return the problem, with the rule for beta that the options ask for. Collective."""
        job = posed.job
        part = posed.regulariser.mesh
        observed = posed.corrections * posed.data.observed
        errors = posed.data.errors
        logged = job.logged.cells if job.logged else None
        settings = job.settings_for(posed.readings[posed.order], part, logged)
        is_by_evidence = job.options.estimates_noise
        target = settings.target_chi2 if is_by_evidence else _reachable_target(posed, settings)
        if job.logged:
            observed = np.r_[observed, job.logged.resistivities]
            errors = np.r_[errors, job.logged.errors]
        flexible = flexibility(part, job.site, job.options, is_blocky=settings.blocky)
        return cls(
            posed=posed,
            is_target_raised=target != settings.target_chi2,
            forward=posed.with_logs(posed.forward),
            order=np.r_[posed.order, len(posed.order) : len(observed)],
            misfit=Misfit(observed, errors, logarithmic=True),
            further=posed.further,
            prior=(BlockyPrior if settings.blocky else SmoothPrior)(
                given=posed.regulariser,
                tuning=job.tuning,
                flexibility=flexible if is_by_evidence else None,
            ),
            settings=replace(settings, target_chi2=target),
            assumptions=_assumptions(posed) if is_by_evidence else None,
            start=posed.start,
            start_further=posed.start_further,
            draws=int(np.clip(_SAMPLED_CELLS / job.plan.sizes.cells, *_DRAWS)),
            release=None if job.ip else posed.forward.resistances.release,
        )

    def parameters(self, stored: Floats) -> Floats:
        """Return the parameters of log conductivities."""
        mapping = self.posed.forward.mapping
        reference = self.further.reference(self.posed.start_further)
        return np.where(mapping.free, mapping.bounds.to_parameters(stored), reference)

    def report(self, solution: Solution) -> tuple[Solution, Floats, Fit]:
        """Return the solution in log conductivities, the resistivities, and the readings' fit."""
        posed = self.posed
        reason = solution.stop_reason
        if reason == "start_fits" and posed.starts_from_layers:
            reason = "target_reached"
        if self.is_target_raised and reason in ("target_reached", "start_fits"):
            reason = "repeats_disagree"
        predicted = solution.predicted[: len(posed.data.observed)] / posed.corrections
        fit = Fit.of(posed.job.survey, posed.data, predicted)
        model = posed.forward.mapping.to_model(solution.model)
        return replace(solution, model=model, stop_reason=reason), np.exp(-model), fit

    def final_beta(self, solution: Solution) -> float | None:
        """Return the last beta, within a limit if layers alone have met a target.

        They can do so at any beta. That does not make the ground exactly layered.
        """
        job = self.posed.job
        beta = super().final_beta(solution)
        if self.assumptions and not beta and self.posed.baseline is not None:
            # That nothing has changed is uncertain too.
            return job.tuning.beta_limits[1]
        if self.assumptions or self.settings.beta or not self.posed.layering:
            return beta
        # In a volume, the weight under this rule lacks a division by the distance.
        most = job.tuning.beta_limits[1] / (
            1.0 if job.site.frame.dimension == 2 else job.site.spacing
        )
        return min(beta or most, most)

    def appraise(
        self, found: Uncertainty, coverage: Floats, parameters: Floats, errors: Floats
    ) -> Appraisal:
        """Return the appraisal of ln(resistivity)."""
        posed = self.posed
        site = SiteSummary.of(posed.job.site)
        part = posed.regulariser.mesh
        mapping, tuning = posed.forward.mapping, posed.job.tuning
        appraise = partial(appraise_resistivity, part, site, found, coverage, mapping, parameters)
        if posed.baseline is None:
            appraisal = appraise(tuning.doubt_of_edges)
        else:
            linear = appraise(0.0)
            change = mapping.to_model(parameters) + np.log(posed.baseline)
            unresolved = unresolved_deviations(part, site, linear, change[:, None], tuning)[:, 0]
            of_change = np.hypot(linear.cells["deviation"], mapping.free * unresolved)
            appraisal = with_baseline(linear, of_change, posed.baseline_deviations)
        readings = posed.readings[posed.order]
        return with_felt_depths(appraisal, part, site, readings, errors[: len(readings)])


def _assumptions(posed: Problem) -> Assumptions:
    """Return the limits within which the data choose their noise and beta."""
    job = posed.job

    def is_implausible(parameters: Floats, reference: Floats) -> bool:
        resistivity = np.exp(-posed.forward.mapping.to_model(parameters))
        is_rough = abs(parameters - reference) > job.tuning.rough_deviation
        return posed.plausible.is_left_by(resistivity, is_rough)

    least = least_errors(
        posed.data, job.options.quality.error_floor, job.tuning, posed.baseline is not None
    )
    log_errors = job.logged.errors if job.logged else np.zeros(0)
    return Assumptions(
        noise=noise_model(posed.data.observed, least, posed.readings, log_errors),
        may_keep_start=not (posed.starts_from_layers or job.demands),
        keeps_linearisation=job.demands is not None or posed.seeks_shifts,
        is_implausible=is_implausible,
    )


def _reachable_target(posed: Problem, settings: Settings) -> float | None:
    """Raise a target that no model can meet; chasing it would only add artefacts."""
    observed = posed.corrections * posed.data.observed
    least = scatter_of_repeats(posed.readings, observed, posed.data.errors)
    if settings.target_chi2 is None or least < settings.target_chi2:
        return settings.target_chi2
    _log.warning(
        "Repeated and reciprocal readings disagree: no model can have a chi2 below %.3g. "
        "Aiming at %.3g, which fits their means.",
        least,
        least + settings.target_chi2,
    )
    return least + settings.target_chi2
