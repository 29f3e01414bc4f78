"""Telling the user how well the data are fitted, and what may be in the way."""

import logging
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from mpi4py import MPI

from parert.ert.inversion.solve import STOP_REASONS, Inversion
from parert.inverse.evidence.errors import shared_misses
from parert.inverse.evidence_search import GROSS_MISS
from parert.parallel.arrays import Flags, Floats, Ints
from parert.plot.findings import FITTED, findings

_log = logging.getLogger(__name__)

_OUTLIER_SIGMAS = 5
# A run is doubted if more than this part of its data are outliers.
MANY_OUTLIERS = 0.15
# A fit is doubted above these errors, and logs that the model misses by this many of theirs.
_MEANINGLESS, _MISSED_LOGS = 0.2, 2.0
# Resistances are no ground's if they spread by less than this part of their geometric factors.
_UNMOVED = 0.1
# An electrode is suspect if this part of its readings are outliers, and thrice the others' part.
_SUSPECT_SHARE, _FEWEST_READINGS = 0.8, 10
# Electrodes are crowded below this part of the usual spacing. They are doubted if the wildest
# twentieth of their ln(apparent resistivity) strays by this multiple of the others', and this far.
_CROWDED, _WILDER, _WILD = 1 / 3, 2.0, 0.7
_IP_ADVICE = "The values are not fitted to their errors: raise --ip-error."


def doubts(inversion: Inversion) -> list[str]:
    """Return the reasons to distrust a model, however well it fits. Collective."""
    fit, found = inversion.fit, []
    weights = np.ones(len(fit.rows)) if fit.weights is None else fit.weights
    if _spread(fit.observed) < _UNMOVED * _spread(fit.geometric_factors) - _UNMOVED**2:
        found.append(
            f"Most resistances are near {np.median(np.abs(fit.observed)):.3g} ohm, whatever the "
            "distances between their electrodes. No ground gives that: the instrument may have "
            "been connected to its test box."
        )
    if (plausible := inversion.plausible) and plausible.is_left_by(inversion.resistivity):
        imaged, world = inversion.resistivity[plausible.imaged], inversion.part.grid.world
        lowest = world.allreduce(imaged.min(initial=np.inf), MPI.MIN)
        highest = world.allreduce(imaged.max(initial=0), MPI.MAX)
        cure = "look for wrong positions or bad readings"
        if fit.weights is None:
            cure = "if the errors are too small, raise --error, or let the data choose them"
        found.append(
            f"The model reaches from {lowest:.3g} to {highest:.3g} ohm m, far beyond the apparent "
            f"resistivities, {plausible.lowest:.3g} to {plausible.highest:.3g}. Such bodies may be "
            f"false: {cure}."
        )
    elif inversion.estimates and inversion.estimates.was_tamed:
        found.append(
            "A closer fit led far beyond the range of the apparent resistivities, so the model "
            "was kept smoother. Its strongest bodies may be false: wrong positions, faulty cables "
            "and ground beside a line have that effect."
        )
    error = np.median(fit.likeliest_errors)
    if error > _MEANINGLESS:
        found.append(
            f"The errors are {100 * error:.0f}% in the median. Many different grounds fit such "
            "data, so the fit means little: check the readings, their errors and the positions."
        )
    if (share := np.mean(weights < 0.5)) > MANY_OUTLIERS:
        found.append(
            f"{100 * share:.0f}% of the readings disagree with the others, and count little. So "
            "many point to a fault of the instrument, the cables or the positions."
        )
    misses = fit.residuals * fit.likeliest_errors
    signs = np.sign(misses) * (np.abs(misses) > GROSS_MISS) * (weights < 0.5)
    if (shared := shared_misses(fit.readings, signs).sum()) >= _FEWEST_READINGS:
        found.append(
            f"{shared} outliers of neighbouring electrodes miss far, and in the same way. That is "
            "a faulty cable, or a body of extreme contrast that the model lacks: --error 3% fits "
            "them."
        )
    if len(crowded := _crowded_and_wild(inversion)):
        found.append(
            f"Electrodes {','.join(map(str, crowded))} stand far closer together than the others, "
            "and their apparent resistivities scatter far more. The survey has no elevations: if "
            "these run down a slope or a cliff, their positions are wrong, and bodies near them "
            "are false. Give the elevations by --electrodes, or use --drop-electrodes."
        )
    if len(inversion.log_residuals) and np.mean(inversion.log_residuals**2) > _MISSED_LOGS**2:
        found.append("The readings contradict the logs: check their positions and their errors.")
    return found


def report_fit(inversion: Inversion, summary: Mapping[str, Any]) -> None:
    """Log what was estimated, what the data resolve, why the run stopped, and any doubts."""
    robust = summary["settings"]["robust"]
    for line in findings(summary):
        _log.info(line)
    if robust:
        _report_outliers(inversion.outliers)
    _report_stop(summary, "", lambda: _advice_on_misses(inversion, robust))
    if ip := summary.get("ip"):
        for line in findings(ip):
            _log.info("IP: %s", line)
        _report_stop(ip, "IP: ", lambda: [_IP_ADVICE])
    for line in summary["warnings"]:
        _log.warning(line)


def _crowded_and_wild(inversion: Inversion) -> Ints:
    """Return the numbers of electrodes that may lie on a steep slope which the survey omits."""
    site, fit = inversion.site, inversion.fit
    is_crowded = np.r_[site.spacings < _CROWDED * np.median(site.spacings), False]
    used = is_crowded[site.readings[fit.rows]]
    logarithms = np.log(np.abs(fit.geometric_factors * fit.observed))
    theirs, strays = used.any(axis=1), np.abs(logarithms - np.median(logarithms))
    is_level = not (site.shape or np.ptp(site.positions[:, -1]))
    if is_level and min(theirs.sum(), (~theirs).sum()) >= _FEWEST_READINGS:
        own, others = (np.percentile(strays[some], 95) for some in (theirs, ~theirs))
        if own > max(_WILDER * others, _WILD):
            return np.unique(fit.readings[used]) + 1
    return np.empty(0, dtype=int)


def _spread(values: Floats) -> float:
    """Return how far the logarithms of the magnitudes lie from their median, in the median."""
    logarithms = np.log(np.abs(values))
    return float(np.median(np.abs(logarithms - np.median(logarithms))))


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
    elif summary["noise"]:
        _log.warning("%s. The model has not settled: do not rely on its details.", message)
    else:
        first, *others = advice()
        for line in (f"{message}. {first}", *others):
            _log.warning(line)


def _advice_on_misses(inversion: Inversion, robust: bool) -> list[str]:
    """Return a line on how the readings miss their errors, and then one for each likely cure."""
    selection = inversion.selection
    squares = inversion.misfit.residual(inversion.solution.predicted) ** 2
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
    return np.flatnonzero(((shares > least) & (counts >= _FEWEST_READINGS))[1:]) + 1
