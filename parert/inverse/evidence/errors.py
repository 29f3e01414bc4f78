"""The error of each datum, estimated from how well all the other data predict it.

Errors here are in the data's own terms: fractions for a logarithmic misfit.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import scipy.optimize

from parert.inverse.problem.reweighting import SIGMAS_PER_MEDIAN, soft_cutoff
from parert.parallel.arrays import Flags, Floats, Ints

# A datum that the others miss by this many deviations is as likely an outlier as not.
OUTLIER_SIGMAS = 3.5
# A datum that counts less than this part of a sound one is called an outlier.
OUTLIER_WEIGHT = 1 / (1 + OUTLIER_SIGMAS**2 / 2)
# A sensor is faulty if the squared misses of its data, each counted up to the first number,
# have a mean above the second, and that many times the mean of the other data.
_MOST_SQUARE, _FAULTY_MEAN = 16.0, 4.0
_FEWEST_DATA = 8
# A miss is shared if this part of the data of each of its sensors miss in the same way: three
# times their part of all the data, within these limits.
_SHARED = (0.08, 0.25)


@dataclass(frozen=True, kw_only=True)
class NoiseModel:
    """What is known of the errors beforehand.

    Attributes:
        least: A positive lower limit for each datum.
        shapes: Columns of variances, of which the data may have any multiples besides, (M, k).
        sensors: The sensors that each datum depends on, from 0, or -1 for none, (M, any).
        is_known: The data whose error is exactly ``least``, and which are never outliers.
        is_spared: Other data that are no outliers for now.
        has_relative_part: Whether the squares of each step's predictions are a further shape. Those
            of the observed data would let every datum explain itself away as noise.
    """

    least: Floats
    shapes: Floats
    sensors: Ints
    is_known: Flags
    is_spared: Flags | bool = False
    has_relative_part: bool = False


@dataclass(frozen=True, kw_only=True)
class Errors:
    """The estimated error of each datum.

    Attributes:
        ordinary: The error that each datum has if it is sound.
        inflation: The factor on that for outliers, and for the data of faulty sensors.
        faulty: The numbers of the faulty sensors.
    """

    ordinary: Floats
    inflation: Floats
    faulty: Ints = field(default_factory=lambda: np.empty(0, dtype=int))

    @property
    def effective(self) -> Floats:
        """The errors by which the data are weighted."""
        return self.ordinary * self.inflation

    @property
    def outliers(self) -> Flags:
        """The data that count far less than sound ones would."""
        return self.inflation**-2 < OUTLIER_WEIGHT

    def times(self, factor: float, model: NoiseModel) -> "Errors":
        """Return the errors multiplied by a factor, except those that the model knows."""
        return replace(self, ordinary=np.where(model.is_known, 1, factor) * self.ordinary)


def shared_misses(sensors: Ints, signs: Floats) -> Flags:
    """Return the gross misses that the other data of all their sensors share.

    ``signs`` is 1 or -1 for a gross miss, and else 0. Outliers and faulty sensors give scattered
    misses. Shared ones are what a model gives that is still far from the truth.
    """
    shared, numbers = np.zeros(len(signs), dtype=bool), sensors.ravel() + 1
    for missed in (signs > 0, signs < 0):
        sums = np.bincount(numbers, np.repeat(missed, sensors.shape[1]))
        shares = sums / np.maximum(np.bincount(numbers), 1)
        shares[0] = 1
        shared |= missed & (shares[sensors + 1].min(axis=1) >= np.clip(3 * missed.mean(), *_SHARED))
    return shared


def revise_errors(errors: Errors, model: NoiseModel, residual: Floats, leverages: Floats) -> Errors:
    """Return better errors, given the residuals and the leverages of a fit with these."""
    free = ~model.is_known
    leverages = np.clip(leverages, 0, 0.999)
    # How far a fit without each datum would miss it, and the variance of that fit's own value.
    misses = residual / (1 - leverages)
    uncertain = errors.effective**2 * leverages / (1 - leverages)
    expected = uncertain + errors.ordinary**2
    sigmas = np.where(free, np.abs(misses) / np.sqrt(expected), 0)
    # Outliers that are not yet found inflate the errors, but not the median miss.
    least_spread = np.median((model.least / errors.ordinary)[free])
    sigmas /= max(SIGMAS_PER_MEDIAN * np.median(sigmas[free]), least_spread)
    sigmas *= np.logical_not(model.is_spared)
    sound = soft_cutoff(sigmas / OUTLIER_SIGMAS)
    excess = (1 - sound) * misses**2

    faulty = _faulty_sensors(model.sensors[free], sigmas[free])
    for sensor in faulty:
        its = (model.sensors == sensor).any(axis=1)
        scatter = SIGMAS_PER_MEDIAN * np.median(np.abs(misses[its]))
        excess[its], sound[its] = np.maximum(excess[its], scatter**2), 0

    # Fisher's scoring for the multiples of the shapes.
    weights = free * np.sqrt(sound) / expected
    unexplained = weights * (misses**2 - uncertain - model.least**2)
    multiples = fit_nonnegative(weights[:, None] * model.shapes, unexplained)
    variances = model.least**2 + free * (model.shapes @ multiples)
    inflation = np.sqrt(1 + excess / variances)
    return Errors(ordinary=np.sqrt(variances), inflation=inflation, faulty=faulty)


def fit_nonnegative(columns: Floats, values: Floats) -> Floats:
    """Return the multiples, none negative, of columns of any scales that fit the values best."""
    norms = np.linalg.norm(columns, axis=0) + np.finfo(float).tiny
    multiples: Floats = scipy.optimize.nnls(columns / norms, values)[0] / norms
    return multiples


def _faulty_sensors(sensors: Ints, sigmas: Floats) -> Ints:
    """Take out the worst sensor in turn, so that its neighbours are not blamed for its data."""
    squares, left = np.minimum(sigmas**2, _MOST_SQUARE), np.ones(len(sigmas), dtype=bool)
    faulty = []
    while left.mean() > 0.5:
        numbers = sensors[left].ravel() + 1
        counts = np.bincount(numbers)
        sums = np.bincount(numbers, np.repeat(squares[left], sensors.shape[1]))
        means = np.where(counts >= _FEWEST_DATA, sums / np.maximum(counts, 1), 0)
        means[0] = 0
        worst = int(np.argmax(means))
        left &= (sensors != worst - 1).all(axis=1)
        if not left.any() or means[worst] < _FAULTY_MEAN * max(1.0, float(squares[left].mean())):
            break
        faulty.append(worst - 1)
    return np.array(sorted(faulty), dtype=int)


def part_of_errors(changes: Floats, errors: Floats | float, most: float = OUTLIER_SIGMAS) -> float:
    """Return the root mean square of changes over their errors, each counted up to ``most``."""
    return float(np.sqrt(np.mean(np.minimum(np.abs(changes) / errors, most) ** 2)))
