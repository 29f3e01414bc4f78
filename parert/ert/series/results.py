"""One frame of a solved window, in the form of the inversion of a single survey."""

import numpy as np

from parert.ert.geometry.site_summary import SiteSummary
from parert.ert.inversion.appraisal import Appraisal, appraise_resolution
from parert.ert.inversion.solve import Inversion
from parert.ert.series.setting import Setting
from parert.ert.series.windows import SolvedWindow
from parert.inverse.evidence.errors import Errors
from parert.inverse.evidence.smoothness import Smoothness
from parert.inverse.evidence.state import Estimates
from parert.inverse.gauss_newton import Solution
from parert.inverse.problem.misfit import Misfit

# An outlier counts for nothing, which is stored as so many times its error.
_LEFT_OUT = 1e3


def window_appraisal(setting: Setting, solved: SolvedWindow) -> Appraisal | None:
    """Return what the window resolves of a change, if that was asked for. Collective in a group."""
    if (resolution := solved.solution.resolution) is None:
        return None
    part, free = setting.regulariser.mesh, setting.forward.mapping.free
    return appraise_resolution(part, SiteSummary.of(setting.site), resolution, free)


def frame_inversion(
    setting: Setting, solved: SolvedWindow, column: int, appraisal: Appraisal | None
) -> Inversion:
    """Return a frame's model and data. Its predictions include the offsets."""
    frame, window, solution = solved.lined.frames[column], solved.window, solved.solution
    found, data, rows, mapping = solution.found, frame.data, frame.rows, setting.forward.mapping
    noise = found.noise[rows, column]
    misses = noise * found.residuals(window.observed - solution.predicted)[rows, column]
    is_sound, base = found.is_sound[rows, column], window.bases[:, column]
    chi2 = float(np.mean((misses / data.errors)[is_sound] ** 2))
    errors = Errors(ordinary=noise, inflation=np.where(is_sound, 1.0, _LEFT_OUT))
    nothing = np.zeros(0)
    return Inversion(
        survey=frame.survey,
        site=frame.site,
        selection=data.selection,
        part=setting.regulariser.mesh,
        cells=setting.cells,
        misfit=Misfit(data.observed, data.errors, logarithmic=True),
        geometric_factors=data.factors,
        solution=Solution(
            model=mapping.to_model(base + solution.changes[:, column]),
            predicted=data.observed * np.exp(-misses),
            chi2=chi2,
            start_chi2=solution.start_chi2,
            steps=solution.steps,
            stop_reason=solution.stop_reason,
        ),
        resolved={"solver": "coupled", "groups": setting.grid.groups},
        baseline=np.exp(-mapping.to_model(base)),
        appraisal=appraisal,
        estimates=Estimates(
            errors=errors,
            multiples=nothing,
            deviations=nothing,
            smoothness=Smoothness(looseness=nothing),
            least_beta=found.beta,
        ),
    )
