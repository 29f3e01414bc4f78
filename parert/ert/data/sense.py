"""Whether a survey makes sense as it was read. Each finding names the flag that settles it."""

import numpy as np

from parert.ert.geometry.site import Site
from parert.ert.survey.notes import warning
from parert.ert.survey.survey import REMOTE, Survey, distances, half_space_factors, spans
from parert.parallel.arrays import Flags, Floats, Ints

_MOST_JUDGED, _FEWEST_JUDGED = 20_000, 6
# In m and in ohm m: beyond a laboratory core and a crustal survey, and beyond brine and ice.
_SPACINGS, _RESISTIVITIES = (2e-3, 2e3), (2e-2, 1e7)
# Another way to read the file is far better if it leaves this part of the scatter of log rhoa.
_FAR_LESS_SCATTER, _LEAST_SCATTER = 0.25, 0.5
_WIDE_RANGE = 1.9
_NEARLY_ALL = 0.9
_OTHER_ORDERS = ("amnb", "ambn")


def findings(survey: Survey, site: Site, observed: Floats, used: Flags) -> list[str]:
    """Return notes and warnings on the readings that are ``used``, whose V / I is ``observed``."""
    rows = np.flatnonzero(used)
    rows = rows[:: 1 + len(rows) // _MOST_JUDGED]
    found = _spacing(site)
    if site.shape:
        return found
    values, readings = observed[rows], site.readings[rows]
    found += _resistivity(values * site.geometric_factors[rows])
    found += _fixed_electrodes(survey, survey.readings[~site.excluded])
    found += _sounding(site, readings)
    found += _signs_of_factors(survey, site, used)
    if len(rows) >= _FEWEST_JUDGED:
        misnamed = _misnamed_value(survey, site, rows, values)
        found += misnamed or (_order(site, readings, values) if _is_order_open(survey) else [])
    return found


def reversed_kind(site: Site, negative: Flags, used: Flags) -> list[str]:
    """Return a warning if one kind of array is negative throughout, as a convention would cause."""
    if site.frame.dimension == 3 or site.shape:
        return []
    x = np.r_[site.positions[:, 0], np.nan][site.readings]
    has_four = ~np.isnan(x).any(axis=1)
    sources, receivers = np.sort(x[:, :2], axis=1), np.sort(x[:, 2:], axis=1)
    are_apart = (sources[:, 1] < receivers[:, 0]) | (receivers[:, 1] < sources[:, 0])
    kinds = {
        "whose pairs lie side by side": has_four & are_apart,
        "whose pairs overlap": has_four & ~are_apart,
        "with a remote electrode": ~has_four,
    }
    return [
        warning(
            f"Nearly all of the {count} readings {name} are negative, which looks like another "
            "convention for their sign; --negative flip turns them"
        )
        for name, is_kind in kinds.items()
        if (count := np.count_nonzero(is_kind & used)) >= _FEWEST_JUDGED
        and negative[is_kind & used].mean() > _NEARLY_ALL
    ]


def _spacing(site: Site) -> list[str]:
    spacing = site.spacing
    if _SPACINGS[0] <= spacing <= _SPACINGS[1]:
        return []
    return [
        warning(
            f"The electrodes are {spacing:.3g} m apart. If their positions are not in metres, give "
            "the unit, as in --columns x=x/mm, or other positions with --electrodes"
        )
    ]


def _resistivity(apparent: Floats) -> list[str]:
    sizes = np.abs(apparent[np.isfinite(apparent)])
    if not len(sizes) or _RESISTIVITIES[0] <= np.median(sizes) <= _RESISTIVITIES[1]:
        return []
    return [
        warning(
            f"The median apparent resistivity is {np.median(sizes):.3g} ohm m, which hardly any "
            "ground has. Check the units: --columns gives them, as in u=u/mV,i=i/mA"
        )
    ]


def _fixed_electrodes(survey: Survey, readings: Ints) -> list[str]:
    """Point out an electrode that stays while its partner moves: it may stand for a remote one."""
    found = []
    for role, partner in ((1, 0), (3, 2), (0, 1), (2, 3)):
        own, name = readings[0, role], "ABMN"[role]
        if own == REMOTE or (readings[:, role] != own).any():
            continue
        if len(np.unique(readings[:, partner])) < 4:
            continue
        is_shared = np.count_nonzero(readings == own) > len(readings)
        flag = f"--remote {name.lower() if is_shared and name in 'BN' else own + 1}"
        others = survey.electrodes[np.setdiff1d(readings, [REMOTE, own])]
        gap = np.linalg.norm(others - survey.electrodes[own], axis=1).min()
        note = (
            f"{name} never moves: it is modelled as electrode {own + 1}, {gap:.3g} m from the "
            f"nearest other. If that position only stands for a remote electrode, give {flag}"
        )
        is_near = gap < np.linalg.norm(np.ptp(others, axis=0))
        found.append(warning(note) if is_near else note)
    return found


def _sounding(site: Site, readings: Ints) -> list[str]:
    if len(readings) < 3 or (readings == REMOTE).any():
        return []
    centres = site.positions[readings].reshape(len(readings), 2, 2, -1).mean(axis=2)
    if np.ptp(centres.reshape(2 * len(readings), -1), axis=0).max() > 0.01 * site.longest_array:
        return []
    return [
        warning(
            "All readings have one centre, and one sounding gives no section: read the model only "
            "as layers below that centre. parert sounding finds those layers, and their range"
        )
    ]


def _signs_of_factors(survey: Survey, site: Site, used: Flags) -> list[str]:
    """Point out where the file's signed k has another sign than the positions give."""
    if (
        (given := survey.column("k")) is None
        or survey.measured is not None
        or not (given < 0).any()
    ):
        return []
    count = np.count_nonzero(used & (given * site.geometric_factors < 0))
    note = (
        f"The file's k has another sign than the positions give for {count} reading(s). That of "
        "the positions is used: check them, and the order of the electrodes (--order)"
    )
    return [warning(note)] if count else []


def _misnamed_value(survey: Survey, site: Site, rows: Ints, values: Floats) -> list[str]:
    """Point out resistances that look like apparent resistivities, or the other way round."""
    is_measured = survey.measured is not None
    # A current or an apparent resistivity beside it shows what a resistance is.
    if is_measured and survey.columns.keys() & {"i", "rhoa", "rhoa_instrument"}:
        return []
    factors = site.geometric_factors[rows]
    with np.errstate(all="ignore"):
        apparent = values * factors
        other = values if is_measured else apparent * factors
    lengths = spans(site.positions, site.readings[rows])
    lengths = np.where(np.isfinite(lengths), lengths, 0).max(axis=1)
    # Over layers, rhoa rises at most as fast as the array grows.
    is_too_steep = is_measured and _scatter(apparent) > max(
        1.3 * _scatter(lengths), 2 * _scatter(other)
    )
    if not (_is_far_better(other, apparent) or (is_too_steep and _scatter(apparent) < np.inf)):
        return []
    old, new = ("r", "rhoa") if is_measured else ("rhoa", "r")
    what = "apparent resistivities" if is_measured else "resistances"
    # Layers can give the same: a resistive base raises rhoa as fast as the array grows, and a
    # conductive one lowers it that fast over a few spacings.
    if (not is_too_steep) if is_measured else _scatter(factors) < _WIDE_RANGE:
        change = "rise" if is_measured else "fall"
        return [
            f"The apparent resistivities {change} as fast as the arrays grow, as they do over a "
            f"strong contrast. So would {what} that are misnamed {old}"
        ]
    return [
        warning(
            f"The values, read as {old}, vary far less as {what}. If that is what they are, give "
            f"--columns {old}={new}, or their heading in place of {old}"
        )
    ]


def _is_order_open(survey: Survey) -> bool:
    """Tell whether a wrong order would show, and nothing vouches for this one."""
    is_vouched = survey.format == "ubc" or "rhoa_instrument" in survey.columns
    return survey.measured is not None and not (is_vouched or "order" in survey.read_with)


def _order(site: Site, readings: Ints, values: Floats) -> list[str]:
    """Point out another order of the four columns under which the readings make more sense."""
    apparent = values * half_space_factors(site.positions, site.depths, readings)
    a, b, m, n = readings.T
    gaps = [distances(site.positions, *pair) for pair in ((a, b), (b, m), (m, n), (a, n))]
    with np.errstate(invalid="ignore"):
        in_a_row = gaps[3] > 0.95 * (gaps[0] + gaps[1] + gaps[2])
    # As dipoles, these would lack their signs and be no farther apart than they are long.
    nested = in_a_row & (values > 0) & (gaps[1] < 1.1 * np.minimum(gaps[0], gaps[2]))
    for order in _OTHER_ORDERS:
        reordered = readings[:, [order.index(role) for role in "abmn"]]
        other = values * half_space_factors(site.positions, site.depths, reordered)
        if (order == "amnb" and nested.mean() > _NEARLY_ALL) or _is_far_better(other, apparent):
            if np.mean(other < 0) > 0.5:
                order = order.translate(str.maketrans("ab", "ba"))
            return [
                warning(
                    f"The electrodes may be listed in the order {' '.join(order.upper())}, under "
                    f"which the readings make more sense. If so, give --order {order}; --order "
                    "abmn confirms the file"
                )
            ]
    return []


def _is_far_better(other: Floats, present: Floats) -> bool:
    scatter = _scatter(present)
    return _LEAST_SCATTER < scatter < np.inf and _scatter(other) < _FAR_LESS_SCATTER * scatter


def _scatter(values: Floats) -> float:
    """Return the range of the logarithms, without a tenth at either end."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if len(sizes) < _NEARLY_ALL * len(values):
        return np.inf
    return float(np.ptp(np.percentile(np.log(sizes), [10, 90])))
