"""One frame of a solved window, in the form of the inversion of a single survey."""

from dataclasses import replace

import numpy as np

from parert.ert.data.fit import Fit
from parert.ert.geometry.site_summary import SiteSummary
from parert.ert.inversion.state import Inversion, Stage
from parert.ert.posterior.appraisal import Appraisal, appraise_resolution
from parert.ert.series.setting import Setting
from parert.ert.series.windows import SolvedWindow
from parert.inverse.evidence.errors import Errors
from parert.inverse.rules.evidence import Estimates
from parert.parallel.arrays import Flags, Ints

# An outlier counts for nothing, which is stored as so many times its error.
_LEFT_OUT = 1e3


def window_appraisal(setting: Setting, solved: SolvedWindow) -> Appraisal | None:
    """Return what the window resolves of a change, if that was asked for. Collective in a group."""
    if (resolution := solved.resolution) is None:
        return None
    part, free = setting.regulariser.mesh, setting.forward.mapping.free
    site = SiteSummary.of(setting.site)
    return appraise_resolution(part, site, resolution, free, is_noisy=setting.tile > 0)


def frame_inversion(
    setting: Setting, solved: SolvedWindow, column: int, appraisal: Appraisal | None
) -> Inversion:
    """Return a frame's model and data. Its predictions include the offsets."""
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
    return Inversion(
        survey=frame.survey,
        site=frame.site,
        selection=data.selection,
        part=setting.regulariser.mesh,
        cells=setting.cells,
        dc=stage,
        resolved={"solver": "coupled", "groups": setting.grid.groups},
        tuning=setting.tuning,
        baseline=np.exp(-mapping.to_model(base)),
    )


def _left_out_whole(readings: Ints, is_sound: Flags, setting: Setting) -> Ints:
    """Return the electrodes that have readings enough, none of which is sound."""
    numbers, counts = np.unique(readings[readings >= 0], return_counts=True)
    return np.setdiff1d(numbers[counts >= setting.tuning.fewest_sensor_data], readings[is_sound])
