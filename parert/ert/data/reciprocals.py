"""Repeated and reciprocal readings: their means, and the errors that they show."""

from dataclasses import dataclass

import numpy as np

from parert.inverse.problem.reweighting import SIGMAS_PER_MEDIAN
from parert.parallel.arrays import Flags, Floats, Ints, distinct_rows

# A fit needs this many pairs, and they must be this part of all readings to speak for them.
_FEWEST_PAIRS, _LEAST_SHARE = 20, 0.1
_PAIRS_PER_BIN, _MOST_BINS = 10, 15


@dataclass(frozen=True)
class ErrorModel:
    """The standard deviation of normal minus reciprocal: ``ohm + fraction * |R|``."""

    ohm: float
    fraction: float
    pairs: int

    def __str__(self) -> str:
        return (
            f"{100 * self.fraction:.2g}% + {self.ohm:.2g} ohm, from {self.pairs} reciprocal pairs"
        )

    def relative(self, resistances: Floats) -> Floats:
        """Return it as a fraction of each resistance."""
        return self.fraction + self.ohm / np.abs(resistances)


@dataclass(frozen=True)
class Merged:
    """Readings grouped by their four electrodes. A group has the polarity of its first reading.

    Attributes:
        first: The first reading of each group.
        group: That of each reading.
        is_reciprocal: Whether a reading has the pairs of its group's first the other way round.
        values: The mean of the medians of the two directions.
        differences: Normal minus reciprocal, or NaN.
        spreads: The larger of that and the range of the repeats, as a part of the value.
    """

    first: Ints
    group: Ints
    is_reciprocal: Flags
    values: Floats
    differences: Floats
    spreads: Floats

    @classmethod
    def of(cls, readings: Ints, values: Floats) -> "Merged":
        """Group readings whose values are finite."""
        first, group, swapped, signs = grouped(readings)
        is_reciprocal = swapped != swapped[first][group]
        values = values * signs * signs[first][group]
        sides = 2 * group + is_reciprocal
        ordered = np.r_[values[np.lexsort((values, sides))], np.nan]
        counts = np.bincount(sides, minlength=2 * len(first))
        starts = np.cumsum(counts) - counts

        def at(ranks: Ints) -> Floats:
            return ordered[np.where(counts > 0, starts + ranks, -1)].reshape(-1, 2)

        medians = at((counts - 1) // 2) / 2 + at(counts // 2) / 2
        # Of four repeats or more, the extremes count as little as they do in the median.
        trimmed = counts // 4
        ranges = np.fmax.reduce(at(counts - 1 - trimmed) - at(trimmed), axis=1)
        means, differences = np.nanmean(medians, axis=1), medians[:, 0] - medians[:, 1]
        with np.errstate(all="ignore"):
            spreads = np.fmax(np.abs(differences), ranges) / np.abs(means)
        return cls(first, group, is_reciprocal, means, differences, spreads)

    def error_model(self) -> ErrorModel | None:
        """Fit the robust scatter in bins of |R|, if there are enough reciprocals."""
        return error_model(self.values, self.differences)


def error_model(values: Floats, differences: Floats) -> ErrorModel | None:
    """Return that of resistances and their normal minus reciprocal, or None for too few."""
    paired = np.flatnonzero(np.isfinite(differences) & (values != 0))
    if len(paired) < max(_FEWEST_PAIRS, _LEAST_SHARE * len(values)):
        return None
    # Imported late: it is large, and most surveys have no reciprocals.
    from scipy.optimize import nnls

    paired = paired[np.argsort(np.abs(values[paired]))]
    bins = np.array_split(paired, min(len(paired) // _PAIRS_PER_BIN, _MOST_BINS))
    sizes, scatter = (
        np.array([np.median(np.abs(quantity[rows])) for rows in bins])
        for quantity in (values, SIGMAS_PER_MEDIAN * differences)
    )
    # Each bin counts by its relative miss.
    weights = 1 / np.maximum(scatter, 1e-5 * sizes)
    ohm, fraction = nnls(np.c_[weights, weights * sizes], weights * scatter)[0]
    return ErrorModel(float(ohm), float(fraction), len(paired))


def scatter_of_repeats(readings: Ints, observed: Floats, errors: Floats) -> float:
    """Return the chi2 that repeats and reciprocals alone cause."""
    which = grouped(readings)[1]
    logarithms, weights = np.log(np.abs(observed)), errors**-2.0
    means = np.bincount(which, weights * logarithms) / np.bincount(which, weights)
    return float(np.mean(weights * (logarithms - means[which]) ** 2))


def grouped(readings: Ints) -> tuple[Ints, Ints, Flags, Ints]:
    """Return the groups, and whether each reading's pairs and polarity are the other way round."""
    pairs = readings.reshape(-1, 2, 2) + 1
    signs = np.sign(pairs[..., 1] - pairs[..., 0]).prod(axis=1)
    pairs = np.sort(pairs, axis=2)
    swapped = pairs[:, 0, 1] > pairs[:, 1, 1]
    pairs[swapped] = pairs[swapped, ::-1]
    return *distinct_rows(pairs.reshape(-1, 4)), swapped, signs
