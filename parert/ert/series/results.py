"""One frame of a solved window, in the form of the inversion of a single survey."""

from dataclasses import replace

import numpy as np

from parert.ert.data.fit import Fit
from parert.ert.geometry.site_summary import SiteSummary
from parert.ert.inversion.state import Inversion, Stage
from parert.ert.posterior.appraisal import Appraisal, appraise_resolution
from parert.ert.posterior.changes import unresolved_deviations, with_baseline
from parert.ert.posterior.record import PosteriorRecord
from parert.ert.series.setting import Setting
from parert.ert.series.windows import SolvedWindow
from parert.inverse.engine.rule import Weighting
from parert.inverse.evidence.errors import Errors
from parert.inverse.problem.misfit import Misfit
from parert.inverse.rules.evidence import Estimates
from parert.parallel.arrays import Flags, Ints

# An outlier counts for nothing, which is stored as so many times its error.
_LEFT_OUT = 1e3


def window_appraisals(setting: Setting, solved: SolvedWindow) -> list[Appraisal]:
    """Return what the window resolves of a change, with each finished frame's deviations.

    It is collective.
    """
    part, mapping = setting.regulariser.mesh, setting.forward.mapping
    site = SiteSummary.of(setting.site)
    rule, finished = solved.rule, slice(solved.finished)
    resolved = appraise_resolution(part, site, rule.resolution(), mapping.free, setting.tile > 0)
    starts = solved.starts[:, finished].T
    ends = starts + solved.solution.model[:, finished].T
    changes = mapping.to_model(ends) - mapping.to_model(starts)
    unresolved = unresolved_deviations(part, site, resolved, changes.T, setting.tuning).T
    # The focus is itself a guess, so it narrows the posterior only by its root.
    of_data = mapping.slope(ends) * rule.deviation() * np.sqrt(rule.focus.of_frames[:, finished].T)
    deviations = mapping.free * np.hypot(of_data, unresolved)
    if setting.focusing and rule.may_be_mirrored.any():
        # Two deviations reach from a change to its image.
        images = setting.focusing.images(setting.grid, changes.T, setting.tuning, folds=False)
        of_sides = (images.T - changes) / 2
        deviations = np.hypot(
            deviations, mapping.free * rule.may_be_mirrored[finished, None] * of_sides
        )
    return [with_baseline(resolved, one, setting.baseline_deviations) for one in deviations]


def frame_inversion(
    setting: Setting,
    solved: SolvedWindow,
    column: int,
    appraisal: Appraisal | None,
    separate: list[int],
) -> Inversion:
    """Return a frame's model and data. Its predictions include the offsets.

    ``separate`` has the regions that are not smoothed together with others.
    """
    frame = solved.lined.frames[column]
    data = frame.data
    found = solved.estimates
    own = frame.rows, column
    misses = (found.noise * found.residuals(solved.window.observed - solved.solution.predicted))[
        own
    ]
    errors = Errors(
        ordinary=found.noise[own],
        inflation=np.where(found.is_sound[own], 1, _LEFT_OUT),
        faulty=_left_out_whole(solved.lined.readings[frame.rows], found.is_sound[own], setting),
    )
    signs = np.where(np.broadcast_to(solved.window.is_ruled_out, found.is_sound.shape)[own], -1, 1)
    predicted = signs * data.observed * np.exp(-misses)
    fit = Fit.of(frame.survey, data, predicted).with_estimates(errors)
    mapping = setting.forward.mapping
    base = solved.bases[:, column]
    model = mapping.to_model(solved.starts[:, column] + solved.solution.model[:, column])
    chi2 = float(np.mean((misses / data.errors)[found.is_sound[own]] ** 2))
    stage = Stage(
        solution=replace(solved.solution, model=model, predicted=fit.predicted, chi2=chi2),
        values=np.exp(-model),
        fit=fit,
        estimates=Estimates(errors=errors, deviations=np.zeros(0), least_beta=found.beta),
        appraisal=appraisal,
    )
    misfit = Misfit(data.observed, errors.effective, logarithmic=True)
    posterior = PosteriorRecord.of(
        setting.forward.with_readings(solved.lined.readings[frame.rows]),
        solved.regulariser,
        Weighting(misfit=misfit, beta=found.frame_beta, deviations=np.zeros(0)),
        separate=separate,
        layering=None,
        logged=None,
    )
    return Inversion(
        survey=frame.survey,
        site=frame.site,
        selection=data.selection,
        part=setting.regulariser.mesh,
        cells=setting.cells,
        dc=stage,
        resolved={"solver": "coupled", "groups": setting.grid.groups},
        tuning=setting.tuning,
        posterior=posterior,
        shifts=solved.shifts[column],
        baseline=np.exp(-mapping.to_model(base)),
    )


def _left_out_whole(readings: Ints, is_sound: Flags, setting: Setting) -> Ints:
    """Return the electrodes that have readings enough, none of which is sound."""
    numbers, counts = np.unique(readings[readings >= 0], return_counts=True)
    return np.setdiff1d(numbers[counts >= setting.tuning.fewest_sensor_data], readings[is_sound])
