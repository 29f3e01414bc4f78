"""The data of some consecutive frames, and what is estimated from them.

A datum is its prediction, plus an offset that all its frames share, plus noise. Arrays of data
are (M, frames) and whole on every rank. Arrays of parameters are (a rank's parameters, frames).
"""

from dataclasses import dataclass, replace

import numpy as np

from parert.inverse.series.time_prior import TimePrior, usual_variance
from parert.parallel.arrays import Flags, Floats, Ints

# The count of an offset of which nothing is known beforehand.
UNKNOWN = 0.1


@dataclass(frozen=True, kw_only=True)
class Offsets:
    """What the earlier frames say of each datum's offset.

    Attributes:
        values: The mean of what their models missed it by.
        counts: How many frames that is the mean of, or UNKNOWN.
    """

    values: Floats
    counts: Floats

    @property
    def usual_count(self) -> float:
        """The median of the counts, and at least 1."""
        return max(float(np.median(self.counts)), 1.0)

    @property
    def firm_counts(self) -> Floats:
        """The counts for a step. Offsets that count less have been moved to where they fit."""
        return np.maximum(self.counts, self.usual_count)

    def updated(self, misses: Floats, weights: Floats) -> "Offsets":
        """Return the offsets after more frames' misses. An ordinary datum has a weight of 1."""
        counts = self.counts + weights.sum(axis=1)
        sums = self.counts * self.values + np.sum(weights * np.nan_to_num(misses), axis=1)
        return Offsets(values=sums / counts, counts=counts)


@dataclass(frozen=True, kw_only=True)
class Window:
    """The data of a window, and what earlier frames have left for it.

    Attributes:
        observed: The data, with NaN for those that a frame lacks.
        gained: How the data have changed since the series began, without the part that any model
            predicts exactly.
        stated: The stated errors of the data, of which only the proportions count.
        shapes: Columns of variances, of which a datum's noise has any multiples, (M, k).
        offsets: What the frames before say of each datum's offset.
        anchor: The change of the frame before the first.
        intervals: The time before each frame, as a multiple of the usual one.
        sensors: The numbers of each datum's sensors, or -1, if faulty ones are to be sought.
        is_ruled_out: Which data are outliers whatever the model.
        is_suspect: Which start as outliers, until a fit to the others clears them.
        first_factors: A first guess at each frame's noise, as a multiple of the usual.
    """

    observed: Floats
    gained: Floats
    stated: Floats
    shapes: Floats
    offsets: Offsets
    anchor: Floats
    intervals: Floats
    sensors: Ints | None = None
    is_ruled_out: Flags | bool = False
    is_suspect: Flags | bool = False
    first_factors: Floats | float = 1.0

    def without(self, effects: Floats) -> "Window":
        """Return the window with something that is no change of the model taken from its data."""
        return replace(self, observed=self.observed - effects, gained=self.gained - effects)

    def with_credible_gains(self, misses: Floats, factor: float) -> "Window":
        """Return the window with no gain above a multiple of that of a model with these misses.

        An outlier would otherwise pass for a large change, and get the errors that excuse it.
        """
        most = factor * np.abs(self.gained - misses + self.offsets.values[:, None])
        return replace(self, gained=np.clip(self.gained, -most, most))

    @property
    def distortion_shape(self) -> Floats:
        """What the errors that large changes add are in proportion to."""
        gained = np.abs(np.nan_to_num(self.gained))
        return gained * np.minimum(gained, 1)


@dataclass(frozen=True, kw_only=True)
class Coupling:
    """What the user has decided about a series.

    Attributes:
        weight: Over how many usual intervals a change lasts, or None for the data to choose it.
        is_abrupt: Whether some intervals may have far more change than others.
        noise: The standard deviation of every datum, or None for the data to choose it.
        sign: 1 or -1 if every change has that sign, 0 if both are welcome, or None if unknown.
    """

    weight: float | None = None
    is_abrupt: bool = False
    noise: float | None = None
    sign: int | None = None


@dataclass(frozen=True, kw_only=True)
class SeriesEstimates:
    """What the data have chosen.

    Attributes:
        errors: The noise of each datum in an ordinary frame, (M,).
        factors: The noise in each frame, as a multiple of ``errors``, (M, frames).
        distortions: The errors that large changes add to that.
        is_sound: Which data are there, and no outliers.
        offsets: The window's offsets. Any that its frames contradict count as UNKNOWN.
        prior: The coupling in time.
        beta: The regulariser's weight beside residuals that are divided by their noise.
        is_held: Whether the misfit has kept the noise above what the data asked for.
        peak: The highest peak of the changes that any step was focused on.
        image_odds: By how much 2 ln(evidence) favours the mirror image of each frame's change over
            the preferred place, once those have been compared.
    """

    errors: Floats
    factors: Floats
    distortions: Floats
    is_sound: Flags
    offsets: Offsets
    prior: TimePrior
    beta: float
    is_held: bool = True
    peak: float = 0.0
    image_odds: Floats | None = None

    @property
    def noise(self) -> Floats:
        """The standard deviation of every datum in every frame."""
        noise: Floats = np.hypot(self.errors[:, None] * self.factors, self.distortions)
        return noise

    @property
    def weights(self) -> Floats:
        """How much each datum counts, as a part of what it would in an ordinary frame."""
        return self.is_sound * (self.errors[:, None] / self.noise) ** 2

    @property
    def frame_beta(self) -> float:
        """The weight of the prior that a usual frame has by itself."""
        return self.beta / float(np.mean(self.prior.covariance.diagonal()))

    def residuals(self, misses: Floats) -> Floats:
        """Return observed less predicted without the best offsets, in units of the noise."""
        offsets = self.offsets.updated(misses, self.weights).values
        return (misses - offsets[:, None]) / self.noise

    def needed_betas(self, units: Floats) -> tuple[float, float]:
        """Return the betas of the strongest pattern in time, and of a middle one.

        They are for a G whose rows are divided by ``units``.
        """
        variances = self.prior.patterns(self.offsets.usual_count)[0]
        beta = self.beta * float(np.percentile(self.errors / units, 25)) ** 2
        return beta / variances[-1], beta / usual_variance(variances)

    def with_least_noise(self, least: float) -> "SeriesEstimates":
        """Return the estimates with no error below ``least``."""
        return replace(self, errors=np.maximum(self.errors, least))
