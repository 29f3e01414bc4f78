"""The step of all frames, by conjugate gradients on the covariance of their data.

Its block for the frames s and t is K_st J_s S^-1 J_t^T / beta, plus that of the noise and the
offsets. If all frames were alike, the patterns in time and the eigenvectors of G would make it
diagonal. They are not, so the preconditioner first whitens each frame by its own G, noise and
missing data, and only takes the correlation between frames from the middle one. The iterations
then depend little on the number of frames, on their differences or on beta.
"""

import numpy as np

from parert.inverse.evidence.signal import Signal
from parert.inverse.problem.covariance import Covariance
from parert.inverse.problem.thinned import Thinned
from parert.inverse.series.choice import needed_beta
from parert.inverse.series.frames import Frames
from parert.inverse.series.window import SeriesEstimates
from parert.parallel.arrays import Floats
from parert.parallel.errors import SolveError, fail_together

_MOST_ITERATIONS = 1000


class SeriesCapacitance:
    """Every method is collective. Data are in their own terms, and 0 where they are not sound.

    Args:
        frames: The window's.
        jacobians: Those of this group's frames.
        units: What their rows are divided by.
        found: The noise and the prior in time.
        covariance: S^-1.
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
        self._usual = float(np.exp(np.log(self._variances).mean()))
        self._spectra, beta, last = {}, frames.grid.agree(needed_beta(found, units)[1]), None
        with fail_together(frames.grid.world, SolveError):
            for frame, jacobian in jacobians.items():
                if jacobian is not last:
                    signal, last = Signal(jacobian, covariance, 1 / units[:, None], None), jacobian
                    signal.grow_for(beta)
                self._spectra[frame] = signal.spectrum(units * self._scales[:, frame])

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
        solution, direction = np.zeros((2, *data.shape))
        rest, last = data.copy(), np.inf
        for iterations in range(_MOST_ITERATIONS):
            if agree(np.linalg.norm(self._scales * rest) - limit) <= 0:
                return solution, iterations
            new = self._whitened(self._decorrelated(self._whitened(self._scales * rest)))
            new *= self._scales
            product = agree(np.sum(new * rest))
            direction, last = new + product / last * direction, product
            image = self._times(direction)
            length = product / agree(np.sum(direction * image))
            solution += length * direction
            rest -= length * image
        raise SolveError(
            f"conjugate gradients on the series did not converge in {_MOST_ITERATIONS} iterations"
        )

    def _times(self, weights: Floats) -> Floats:
        found = self._found
        shared = (weights.sum(axis=1) / found.offsets.counts)[:, None]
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
        def decorrelated() -> Floats:
            spectrum, turned = self._spectra[self._frames.middle], data @ self._patterns
            variances, beta = self._variances, self._found.beta
            gains = (self._usual - variances) / (beta + np.outer(spectrum.values, variances))
            return (turned + spectrum.times(gains * spectrum.project(turned))) @ self._patterns.T

        return self._frames.from_middle(decorrelated)
