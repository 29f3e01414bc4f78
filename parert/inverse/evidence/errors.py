"""The error of each datum, estimated from how well all the other data predict it.

Errors here are in the data's own terms: fractions for a logarithmic misfit.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import scipy.optimize

from parert.inverse.problem.reweighting import SIGMAS_PER_MEDIAN, soft_cutoff
from parert.inverse.problem.tuning import Tuning
from parert.parallel.arrays import Flags, Floats, Ints

# A datum that counts less than this part of a sound one is called an outlier.
OUTLIER_WEIGHT = 1 / (1 + Tuning.outlier_sigmas**2 / 2)


@dataclass(frozen=True, kw_only=True)
class NoiseModel:
    """What is known of the errors beforehand.

    Attributes:
        least: A positive lower limit for each datum.
        shapes: Columns of variances, of which the data may have any multiples besides, (M, k).
        sensors: The sensors that each datum depends on, from 0, or -1 for none, (M, any).
        is_known: The data whose error is exactly ``least``, and which are never outliers.
        is_exempt: Other data that are no outliers for now.
        has_relative_part: Whether the squares of each step's predictions are a further shape. Those
            of the observed data would let every datum explain itself away as noise.
    """

    least: Floats
    shapes: Floats
    sensors: Ints
    is_known: Flags
    is_exempt: Flags | bool = False
    has_relative_part: bool = False

    def at(self, rows: Ints) -> "NoiseModel":
        """Return the model for the data in another order."""
        by_datum = ("least", "shapes", "sensors", "is_known")
        return replace(self, **{name: getattr(self, name)[rows] for name in by_datum})


@dataclass(frozen=True)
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

    def at_lowest_level(self, model: NoiseModel) -> "Errors":
        """Return errors of the same proportions, as low as a noise model allows."""
        lowered = self.times(
            float(np.median((model.least / self.ordinary)[~model.is_known])), model
        )
        return replace(lowered, ordinary=np.maximum(lowered.ordinary, model.least))


def shared_misses(sensors: Ints, signs: Floats, tuning: Tuning) -> Flags:
    """Return the gross misses that the other data of all their sensors share.

    ``signs`` is 1 or -1 for a gross miss, and else 0. Outliers and faulty sensors give scattered
    misses. Shared ones are what a model gives that is still far from the truth.
    """
    shared = np.zeros(len(signs), dtype=bool)
    numbers = sensors.ravel() + 1
    for missed in (signs > 0, signs < 0):
        sums = np.bincount(numbers, np.repeat(missed, sensors.shape[1]))
        shares = sums / np.maximum(np.bincount(numbers), 1)
        shares[0] = 1
        enough = np.clip(3 * missed.mean(), *tuning.shared_miss_limits)
        shared |= missed & (shares[sensors + 1].min(axis=1) >= enough)
    return shared


def revise_errors(
    errors: Errors, model: NoiseModel, residual: Floats, leverages: Floats, tuning: Tuning
) -> Errors:
    """Return better errors, from how far a fit without each datum would miss it.

    Args:
        errors: The errors with which the data were fitted.
        model: What is known of the errors beforehand.
        residual: What that fit leaves of each datum, in the data's own terms.
        leverages: The part of each datum that its own fitted value follows.
        tuning: What makes an outlier, and what a faulty sensor.
    """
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
    sparseness = np.median((uncertain / errors.ordinary**2)[free])
    doubt = np.clip(2 * sparseness**2, 1, tuning.most_sparse_doubt)
    sigmas *= np.sqrt(expected / (expected + (doubt - 1) * uncertain))
    sigmas *= np.logical_not(model.is_exempt)
    sound = soft_cutoff(sigmas / tuning.outlier_sigmas)
    excess = (1 - sound) * misses**2

    faulty = faulty_sensors(model.sensors[free], sigmas[free], tuning)
    for sensor in faulty:
        its = (model.sensors == sensor).any(axis=1)
        scatter = SIGMAS_PER_MEDIAN * np.median(np.abs(misses[its]))
        excess[its] = np.maximum(excess[its], scatter**2)
        sound[its] = 0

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


def faulty_sensors(sensors: Ints, sigmas: Floats, tuning: Tuning) -> Ints:
    """Take out the worst sensor in turn, so that its neighbours are not blamed for its data."""
    squares = np.minimum(sigmas**2, tuning.most_sensor_square)
    left = np.ones(len(sigmas), dtype=bool)
    faulty = []
    while left.mean() > 0.5:
        numbers = sensors[left].ravel() + 1
        counts = np.bincount(numbers)
        sums = np.bincount(numbers, np.repeat(squares[left], sensors.shape[1]))
        means = np.where(counts >= tuning.fewest_sensor_data, sums / np.maximum(counts, 1), 0)
        means[0] = 0
        worst = int(np.argmax(means))
        left &= (sensors != worst - 1).all(axis=1)
        if not left.any() or means[worst] < tuning.faulty_mean_square * max(
            1, squares[left].mean()
        ):
            break
        faulty.append(worst - 1)
    return np.array(sorted(faulty), dtype=int)
