"""The step of all frames, by conjugate gradients on the covariance of their data.

Its block for the frames s and t is K_st J_s S^-1 J_t^T / beta, plus that of the noise and the
offsets. If all frames were alike, the patterns in time and the eigenvectors of G would make it
diagonal. They are not, so the preconditioner first whitens each frame by its own G, noise and
missing data, and only takes the correlation between frames from the middle one. The iterations
then depend little on the number of frames, on their differences or on beta.
"""

from functools import partial

import numpy as np

from parert.inverse.problem.covariance import Covariance
from parert.inverse.problem.thinned import Thinned
from parert.inverse.series.choice import frame_signal, needed_beta, usual_variance
from parert.inverse.series.frames import Frames
from parert.inverse.series.window import SeriesEstimates
from parert.parallel.arrays import Floats
from parert.parallel.errors import SolveError, fail_together

_MOST_ITERATIONS = 1000
# Missing data are filled in by inner conjugate gradients, to this part of their first residual.
_FILLED, _MOST_FILLINGS = 0.1, 10


class SeriesCapacitance:
    """The covariance C of all data of a window. Every method is collective.

    Arrays of data are (M, frames), not divided by their errors, and 0 where they are not sound.

    Args:
        frames: The window's frames, and the groups that share them out.
        jacobians: The J of each of this group's frames.
        units: What their rows are divided by.
        found: The noise and the prior in time.
        covariance: S^-1.

    Attributes:
        middle_signal: G for the middle frame. Only that frame's group has it.
    """

    def __init__(
        self,
        frames: Frames,
        jacobians: dict[int, Thinned],
        units: Floats,
        found: SeriesEstimates,
        covariance: Covariance,
    ) -> None:
        self._frames, self._jacobians, self._units, self._found = frames, jacobians, units, found
        self._covariance, self._noise = covariance, found.noise
        self._scales = found.is_sound / self._noise
        self._variances, self._patterns = found.prior.patterns(found.offsets.usual_count)
        self._usual = usual_variance(self._variances)
        least_beta, beta = map(frames.grid.agree, needed_beta(found, units))
        self._spectra, last = {}, None
        with fail_together(frames.grid.world, SolveError):
            for frame, jacobian in jacobians.items():
                if jacobian is not last:
                    signal, last = frame_signal(jacobian, covariance, units), jacobian
                    signal.grow_for(beta)
                self._spectra[frame] = signal.spectrum(units * self._scales[:, frame])
                if frame == frames.middle:
                    signal.grow_for(least_beta)
                    self.middle_signal = signal
                    self._shared = signal.spectrum(units / np.median(self._noise, axis=1))

    def changes(self, weights: Floats) -> Floats:
        """Return K S^-1 J^T y / beta. For y = C^-1 d, those fit d."""
        scaled, found = weights * self._units[:, None], self._found
        sources = self._frames.columns(
            self._frames.regulariser.size, lambda at: self._jacobians[at].rmatvec(scaled[:, at])
        )
        return self._covariance.times(sources @ found.prior.covariance / found.beta)

    def responses(self, changes: Floats) -> Floats:
        """Return each frame's J times its change."""
        return self._units[:, None] * self._frames.columns(
            len(self._units),
            lambda frame: self._jacobians[frame].matvec(changes[:, frame]),
        )

    def solve(self, data: Floats, enough: float) -> tuple[Floats, int]:
        """Return C^-1 d and the iterations. The rms of what is left is ``enough`` of the noise."""
        agree, limit = self._frames.grid.agree, enough * np.sqrt(self._found.is_sound.sum())
        solution, direction, image = np.zeros((3, *data.shape))
        rest, curvature = data.copy(), np.inf
        for iterations in range(_MOST_ITERATIONS):
            if agree(np.linalg.norm(self._scales * rest) - limit) <= 0:
                return solution, iterations
            whitened = self._whitened(self._scales * rest)
            new = self._frames.from_middle(partial(self._decorrelated, whitened))
            new = self._scales * self._whitened(new)
            # This form allows a preconditioner that is not quite linear.
            direction = new - agree(np.sum(new * image) / curvature) * direction
            image = self._times(direction)
            curvature = agree(np.sum(direction * image))
            length = agree(np.sum(direction * rest)) / curvature
            solution += length * direction
            rest -= length * image
        raise SolveError(
            f"conjugate gradients on the series did not converge in {_MOST_ITERATIONS} iterations"
        )

    def _times(self, weights: Floats) -> Floats:
        found = self._found
        shared = (weights.sum(axis=1) / found.offsets.firm_counts)[:, None]
        noise = self._noise**2 * weights + found.errors[:, None] ** 2 * shared
        product: Floats = found.is_sound * (noise + self.responses(self.changes(weights)))
        return product

    def _whitened(self, data: Floats) -> Floats:
        """Multiply each frame by (I + G / beta)^-1/2, for the usual variance in time."""

        def whitened(frame: int) -> Floats:
            spectrum, column = self._spectra[frame], data[:, frame, None]
            ratio = self._usual / self._found.beta
            roots = np.sqrt(1 + ratio * spectrum.values[:, None])
            gains = ratio / (roots * (1 + roots))
            return (column - spectrum.times(gains * spectrum.project(column)))[:, 0]

        return self._frames.columns(len(data), whitened)

    def _decorrelated(self, data: Floats) -> Floats:
        """Multiply by the inverse of the correlation in time of the whitened data that are sound.

        That is the product for all data, once the others are filled in so that theirs vanishes.
        """
        spectrum, variances, beta = self._shared, self._variances, self._found.beta
        gains = (self._usual - variances) / (beta + np.outer(spectrum.values, variances))
        agree, is_missing = spectrum.grid.agree, ~self._found.is_sound

        def times(block: Floats) -> Floats:
            turned = block @ self._patterns
            return (turned + spectrum.times(gains * spectrum.project(turned))) @ self._patterns.T

        product, direction, last = times(data), np.zeros(data.shape), np.inf
        enough = _FILLED**2 * np.sum(product[is_missing] ** 2)
        for _ in range(_MOST_FILLINGS):
            square = agree(np.sum(product[is_missing] ** 2))
            if agree(square - enough) <= 0:
                break
            direction, last = square / last * direction - is_missing * product, square
            image = times(direction)
            product += square / agree(np.sum(direction * image)) * image
        return product * self._found.is_sound
