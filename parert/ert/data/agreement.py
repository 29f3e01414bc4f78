"""Whether files agree with one another, and each with itself."""

import hashlib
from collections.abc import Mapping, Sequence
from itertools import combinations
from pathlib import Path

import numpy as np

from parert.ert.data.reciprocals import grouped
from parert.ert.survey.notes import warning
from parert.ert.survey.survey import REMOTE, Survey, surface_factors
from parert.parallel.arrays import Ints

# As logarithms: repeats of one line differ by less, and so do the medians of two arrays on it.
_READINGS_DIFFER, _MEDIANS_DIFFER = np.log(1.15), np.log(2.0)
_FEWEST_SHARED = 3
# So many different values agree by no accident.
_FEWEST_COPIED = 5
_MOST_COMPARED = 20_000
# Files are of no one site if together they span this multiple of the sum of their own lengths.
_FAR_APART = 20.0
_ADVICE = (
    "If they are different lines, give --electrodes once for each; if they are different times, "
    "use timelapse"
)


def distance_of_files(survey: Survey, counts: Mapping[str, int]) -> list[str]:
    """Return a warning if the files of a joined survey lie too far apart to be of one site."""

    def extent(readings: Ints) -> float:
        used = np.setdiff1d(readings, [REMOTE])
        return float(np.linalg.norm(np.ptp(survey.electrodes[used], axis=0))) if len(used) else 0

    whole = extent(survey.readings)
    lengths = [extent(survey.readings[rows]) for rows in _rows(counts).values()]
    if not whole > _FAR_APART * sum(lengths):
        return []
    return [
        warning(
            f"The files spread over {whole:,.0f} m, though none is longer than "
            f"{max(lengths):.4g} m. Check that all have the same coordinate system"
        )
    ]


def values_digest(survey: Survey) -> bytes | None:
    """Return what only a copy of a survey shares with it, if it has enough different values."""
    values = survey.column("rhoa") if survey.measured is None else survey.measured
    if values is None or len(np.unique(values)) < _FEWEST_COPIED:
        return None
    return hashlib.sha256(np.sort(values).tobytes()).digest()


def copies_among(sources: Sequence[str], digests: Sequence[bytes | None]) -> list[str]:
    """Return a warning for files that have the ``values_digest`` of an earlier one."""
    first_with: dict[bytes, int] = {}
    pairs = []
    for number, digest in enumerate(digests):
        if digest and (first := first_with.setdefault(digest, number)) != number:
            names = (f"{at + 1} ({Path(sources[at]).name})" for at in (first, number))
            pairs.append(" and ".join(names).replace(" ()", ""))
    if not pairs:
        return []
    more = f" (and {len(pairs) - 1} more pairs of files)" * (len(pairs) > 1)
    return [warning(f"The files {pairs[0]} have exactly the same values{more}: is one a copy?")]


def _rows(counts: Mapping[str, int]) -> dict[str, Ints]:
    """Return the rows that each file has in the joined survey."""
    ends = np.cumsum(list(counts.values()))
    return dict(zip(counts, np.split(np.arange(ends[-1]), ends[:-1]), strict=True))


def disagreement_of_files(survey: Survey, counts: Mapping[str, int]) -> list[str]:
    """Return warnings about the files of a joined survey, given with their numbers of readings."""
    if not survey.has_values:
        return []
    factors = surface_factors(survey.electrodes, survey.readings)
    with np.errstate(all="ignore"):
        logarithms = np.log(np.abs(survey.resistances_with(factors) * factors))
    groups = grouped(survey.readings)[1]
    rows_of = {name: rows[np.isfinite(logarithms[rows])] for name, rows in _rows(counts).items()}
    used = {name: np.unique(survey.readings[rows]) for name, rows in rows_of.items()}
    findings = []
    for first, second in combinations(counts, 2):
        common = np.intersect1d(used[first], used[second])
        if 2 * len(common) <= min(len(used[first]), len(used[second])):
            continue
        ours, theirs = (logarithms[rows_of[name]] for name in (first, second))
        shared, here, there = np.intersect1d(
            groups[rows_of[first]], groups[rows_of[second]], return_indices=True
        )
        files = f"The files {first} and {second} disagree"
        if len(shared) >= _FEWEST_SHARED:
            if (gap := np.median(np.abs(ours[here] - theirs[there]))) > _READINGS_DIFFER:
                findings.append(
                    f"{files}: {len(shared)} readings on the same electrodes differ by a factor of "
                    f"{np.exp(gap):.3g} in the median"
                )
        elif (gap := abs(np.median(ours) - np.median(theirs))) > _MEDIANS_DIFFER:
            findings.append(
                f"{files}: on the same electrodes, their median apparent resistivities differ by "
                f"a factor of {np.exp(gap):.3g}"
            )
    more = f" (and {len(findings) - 1} more pairs of files)" * (len(findings) > 1)
    return [warning(f"{findings[0]}{more}. {_ADVICE}")] if findings else []


def disagreement_with_own_rhoa(survey: Survey) -> list[str]:
    """Return a warning if V / I and the file's positions do not give the file's own rhoa."""
    own = survey.column("rhoa_instrument")
    own = survey.column("rhoa") if own is None else own
    if own is None or (measured := survey.measured) is None:
        return []
    some = slice(None, None, 1 + len(own) // _MOST_COMPARED)
    # Under topography or in a borehole, the file's factor may rightly be another than ours.
    is_level = not np.ptp(survey.electrodes[:, 2])
    factors = [surface_factors(survey.electrodes, survey.readings[some])] if is_level else []
    factors += [] if (given := survey.column("k")) is None else [given[some]]
    with np.errstate(all="ignore"):
        logarithms = [np.log(np.abs(own[some] / (one * measured[some]))) for one in factors]
    gaps = [
        np.median(np.abs(one[np.isfinite(one)])) for one in logarithms if np.isfinite(one).any()
    ]
    if not gaps or min(gaps) < _READINGS_DIFFER:
        return []
    return [
        warning(
            f"The file's own apparent resistivities differ from V / I times the geometric factor, "
            f"by a factor of {np.exp(min(gaps)):.3g} in the median. V / I is used: check the units "
            "(--columns), the positions (--electrodes) and the order of the electrodes (--order)"
        )
    ]
