"""The step of all frames, by conjugate gradients on the covariance of their data.

Its block for the frames s and t is K_st J_s S^-1 J_t^T / beta, plus that of the noise and the
offsets. If all frames were alike, the patterns in time and the eigenvectors of G would make it
diagonal. They are not, so the preconditioner first whitens each frame by its own G, noise and
missing data, and only takes the correlation between frames from the middle one. The iterations
then depend little on the number of frames, on their differences or on beta.
"""

from dataclasses import replace

import numpy as np

from parert.inverse.problem.failures import spoiled_by_rounding
from parert.inverse.problem.gram import Gram
from parert.inverse.problem.linearisation import Expansion
from parert.inverse.problem.prior import GaussianPrior
from parert.inverse.problem.tuning import Tuning
from parert.inverse.series.focus import Focus
from parert.inverse.series.frame_gram import (
    FrameGram,
    Whitening,
    for_other_betas,
    frame_gram,
)
from parert.inverse.series.frames import Frames
from parert.inverse.series.time_prior import usual_variance
from parert.inverse.series.window import SeriesEstimates
from parert.linalg.conjugate_gradients import MOST_ITERATIONS, ConjugateGradients, on_one_column
from parert.parallel.arrays import Floats
from parert.parallel.errors import SolveError, fail_together
from parert.parallel.grid import sum_in_place

# Missing data are filled in by inner conjugate gradients, to this part of their first residual.
_FILLED, _MOST_FILLINGS = 0.1, 10
# A frame's whitening leaves out eigenvalues that are so many times as large as the evidence does.
# Finding those would cost more than the iterations that they save.
_ROUGHER = 4.0


class SeriesCovariance:
    """The covariance C of all data of a window. Creating it and every method are collective.

    Arrays of data are (M, frames), not divided by their errors, and 0 where they are not sound.

    Args:
        expansion: The objective near the step's first changes.
        found: Estimates of the noise and of beta, for which the Jacobians are thinned.
        focus: D. Every J here includes it, and every field is one of z.
        frames: The window's frames, and the groups that share them out.
        tuning: The constants of the method.

    Attributes:
        units: What the rows of the Jacobians are divided by.
        jacobians: The J of each of this group's frames.
    """

    def __init__(
        self,
        expansion: Expansion,
        found: SeriesEstimates,
        focus: Focus,
        *,
        frames: Frames,
        tuning: Tuning,
    ) -> None:
        self._frames = frames
        self._tuning = tuning
        self.units = found.errors
        with expansion.watch("jacobian"):
            negligible = tuning.negligible * frames.grid.agree(found.needed_betas(self.units)[0])
            changes = expansion.point.model
            self.jacobians, self._middle = frames.jacobians(changes, focus, self.units, negligible)

    def of_frame(self, frame: int, prior: GaussianPrior) -> FrameGram:
        """Return a rough G for one of this group's frames. Collective in that group alone."""
        omitted = _ROUGHER * self._tuning.omitted_eigenvalue
        tuning = replace(self._tuning, omitted_eigenvalue=omitted)
        gram = Gram(self.jacobians[frame], prior)
        return frame_gram(gram, self._frames.tiles, self.units, tuning, np.float32)

    def of_middle(self, prior: GaussianPrior) -> FrameGram:
        """Return G for the middle frame, on which all groups work together."""
        grid = self._frames.grid
        gram = Gram(self._middle, prior, copies=grid if grid.groups > 1 else None)
        return frame_gram(gram, self._frames.tiles, self.units, self._tuning)

    def responses(self, changes: Floats) -> Floats:
        """Return each frame's J times its change."""
        return self.units[:, None] * self._frames.columns(
            len(self.units), lambda frame: self.jacobians[frame].matvec(changes[:, frame])
        )

    def fit(
        self, data: Floats, found: SeriesEstimates, middle: FrameGram, tolerance: float
    ) -> tuple[Floats, int]:
        """Return the changes K S^-1 J^T C^-1 d / beta that fit some data, and the iterations.

        Args:
            data: d.
            found: The noise, beta and K.
            middle: What ``of_middle`` has returned for the step's S.
            tolerance: The rms that the solve may leave, as a part of the noise.
        """
        prior = middle.gram.prior
        noise = found.noise
        scales = found.is_sound / noise

        def changes(weights: Floats) -> Floats:
            scaled = weights * self.units[:, None]
            mine = self._frames.mine
            sources = np.empty((prior.size, len(mine)))
            for column, frame in enumerate(mine):
                sources[:, column] = self.jacobians[frame].rmatvec(scaled[:, frame])
            fields = prior.solve(sources) if mine else sources
            in_time = found.prior.covariance[mine] / found.beta
            return sum_in_place(self._frames.grid.across, fields @ in_time)

        def times(weights: Floats) -> Floats:
            shared = (found.errors**2 * weights.sum(axis=1) / found.offsets.firm_counts)[:, None]
            return found.is_sound * (noise**2 * weights + shared + self.responses(changes(weights)))

        solver = ConjugateGradients(
            self._frames.grid,
            times=on_one_column(times, data.shape),
            precondition=on_one_column(
                _Preconditioner(self, self._frames, found, middle), data.shape
            ),
            solution=np.zeros((data.size, 1)),
            residual=data.reshape(-1, 1).copy(),
            failure=spoiled_by_rounding(found.beta),
        )
        limit = tolerance * np.sqrt(found.is_sound.sum())
        solver.converge(
            lambda: np.linalg.norm(scales.ravel() * solver.residual[:, 0]) - limit, MOST_ITERATIONS
        )
        return changes(solver.solution.reshape(data.shape)), solver.iterations


class _Preconditioner:
    """An approximation of C^-1. Creating it and calling it are collective."""

    def __init__(
        self,
        covariance: SeriesCovariance,
        frames: Frames,
        found: SeriesEstimates,
        middle: FrameGram,
    ) -> None:
        self._frames = frames
        self._found = found
        self._scales = found.is_sound / found.noise
        variances, self._patterns = found.prior.patterns(found.offsets.usual_count)
        self._betas = found.beta / variances
        self._usual = found.beta / usual_variance(variances)
        units = covariance.units
        least_beta, beta = map(frames.grid.agree, found.needed_betas(units))
        self._whitenings: dict[int, Whitening] = {}
        own = None
        with fail_together(frames.grid.world, SolveError):
            for frame, jacobian in covariance.jacobians.items():
                if own is None or own.gram.jacobian is not jacobian:
                    own = covariance.of_frame(frame, middle.gram.prior)
                    own.grow_for(beta)
                self._whitenings[frame] = own.whitening(units * self._scales[:, frame], self._usual)
        del own
        middle.grow_for(least_beta)
        self._shared = middle.whitened_spectrum(units / np.median(found.noise, axis=1), self._usual)

    def __call__(self, data: Floats) -> Floats:
        whitenings = self._whitenings
        scaled = self._scales * data
        whitened = self._frames.columns(
            len(data), lambda at: whitenings[at].times(scaled[:, at, None])[:, 0]
        )
        weights = self._decorrelated(whitened)
        return self._scales * self._frames.columns(
            len(data), lambda at: whitenings[at].transposed_times(weights[:, at, None])[:, 0]
        )

    def _decorrelated(self, data: Floats) -> Floats:
        """Multiply by the inverse of the correlation in time of the whitened data that are sound.

        That is the product for all data, once the others are filled in so that theirs vanishes.
        """
        spectrum = self._shared
        is_missing = ~self._found.is_sound.reshape(-1, 1)

        def times(block: Floats) -> Floats:
            turned = for_other_betas(spectrum, block @ self._patterns, self._usual, self._betas)
            return turned @ self._patterns.T

        # The residual is minus the product for all data.
        filling = ConjugateGradients(
            spectrum.grid,
            times=on_one_column(times, data.shape),
            precondition=lambda residual: is_missing * residual,
            solution=np.zeros((data.size, 1)),
            residual=-times(data).reshape(-1, 1),
            failure=spoiled_by_rounding(self._found.beta),
        )
        enough = _FILLED * np.linalg.norm(filling.preconditioned)
        filling.run(lambda: np.linalg.norm(filling.preconditioned) - enough, _MOST_FILLINGS)
        return -filling.residual.reshape(data.shape) * self._found.is_sound
