"""Telling the user how well the data are fitted, and what may be in the way."""

import logging

import numpy as np

from parert.ert.inversion.solve import STOP_REASONS, Inversion
from parert.parallel.arrays import Flags, Ints

_log = logging.getLogger(__name__)

_OUTLIER_SIGMAS = 5
_MANY_OUTLIERS = 0.15
# An electrode is suspect if this part of its readings are outliers, and thrice the others' part.
_SUSPECT_SHARE, _FEWEST_READINGS = 0.8, 10


def report_fit(inversion: Inversion, robust: bool) -> None:
    """Log why the run stopped, and what the data resolve."""
    solution, selection = inversion.solution, inversion.selection
    if robust:
        _report_outliers(inversion.outliers)
    if appraisal := inversion.appraisal:
        depths = appraisal.investigated
        reach = "" if depths is None else f", down to {np.median(depths[:, 2]):.3g} m"
        _log.info("The data resolve about %.0f parameters%s", appraisal.resolved_parameters, reach)
    message = f"Stopped at chi2 {solution.chi2:.3g}: {STOP_REASONS[solution.stop_reason]}"
    if solution.stop_reason in ("target_reached", "start_fits"):
        _log.info(message)
        return
    squares = inversion.misfit.residual(solution.predicted) ** 2
    outliers = squares > _OUTLIER_SIGMAS**2
    _log.warning(
        "%s. The data are not fitted to their errors. %d of %d readings miss by over %d errors "
        "and make %.0f%% of chi2.",
        *(message, np.count_nonzero(outliers), len(squares), _OUTLIER_SIGMAS),
        100 * squares[outliers].sum() / squares.sum(),
    )
    if not robust and squares[outliers].sum() > squares.sum() / 2:
        _log.warning("If those readings are faulty, try --robust")
    unpaired = ~selection.paired[selection.used]
    if selection.error_model and squares[unpaired].sum() > 0.9 * squares.sum():
        _log.warning("Nearly all of chi2 is from readings without a reciprocal: try --paired-only")
    if len(suspects := _suspects(inversion.survey.readings[selection.used] + 1, outliers)):
        listed = ",".join(map(str, suspects))
        _log.warning("Most readings of some electrodes miss: try --drop-electrodes %s", listed)


def _report_outliers(outliers: Flags) -> None:
    _log.info("%d of %d readings are outliers: chi2 leaves them out", outliers.sum(), len(outliers))
    if outliers.mean() > _MANY_OUTLIERS:
        _log.warning("So many may be signal that the model is too smooth for: see the report")


def _suspects(numbers: Ints, outliers: Flags) -> Ints:
    counts = np.bincount(numbers.ravel())
    shares = np.bincount(numbers.ravel(), np.repeat(outliers, 4)) / np.maximum(counts, 1)
    least = max(_SUSPECT_SHARE, 3 * float(np.median(shares[counts > 0])))
    return np.flatnonzero(((shares > least) & (counts >= _FEWEST_READINGS))[1:]) + 1
