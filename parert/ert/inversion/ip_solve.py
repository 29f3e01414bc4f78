"""The inversion of IP, on the mesh and the model that the resistances have left."""

import logging
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from parert.ert.data.ip_screening import IpData, screen_ip
from parert.ert.forward.polarisation import Polarised
from parert.ert.geometry.site_summary import SiteSummary
from parert.ert.inversion.ip_appraisal import appraise_ip
from parert.ert.inversion.ip_state import IpInversion, SavedIp
from parert.ert.inversion.pose import Problem
from parert.ert.inversion.rule import BETA_LIMITS
from parert.ert.inversion.tiles import tiles_of
from parert.ert.model.ip_response import HIGHEST, IpMap, IpResponse
from parert.ert.model.prior import build_regulariser, water_cells
from parert.inverse.evidence.errors import NoiseModel, part_of_errors
from parert.inverse.evidence.state import Assumptions, Estimates
from parert.inverse.evidence_search import EvidenceSearch
from parert.inverse.gauss_newton import Progress, Solution, iterate
from parert.inverse.problem.misfit import Misfit
from parert.inverse.problem.regulariser import Regulariser
from parert.inverse.problem.trend import Trend
from parert.inverse.schedule import LINEAR_ENOUGH, Step
from parert.inverse.search import Point, Search
from parert.inverse.settings import Settings
from parert.parallel.arrays import Floats
from parert.parallel.scattered import read_scattered

_log = logging.getLogger(__name__)

# IP is relative to a resistance, and means nothing where the model misses that by this factor.
_MISSED = 3.0
# How far the logarithm of the background may be from that of the typical reading.
_BACKGROUND_DEVIATION = 2.0
# A trial that would multiply chi2 by this is refused without a forward solve.
_HOPELESS = 1.5


def invert_ip(
    problem: Problem,
    resistances: Solution,
    smoothness: Regulariser,
    settings: Settings,
    *,
    saved: SavedIp | None,
    on_state: Callable[[IpInversion], None],
    before_phase: Callable[[], None],
) -> IpInversion:
    """Find the chargeabilities or the phases, or go on finding them. Collective.

    Args:
        problem: The problem of the resistances. Its forward model is used up.
        resistances: Its solution, as parameters.
        smoothness: Its last regulariser, whose factors serve again. It gets another reference.
        settings: How its steps were solved.
        saved: What an earlier run has done with this very solution.
        on_state: Called at the start and after each step, but not for what was saved.
        before_phase: As for ``Search``.
    """
    started, job, part = time.perf_counter(), problem.job, smoothness.mesh
    data = _screen_values(problem, resistances)
    mapping = IpMap(quantity=data.quantity, free=~water_cells(part, job.site))
    typical, regulariser = _typical_value(data), _ip_regulariser(problem, smoothness)
    regulariser.reference = mapping.parameters(typical)
    before_phase()
    response = IpResponse(_polarised(problem, resistances, data), mapping, regulariser, typical)
    progress, estimates = Progress(regulariser.reference), None
    # Rounding on other ranks can, in principle, leave other readings.
    if saved and np.array_equal(saved.among, data.among):
        model = read_scattered(part.grid.world, part.cell_numbers, saved.read_parameters)
        progress, estimates = Progress(model, saved.steps, saved.start_chi2), saved.estimates
    settings = _ip_settings(problem, data, settings)
    search = _ip_search(problem, data, response, regulariser, settings, estimates, before_phase)
    # The response extrapolates, so the iteration starts and ends on forward solves.
    response.anchor(progress.model)
    confirm = partial(_confirm_step, search, response, data)
    for solution in iterate(search, progress, name="IP", confirm=confirm):
        response.is_hopeless = partial(_is_hopeless, search, solution)
        state = IpInversion(
            data=data,
            solution=solution,
            values=mapping.values(solution.model),
            target_chi2=None if search.estimates else settings.target_chi2,
            estimates=search.estimates if solution.steps else None,
        )
        if len(solution.steps) > len(progress.steps) or not solution.steps:
            on_state(state)
    if solution.steps and not job.options.run.no_appraisal:
        before_phase()
        appraisal = appraise_ip(SiteSummary.of(job.site), search, solution, mapping)
        state = replace(state, appraisal=appraisal)
    search.close()
    if regulariser is not smoothness:
        regulariser.close()
    return replace(state, seconds=part.grid.agree(time.perf_counter() - started))


def _screen_values(problem: Problem, resistances: Solution) -> IpData:
    job, count = problem.job, len(problem.data.observed)
    assert job.ip
    ratios = (resistances.predicted / problem.misfit.observed)[:count]
    is_missed = problem.regulariser.grid.world.bcast((ratios < 1 / _MISSED) | (ratios > _MISSED))
    asked = job.options.polarisation.ip_error
    data = screen_ip(job.ip, problem.data, job.site.readings, asked, is_missed)
    data.log()
    return data


def _typical_value(data: IpData) -> float:
    """Return the value of the start. From one far too low, a step could explain nothing."""
    sizes = np.abs(data.observed)
    mean = np.mean(np.minimum(sizes, np.percentile(sizes, 90)))
    return float(np.clip(max(np.median(data.observed), mean / 2), 1e-3, 0.9 * HIGHEST))


def _polarised(problem: Problem, resistances: Solution, data: IpData) -> Polarised:
    forward = problem.forward
    return Polarised(
        grid=problem.regulariser.grid,
        resistances=forward.resistances.with_readings(problem.readings[data.among]),
        model=forward.mapping.to_model(resistances.model),
        plain=resistances.predicted[data.among],
        quantity=data.quantity,
    )


def _ip_regulariser(problem: Problem, smoothness: Regulariser) -> Regulariser:
    """Return the regulariser of IP, which has the evidence's weights. Collective.

    That of the resistivity serves, unless it is of a volume that was fitted to a target.
    """
    job, part = problem.job, smoothness.mesh
    if job.options.estimates_noise or part.dimension == 2:
        return smoothness
    return build_regulariser(
        part, job.site, job.options, smoothness.reference, job.interfaces, by_evidence=True
    )


def _ip_settings(problem: Problem, data: IpData, settings: Settings) -> Settings:
    """Return the settings for IP, whose J is thinned already and so is never stored."""
    job, target = problem.job, problem.job.options.fit.target_chi2 or 1.0
    settings = replace(settings, beta=None, target_chi2=target, store_jacobian=False)
    if settings.solver != "tiled":
        return replace(settings, solver="compressed")
    used = np.zeros(len(job.site.readings), dtype=bool)
    used[np.flatnonzero(problem.data.selection.used)[data.among]] = True
    tiles = tiles_of(job.site, used, job.plan.sizes.tile, problem.regulariser.mesh, None)
    return replace(settings, tiles=tiles)


def _ip_search(
    problem: Problem,
    data: IpData,
    response: IpResponse,
    regulariser: Regulariser,
    settings: Settings,
    saved: Estimates | None,
    before_phase: Callable[[], None],
) -> Search:
    """Return the search for a target if the user sets the fit, and errors are stated."""
    options = problem.job.options
    posed = response, Misfit(data.observed, data.errors), regulariser, settings, before_phase
    if options.polarisation.ip_error or (data.is_stated and not options.estimates_noise):
        return Search(*posed)
    resistances = np.abs(problem.data.observed[data.among])
    shapes = [np.ones(len(resistances)), 1 / resistances, *[data.least_errors] * data.is_stated]
    assumed = Assumptions(
        noise=NoiseModel(
            least=data.least_errors,
            shapes=np.square(np.column_stack(shapes)),
            sensors=problem.readings[data.among],
            is_known=np.zeros(len(resistances), dtype=bool),
            has_relative_part=True,
        ),
        trend=Trend(
            shapes=np.ones((regulariser.size, 1)), deviations=np.array([_BACKGROUND_DEVIATION])
        ),
        flexibility=None,
        may_keep_start=True,
        is_implausible=lambda parameters, reference: False,
        beta_limits=BETA_LIMITS,
    )
    estimates = saved or assumed.first_estimates(np.zeros(1))
    return EvidenceSearch(
        *posed, untrended=regulariser.reference, assumed=assumed, estimates=estimates
    )


def _is_hopeless(search: Search, present: Solution, rough: Floats) -> bool:
    """Tell whether a trial's rough predictions fit far worse than the present model. Collective."""
    return search.point_of(present.model, rough).chi2 > _HOPELESS * present.chi2


def _confirm_step(
    search: Search, response: IpResponse, data: IpData, rough: Point, step: Step
) -> tuple[Point, Step]:
    """Replace a step's extrapolated predictions by a forward solve. Collective.

    The step stays settled only if the two agree.
    """
    started = time.perf_counter()
    response.anchor(rough.model)
    exact = search.evaluate(rough.model)
    errors = search.estimates.errors.effective if search.estimates else data.errors
    surprise = response.grid.agree(part_of_errors(exact.predicted - rough.predicted, errors))
    forward = step.seconds["forward"] + time.perf_counter() - started
    return exact, replace(
        step,
        chi2=exact.chi2,
        settled=step.settled and surprise < LINEAR_ENOUGH,
        seconds=step.seconds | {"forward": forward},
    )
