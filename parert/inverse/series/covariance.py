"""The step of all frames, by conjugate gradients on the covariance of their data.

Its block for the frames s and t is K_st J_s S^-1 J_t^T / beta, plus that of the noise and the
offsets. If all frames were alike, the patterns in time and the eigenvectors of G would make it
diagonal. They are not, so the preconditioner first whitens each frame by its own G, noise and
missing data, and only takes the correlation between frames from the middle one. The iterations
then depend little on the number of frames, on their differences or on beta.
"""

from functools import partial

import numpy as np

from parert.inverse.evidence.signal import Signal
from parert.inverse.problem.failures import spoiled_by_rounding
from parert.inverse.problem.gram import Gram
from parert.inverse.problem.linearisation import Expansion
from parert.inverse.problem.prior import GaussianPrior
from parert.inverse.problem.tuning import Tuning
from parert.inverse.series.frames import Frames
from parert.inverse.series.time_prior import usual_variance
from parert.inverse.series.window import SeriesEstimates
from parert.linalg.conjugate_gradients import ConjugateGradients
from parert.linalg.petsc import Map
from parert.parallel.arrays import Floats
from parert.parallel.errors import SolveError, fail_together

_MOST_ITERATIONS = 1000
# Missing data are filled in by inner conjugate gradients, to this part of their first residual.
_FILLED, _MOST_FILLINGS = 0.1, 10


class SeriesCovariance:
    """The covariance C of all data of a window. Creating it and every method are collective.

    Arrays of data are (M, frames), not divided by their errors, and 0 where they are not sound.

    Args:
        expansion: The objective near the step's first changes.
        found: Estimates of the noise and of beta, for which the Jacobians are thinned.
        frames: The window's frames, and the groups that share them out.
        tuning: The constants of the method.

    Attributes:
        units: What the rows of the Jacobians are divided by.
        jacobians: The J of each of this group's frames.
    """

    def __init__(
        self, expansion: Expansion, found: SeriesEstimates, *, frames: Frames, tuning: Tuning
    ) -> None:
        self._frames = frames
        self._tuning = tuning
        self.units = found.errors
        with expansion.watch("jacobian"):
            negligible = tuning.negligible * frames.grid.agree(found.needed_betas(self.units)[0])
            self.jacobians = frames.jacobians(expansion.point.model, self.units, negligible)

    def signal(self, frame: int, prior: GaussianPrior) -> Signal:
        """Return G for a frame, whose basis starts from the change that all data share."""
        return Signal(Gram(self.jacobians[frame], prior), 1 / self.units[:, None], self._tuning)

    def responses(self, changes: Floats) -> Floats:
        """Return each frame's J times its change."""
        return self.units[:, None] * self._frames.columns(
            len(self.units), lambda frame: self.jacobians[frame].matvec(changes[:, frame])
        )

    def fit(
        self, data: Floats, found: SeriesEstimates, prior: GaussianPrior, tolerance: float
    ) -> tuple[Floats, int]:
        """Return the changes K S^-1 J^T C^-1 d / beta that fit some data, and the iterations.

        Args:
            data: d.
            found: The noise, beta and K.
            prior: S.
            tolerance: The rms that the solve may leave, as a part of the noise.
        """
        noise = found.noise
        scales = found.is_sound / noise

        def changes(weights: Floats) -> Floats:
            scaled = weights * self.units[:, None]
            sources = self._frames.columns(
                prior.size, lambda at: self.jacobians[at].rmatvec(scaled[:, at])
            )
            return prior.solve(sources @ found.prior.covariance / found.beta)

        def times(weights: Floats) -> Floats:
            shared = (found.errors**2 * weights.sum(axis=1) / found.offsets.firm_counts)[:, None]
            return found.is_sound * (noise**2 * weights + shared + self.responses(changes(weights)))

        solver = ConjugateGradients(
            self._frames.grid,
            times=_on_one_column(times, data.shape),
            precondition=_on_one_column(
                _Preconditioner(self, self._frames, found, prior), data.shape
            ),
            solution=np.zeros((data.size, 1)),
            residual=data.reshape(-1, 1).copy(),
            failure=spoiled_by_rounding(found.beta),
        )
        limit = tolerance * np.sqrt(found.is_sound.sum())
        solver.converge(
            lambda: np.linalg.norm(scales.ravel() * solver.residual[:, 0]) - limit, _MOST_ITERATIONS
        )
        return changes(solver.solution.reshape(data.shape)), solver.iterations


class _Preconditioner:
    """An approximation of C^-1. Creating it and calling it are collective."""

    def __init__(
        self,
        covariance: SeriesCovariance,
        frames: Frames,
        found: SeriesEstimates,
        prior: GaussianPrior,
    ) -> None:
        self._frames = frames
        self._found = found
        self._scales = found.is_sound / found.noise
        self._variances, self._patterns = found.prior.patterns(found.offsets.usual_count)
        self._usual = usual_variance(self._variances)
        units = covariance.units
        least_beta, beta = map(frames.grid.agree, found.needed_betas(units))
        self._spectra = {}
        signal = None
        with fail_together(frames.grid.world, SolveError):
            for frame, jacobian in covariance.jacobians.items():
                if not signal or signal.gram.jacobian is not jacobian:
                    signal = covariance.signal(frame, prior)
                    signal.grow_for(beta)
                self._spectra[frame] = signal.spectrum(units * self._scales[:, frame])
                if frame == frames.middle:
                    signal.grow_for(least_beta)
                    self._shared = signal.spectrum(units / np.median(found.noise, axis=1))

    def __call__(self, data: Floats) -> Floats:
        whitened = self._whitened(self._scales * data)
        decorrelated = self._frames.from_middle(partial(self._decorrelated, whitened))
        return self._scales * self._whitened(decorrelated)

    def _whitened(self, data: Floats) -> Floats:
        """Multiply each frame by (I + G / beta)^-1/2, for the usual variance in time."""

        def whitened(frame: int) -> Floats:
            spectrum = self._spectra[frame]
            column = data[:, frame, None]
            ratio = self._usual / self._found.beta
            roots = np.sqrt(1 + ratio * spectrum.values[:, None])
            gains = ratio / (roots * (1 + roots))
            return (column - spectrum.times(gains * spectrum.project(column)))[:, 0]

        return self._frames.columns(len(data), whitened)

    def _decorrelated(self, data: Floats) -> Floats:
        """Multiply by the inverse of the correlation in time of the whitened data that are sound.

        That is the product for all data, once the others are filled in so that theirs vanishes.
        """
        spectrum = self._shared
        beta = self._found.beta
        gains = (self._usual - self._variances) / (
            beta + np.outer(spectrum.values, self._variances)
        )
        is_missing = ~self._found.is_sound.reshape(-1, 1)

        def times(block: Floats) -> Floats:
            turned = block @ self._patterns
            return (turned + spectrum.times(gains * spectrum.project(turned))) @ self._patterns.T

        # The residual is minus the product for all data.
        filling = ConjugateGradients(
            spectrum.grid,
            times=_on_one_column(times, data.shape),
            precondition=lambda residual: is_missing * residual,
            solution=np.zeros((data.size, 1)),
            residual=-times(data).reshape(-1, 1),
            failure=spoiled_by_rounding(beta),
        )
        enough = _FILLED * np.linalg.norm(filling.preconditioned)
        filling.run(lambda: np.linalg.norm(filling.preconditioned) - enough, _MOST_FILLINGS)
        return -filling.residual.reshape(data.shape) * self._found.is_sound


def _on_one_column(action: Map, shape: tuple[int, ...]) -> Map:
    """Return a function of the data of all frames as one of a single column."""
    return lambda column: action(column.reshape(shape)).reshape(-1, 1)
