"""The warnings about a model that fits its data, and may be false nevertheless."""

import numpy as np
from mpi4py import MPI

from parert.ert.inversion.state import Inversion
from parert.ert.survey.ip_format import PHASE, UNIT_OF
from parert.ert.survey.survey import spans
from parert.inverse.evidence.errors import shared_misses
from parert.parallel.arrays import Floats, Ints

# A run is doubted if more than the first part of its data count less than the second.
MANY_OUTLIERS, _DISTRUSTED = 0.15, 0.5
# Fewer readings than this show no pattern.
FEWEST_READINGS = 10
# A fit is doubted above these errors, and logs that the model misses by this many of theirs.
_MEANINGLESS, _MISSED_LOGS = 0.2, 2.0
# Resistances are no ground's if they spread by less than this part of their geometric factors.
_UNMOVED = 0.1
# No ground is so uniform that its readings spread by less than this.
_NOISELESS = 0.003
# Electrodes are crowded below this part of the usual spacing. They are doubted if the wildest
# twentieth of their ln(apparent resistivity) strays by this multiple of the others', and this far.
_CROWDED, _WILDER, _WILD = 1 / 3, 2.0, 0.7
# A fit of IP is doubted where the errors are this part of the values, in the median.
_MEANINGLESS_IP = 0.5
# Models of IP are doubted above so many mV/V or mrad, in more than a few cells.
_WILD_IP, _ACCURATE_PHASE, _FEW_CELLS = 900.0, 300.0, 0.005


def doubts(inversion: Inversion) -> list[str]:
    """Return the reasons to distrust a run's models, however well they fit. Collective."""
    return _of_resistivity(inversion) + _of_ip(inversion)


def _of_resistivity(inversion: Inversion) -> list[str]:
    fit, found = inversion.dc.fit, []
    weights = np.ones(len(fit.rows)) if fit.weights is None else fit.weights
    if _is_test_box(inversion):
        found.append(
            f"Most resistances are near {np.median(np.abs(fit.observed)):.3g} ohm, whatever the "
            "distances between their electrodes. No ground gives that: the instrument may have "
            "been connected to its test box."
        )
    if (plausible := inversion.plausible) and plausible.is_left_by(inversion.dc.values):
        imaged, world = inversion.dc.values[plausible.imaged], inversion.part.grid.world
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
    elif inversion.dc.estimates and inversion.dc.estimates.was_implausible:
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
    elif fit.misses_far_beyond_noise:
        found.append(
            f"The noise is {100 * error:.2g}% in the median, but the model misses some readings so "
            f"far that its misfit is {100 * fit.rms_misfit:.0f}% RMS. That is no fit. Faulty "
            "readings have that effect, and so has a small body of extreme contrast, such as a "
            "pipe: the model would show that far too large and too deep."
        )
    if (share := np.mean(weights < _DISTRUSTED)) > MANY_OUTLIERS:
        found.append(
            f"{100 * share:.0f}% of the readings disagree with the others, and count less than "
            "half. So many point to a fault of the instrument, the cables or the positions."
        )
    misses = fit.misses
    signs = (
        np.sign(misses) * (np.abs(misses) > inversion.tuning.gross_miss) * (weights < _DISTRUSTED)
    )
    if (shared := shared_misses(fit.readings, signs, inversion.tuning).sum()) >= FEWEST_READINGS:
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


def _of_ip(inversion: Inversion) -> list[str]:
    state, found = inversion.ip, []
    if not (state and inversion.plausible):
        return []
    fit = state.fit
    unit, size = UNIT_OF[fit.quantity], np.median(np.abs(fit.observed))
    error, largest = np.median(fit.likeliest_errors), np.percentile(np.abs(fit.observed), 95)
    if error > _MEANINGLESS_IP * size and 5 * error > largest:
        found.append(
            f"The errors of the IP values are {error:.2g} {unit} in the median, and the values "
            f"{size:.2g}. They are mostly noise, so their model means little."
        )
    if fit.weights is not None and (share := np.mean(fit.weights < _DISTRUSTED)) > MANY_OUTLIERS:
        found.append(
            f"{100 * share:.0f}% of the IP values disagree with the others, and count less than "
            "half. So many point to coupling between cables, or to polarised electrodes."
        )
    limit = _ACCURATE_PHASE if fit.quantity == PHASE else _WILD_IP
    imaged = state.values[inversion.plausible.imaged]
    counts = np.array([np.count_nonzero(imaged > limit), len(imaged)])
    beyond, cells = inversion.part.grid.world.allreduce(counts, MPI.SUM)
    if beyond > _FEW_CELLS * cells:
        why = "the method is no longer exact" if fit.quantity == PHASE else "hardly any rock is"
        found.append(
            f"The {fit.quantity} exceeds {limit:g} {unit}, where {why}. Such bodies may be false: "
            "check the unit of the IP values, and that their errors are not too small."
        )
    return found


def _crowded_and_wild(inversion: Inversion) -> Ints:
    """Return the numbers of electrodes that may lie on a steep slope which the survey omits."""
    site, fit = inversion.site, inversion.dc.fit
    is_crowded = np.r_[site.spacings < _CROWDED * site.spacing, False]
    used = is_crowded[site.readings[fit.rows]]
    logarithms = np.log(np.abs(fit.geometric_factors * fit.observed))
    theirs, strays = used.any(axis=1), np.abs(logarithms - np.median(logarithms))
    is_level = not (site.shape or np.ptp(site.positions[:, -1]))
    if is_level and min(theirs.sum(), (~theirs).sum()) >= FEWEST_READINGS:
        own, others = (np.percentile(strays[some], 95) for some in (theirs, ~theirs))
        if own > max(_WILDER * others, _WILD):
            return np.unique(fit.readings[used]) + 1
    return np.empty(0, dtype=int)


def _is_test_box(inversion: Inversion) -> bool:
    """Tell whether the resistances are more alike than any ground could make them."""
    fit, site = inversion.dc.fit, inversion.site
    of_values, of_factors = _spread(fit.observed), _spread(fit.geometric_factors)
    lengths = spans(site.positions, site.readings[fit.rows])
    of_lengths = _spread(np.where(np.isfinite(lengths), lengths, 0).max(axis=1))
    # In a conductive sheet on an insulator, arrays of one shape read alike at any size.
    may_be_sheet = of_factors < 1.3 * of_lengths and of_values > _NOISELESS
    return of_values < _UNMOVED * of_factors - _UNMOVED**2 and not may_be_sheet


def _spread(values: Floats) -> float:
    """Return how far the logarithms of the magnitudes lie from their median, in the median."""
    logarithms = np.log(np.abs(values))
    return float(np.median(np.abs(logarithms - np.median(logarithms))))
