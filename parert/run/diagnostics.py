"""Telling the user how well the data are fitted, and what may be in the way."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from parert.ert.inversion.state import STOP_REASONS, Inversion
from parert.parallel.arrays import Flags, Ints
from parert.parallel.log import Log
from parert.plot.findings import FITTED, findings
from parert.run.doubts import FEWEST_READINGS, MANY_OUTLIERS

_log = Log(__name__)

_OUTLIER_SIGMAS = 5
# An electrode is suspect if this part of its readings are outliers, and thrice the others' part.
_SUSPECT_SHARE = 0.8
_IP_ADVICE = "The values are not fitted to their errors: raise --ip-error."


def report_fit(inversion: Inversion, summary: Mapping[str, Any]) -> None:
    """Log what was estimated, what the data resolve, why the run stopped, and any doubts."""
    robust = summary["settings"]["robust"]
    for line in findings(summary):
        _log.info(line)
    if robust:
        _report_outliers(inversion.dc.fit.gross_misses(inversion.tuning))
    _report_stop(summary, "", lambda: _advice_on_misses(inversion, robust))
    if ip := summary.get("ip"):
        for line in findings(ip):
            _log.info("IP: %s", line)
        _report_stop(ip, "IP: ", lambda: [_IP_ADVICE])
    for line in summary["warnings"]:
        _log.warning(line)


def _report_stop(summary: Mapping[str, Any], prefix: str, advice: Callable[[], list[str]]) -> None:
    """Log what the data resolve, and why the steps ended.

    Args:
        summary: A run's summary, or its part on IP.
        prefix: What the lines begin with.
        advice: Gives the lines of the warning for a run that has missed its target.
    """
    if appraisal := summary["appraisal"]:
        depth, resolved = appraisal["depth_of_investigation"], appraisal["resolved_parameters"]
        reach = "" if depth is None else f", down to {depth:.3g} m"
        _log.info("%sThe data resolve about %.0f parameters%s", prefix, resolved, reach)
    reason = summary["stop_reason"]
    message = f"{prefix}Stopped at chi2 {summary['chi2']:.3g}: {STOP_REASONS[reason]}"
    if reason in FITTED:
        _log.info(message)
    elif summary["noise"] or reason == "stopped":
        _log.warning("%s. The model has not settled: do not rely on its details.", message)
    else:
        first, *others = advice()
        for line in (f"{message}. {first}", *others):
            _log.warning(line)


def _advice_on_misses(inversion: Inversion, robust: bool) -> list[str]:
    """Return a line on how the readings miss their errors, and then one for each likely cure."""
    selection = inversion.selection
    squares = inversion.dc.fit.stated_residuals**2
    outliers = squares > _OUTLIER_SIGMAS**2
    share = squares[outliers].sum() / squares.sum()
    lines = [
        f"The data are not fitted to their errors. {np.count_nonzero(outliers)} of {len(squares)} "
        f"readings miss by over {_OUTLIER_SIGMAS} errors and make {100 * share:.0f}% of chi2."
    ]
    if not robust and share > 0.5:
        lines.append("If those readings are faulty, try --robust")
    unpaired = ~selection.paired[selection.used]
    if selection.error_model and squares[unpaired].sum() > 0.9 * squares.sum():
        lines.append("Nearly all of chi2 is from readings without a reciprocal: try --paired-only")
    if len(suspects := _suspects(inversion.survey.readings[selection.used] + 1, outliers)):
        listed = ",".join(map(str, suspects))
        lines.append(f"Most readings of some electrodes miss: try --drop-electrodes {listed}")
    return lines


def _report_outliers(outliers: Flags) -> None:
    _log.info("%d of %d readings are outliers: chi2 leaves them out", outliers.sum(), len(outliers))
    if outliers.mean() > MANY_OUTLIERS:
        _log.warning("So many may be signal that the model is too smooth for: see the report")


def _suspects(numbers: Ints, outliers: Flags) -> Ints:
    counts = np.bincount(numbers.ravel())
    shares = np.bincount(numbers.ravel(), np.repeat(outliers, 4)) / np.maximum(counts, 1)
    least = max(_SUSPECT_SHARE, 3 * float(np.median(shares[counts > 0])))
    return np.flatnonzero(((shares > least) & (counts >= FEWEST_READINGS))[1:]) + 1
