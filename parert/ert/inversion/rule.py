"""The rule by which an inversion chooses beta: by the evidence, or to reach a target."""

import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from parert.ert.data.reciprocals import scatter_of_repeats
from parert.ert.inversion.pose import Problem
from parert.ert.model.noise import noise_model
from parert.ert.model.prior import flexibility
from parert.inverse.evidence.state import Assumptions, Estimates
from parert.inverse.evidence_search import EvidenceSearch
from parert.inverse.problem.trend import Trend
from parert.inverse.settings import Settings
from parert.parallel.arrays import Floats

_log = logging.getLogger(__name__)

# Within these, the logarithm of a model varies around its reference by between 1 and 0.15.
BETA_LIMITS = (1.0, 50.0)
# A larger beta can tame only those cells whose ln(rho) lies this far from the reference.
_ROUGH = 2.0


def search_by_evidence(
    problem: Problem, settings: Settings, saved: Estimates | None, before_phase: Callable[[], None]
) -> EvidenceSearch:
    """Return the search in which the data choose their noise, beta and smoothness."""
    job, layering, regulariser = problem.job, problem.layering, problem.regulariser
    log_errors = problem.misfit.errors[len(problem.readings) :]

    def is_implausible(parameters: Floats, reference: Floats) -> bool:
        resistivity = np.exp(-problem.forward.mapping.to_model(parameters))
        return problem.plausible.is_left_by(resistivity, abs(parameters - reference) > _ROUGH)

    assumed = Assumptions(
        noise=noise_model(
            problem.data, problem.readings, job.options.quality.error_floor, log_errors
        ),
        trend=layering.trend if layering else Trend.none(regulariser.size),
        flexibility=flexibility(regulariser.mesh, job.site, job.options, is_blocky=settings.blocky),
        may_keep_start=not problem.starts_from_layers,
        is_implausible=is_implausible,
        beta_limits=BETA_LIMITS,
    )
    estimates = saved or assumed.first_estimates(layering.fitted if layering else np.zeros(0))
    posed = problem.fitted, problem.misfit, regulariser, settings, before_phase
    untrended = layering.uniform if layering else regulariser.reference
    return EvidenceSearch(*posed, untrended=untrended, assumed=assumed, estimates=estimates)


def appraised_beta(problem: Problem, beta: float | None) -> float | None:
    """Return the beta of the appraisal, given the last step's if there was one.

    Layers can meet a target alone, at any beta. That does not make the ground exactly layered.
    """
    options, site = problem.job.options, problem.job.site
    if options.estimates_noise or options.fit.beta or not problem.layering:
        return beta
    # In a volume, the weight under this rule lacks a division by the distance.
    most = BETA_LIMITS[1] / (1.0 if site.frame.dimension == 2 else site.spacing)
    return min(beta or most, most)


def with_reachable_target(problem: Problem, settings: Settings) -> Settings:
    """Raise a target that no model can meet; chasing it would only add artefacts."""
    readings, misfit = problem.readings, problem.misfit
    least = scatter_of_repeats(readings, misfit.observed[: len(readings)], problem.data.errors)
    if settings.target_chi2 is None or least < settings.target_chi2:
        return settings
    target = least + settings.target_chi2
    _log.warning(
        "Repeated and reciprocal readings disagree: no model can have a chi2 below %.3g. "
        "Aiming at %.3g, which fits their means.",
        least,
        target,
    )
    return replace(settings, target_chi2=target)
