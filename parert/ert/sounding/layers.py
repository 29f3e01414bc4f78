"""The layers that explain a sounding, and the other layers that explain it as well.

The unknowns are the logarithms of the resistivities, and then of the thicknesses. The evidence
chooses the number of layers. Their range comes from samples of the posterior, by the ensemble
sampler of ter Braak (2006), because equivalent models lie along long, curved valleys.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from parert.ert.forward.layered import SoundingResponse
from parert.ert.sounding.curves import Curve
from parert.parallel.arrays import Floats

MOST_LAYERS = 7
# The percentiles of the equivalent models that are reported.
RANGE = 0.5, 99.5
# The error of a reading that states none, and the least of one that does.
_USUAL_ERROR, _LEAST_ERROR = 0.03, 0.005
# The errors may be off by a common factor. They count as much as so many readings in its estimate.
_TRUST_IN_ERRORS = 4
# How far ln(rho) is expected from the curve's mean, and ln(thickness) from that of AB/6.
_RESISTIVITY_DEVIATION, _THICKNESS_DEVIATION = 2.0, 1.3
# What a further layer has to add to 2 ln(evidence).
_LAYER_PRICE = 4.0
_WALKERS, _SWEEPS, _KEPT_SWEEPS = 120, 700, 30
_NUDGE = 1e-5


@dataclass(frozen=True, kw_only=True)
class SoundingLayers:
    """The layers under one station.

    Attributes:
        curve: The readings.
        unknowns: Those of the reported model, which is a typical one among the equivalent ones.
        samples: Rows of the unknowns of equivalent models.
        predicted: The reported model's apparent resistivities.
    """

    curve: Curve
    unknowns: Floats
    samples: Floats
    predicted: Floats

    @property
    def rms_misfit(self) -> float:
        """As a fraction."""
        return float(np.sqrt(np.mean(np.log(self.predicted / self.curve.apparent) ** 2)))

    def quantities(self) -> dict[str, Floats]:
        """Return, for the layers that have each, rows of its value, its lowest and its highest."""
        reported, sampled = (_quantities(one) for one in (self.unknowns[None], self.samples))
        found = {}
        for name, values in reported.items():
            low, high = np.percentile(sampled[name], RANGE, axis=0)
            found[name] = np.c_[values[0], np.minimum(low, values[0]), np.maximum(high, values[0])]
        return found


def split(unknowns: Floats) -> tuple[Floats, Floats]:
    """Return the resistivities and the thicknesses, for unknowns along the last axis."""
    count = (unknowns.shape[-1] + 1) // 2
    return np.exp(unknowns[..., :count]), np.exp(unknowns[..., count:])


def fit_sounding(curve: Curve, layers: int | None = None) -> SoundingLayers:
    """Return so many layers, or else the most probable number of them."""
    posterior = _Posterior(curve)
    most = layers or min(MOST_LAYERS, (len(curve.apparent) + 1) // 2)
    fits = [posterior.most_probable([posterior.expected(1)[0]])]
    while len(fits) < most:
        fits.append(posterior.most_probable(posterior.starts_after(fits[-1][1])))
        if not layers and np.argmin([fit[0] for fit in fits]) < len(fits) - 2:
            break
    _, best, curvature = fits[-1] if layers else min(fits, key=lambda fit: fit[0])
    samples = posterior.samples(best, curvature)
    typical = posterior.fitted_near(np.median(samples, axis=0), samples.std(axis=0) / 3)
    predicted = posterior.response(*split(typical[None]))[0]
    return SoundingLayers(curve=curve, unknowns=typical, samples=samples, predicted=predicted)


def _quantities(unknowns: Floats) -> dict[str, Floats]:
    resistivities, thicknesses = split(unknowns)
    return {
        "resistivity": resistivities,
        "thickness": thicknesses,
        "bottom": np.cumsum(thicknesses, axis=1),
    }


class _Posterior:
    """The probability of layers, given a curve. A cost is -2 ln of it."""

    def __init__(self, curve: Curve) -> None:
        self.response = SoundingResponse(curve.distances)
        self._observed = np.log(curve.apparent)
        self._errors = np.where(curve.errors, np.maximum(curve.errors, _LEAST_ERROR), _USUAL_ERROR)
        self._spacings = curve.half_spacings
        self._freedom = len(curve.apparent) + _TRUST_IN_ERRORS

    def expected(self, layers: int) -> tuple[Floats, Floats]:
        """Return the prior mean of each unknown, and its standard deviation."""
        counts = [layers, layers - 1]
        means = self._observed.mean(), np.log(self._spacings / 3).mean()
        deviations = _RESISTIVITY_DEVIATION, _THICKNESS_DEVIATION
        return np.repeat(means, counts), np.repeat(deviations, counts)

    def starts_after(self, fewer: Floats) -> list[Floats]:
        """Return models with one more layer: read from the curve, or by dividing a layer."""
        resistivities, thicknesses = split(fewer)
        order = np.argsort(self._spacings)
        spacings = np.geomspace(
            self._spacings.min(), self._spacings.max(), 2 * len(resistivities) + 1
        )
        read = np.interp(spacings[::2], self._spacings[order], self._observed[order])
        starts = [np.r_[read, np.log(np.diff(spacings[1::2] / 2, prepend=0) + 1e-6)]]
        bottoms = np.cumsum(thicknesses)
        for depth in np.geomspace(spacings[0] / 2, spacings[-1] / 3, 5):
            layer = int(np.searchsorted(bottoms, depth))
            divided = np.log(np.diff(np.insert(bottoms, layer, depth), prepend=0) + 1e-3 * depth)
            for change in (-0.7, 0.7):
                values = np.insert(np.log(resistivities), layer + 1, fewer[layer] + change)
                starts.append(np.r_[values, divided])
        return starts

    def most_probable(self, starts: list[Floats]) -> tuple[float, Floats, Floats]:
        """Return the cost of the number of layers, the best unknowns, and the curvature there."""
        layers = (len(starts[0]) + 1) // 2
        means, deviations = self.expected(layers)
        fits = np.array([self._fitted(start, means, deviations, 1.0)[0] for start in starts])
        best = fits[np.argmin(self._costs(fits))]
        for _ in range(2):
            best, slopes = self._fitted(best, means, deviations, self._noise(best))
        curvature = slopes.T @ slopes
        volume = np.linalg.slogdet(curvature * np.outer(deviations, deviations))[1]
        return self._costs(best[None])[0] + volume + _LAYER_PRICE * layers, best, curvature

    def fitted_near(self, centre: Floats, deviations: Floats) -> Floats:
        """Return unknowns that fit the curve, and differ from some others as little as they can."""
        return self._fitted(centre, centre, deviations, min(self._noise(centre), 1.0))[0]

    def samples(self, best: Floats, curvature: Floats) -> Floats:
        """Return rows of unknowns from the posterior. The same curve gives the same rows."""
        random = np.random.default_rng(0)
        half = _WALKERS // 2
        spread = np.linalg.cholesky(np.linalg.inv(curvature))
        walkers = best + 0.3 * random.standard_normal((2, half, len(best))) @ spread.T
        costs = np.array([self._costs(some) for some in walkers])
        kept = []
        for sweep in range(_SWEEPS):
            for side in (0, 1):
                first, second = walkers[1 - side][random.integers(half, size=(2, half))]
                lengths = np.exp(random.uniform(-3, 0, (half, 1)))
                trials = walkers[side] + lengths * (first - second)
                trial_costs = self._costs(trials)
                is_taken = trial_costs - costs[side] < 2 * random.exponential(size=half)
                walkers[side, is_taken] = trials[is_taken]
                costs[side, is_taken] = trial_costs[is_taken]
            if sweep >= _SWEEPS // 2 and sweep % (_SWEEPS // (2 * _KEPT_SWEEPS)) == 0:
                kept.append(walkers.reshape(_WALKERS, -1).copy())
        return np.vstack(kept)

    def _fitted(
        self, start: Floats, means: Floats, deviations: Floats, noise: float
    ) -> tuple[Floats, Floats]:
        """Return the least squares solution under a prior, and the Jacobian of its terms."""

        def terms(rows: Floats) -> Floats:
            return np.c_[self._residuals(rows) / noise, (rows - means) / deviations]

        def slopes(unknowns: Floats) -> Floats:
            nudged = terms(unknowns + _NUDGE * np.eye(len(start) + 1, len(start), -1))
            return (nudged[1:] - nudged[0]).T / _NUDGE

        found = least_squares(
            lambda one: terms(one[None])[0], start, slopes, ftol=1e-4, max_nfev=60
        )
        return found.x, found.jac

    def _residuals(self, rows: Floats) -> Floats:
        predicted = self.response(*split(np.clip(rows, -30, 30)))
        return (np.log(np.maximum(predicted, 1e-30)) - self._observed) / self._errors

    def _noise(self, unknowns: Floats) -> float:
        """Return the factor on the errors that a model's misses suggest."""
        squares = np.sum(self._residuals(unknowns[None]) ** 2)
        return float(np.sqrt((squares + _TRUST_IN_ERRORS) / self._freedom))

    def _costs(self, rows: Floats) -> Floats:
        """Return the cost of each row, with the factor on the errors integrated out."""
        means, deviations = self.expected((rows.shape[1] + 1) // 2)
        squares = np.sum(self._residuals(rows) ** 2, axis=1) + _TRUST_IN_ERRORS
        costs: Floats = self._freedom * np.log(squares)
        return costs + np.sum(((rows - means) / deviations) ** 2, axis=1)
