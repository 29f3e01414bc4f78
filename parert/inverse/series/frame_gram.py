"""G for one frame of a series: in low rank, or for a large survey on tiles."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from parert.inverse.covariance.iterated_capacitance import SAMPLES_TOLERANCE
from parert.inverse.covariance.lanczos_inverse import LanczosInverse
from parert.inverse.covariance.posterior import CapacitanceInverse
from parert.inverse.covariance.tile_whitening import TileWhitening
from parert.inverse.covariance.tiled_capacitance import TiledCapacitance
from parert.inverse.evidence.estimate import AnySignal
from parert.inverse.evidence.signal import Signal
from parert.inverse.evidence.spectrum import Spectrum
from parert.inverse.evidence.tiled_signal import TiledSignal
from parert.inverse.problem.failures import spoiled_by_rounding
from parert.inverse.problem.gram import Gram
from parert.inverse.problem.regulariser import as_regulariser
from parert.inverse.problem.tile_grams import TileGrams
from parert.inverse.problem.tiling import Tile
from parert.inverse.problem.tuning import Tuning
from parert.linalg.conjugate_gradients import MOST_ITERATIONS, ConjugateGradients, on_one_column
from parert.parallel.arrays import Floats


class Whitening(Protocol):
    """A W with W (I + G / beta) W^T nearly the identity, which changes little if G does."""

    def times(self, data: Floats, /) -> Floats:
        """Return W times columns of data."""

    def transposed_times(self, whitened: Floats, /) -> Floats:
        """Return W^T times columns."""


class FrameGram(AnySignal, Protocol):
    """G for one frame. ``scales`` multiply its rows and columns. Every method is collective."""

    gram: Gram

    def whitening(self, scales: Floats, beta: float) -> Whitening:
        """Return W."""

    def whitened_spectrum(self, scales: Floats, beta: float) -> Spectrum:
        """Return the spectrum of G for data that are whitened by that W."""

    def residuals(
        self, spectrum: Spectrum, scales: Floats, data: Floats, betas: Floats, usual: float
    ) -> Floats:
        """Return what fits leave of some columns of data, and then of random data from the prior.

        Args:
            spectrum: That for these scales.
            scales: The factors that make the noise 1.
            data: The first columns.
            betas: The beta of each column, and then of each random one.
            usual: A beta in the middle of those.
        """

    def inverse(self, scales: Floats, beta: float) -> CapacitanceInverse:
        """Return a way to solve with I + G / beta."""


def frame_gram(
    gram: Gram, tiles: Sequence[Tile], units: Floats, tuning: Tuning, precision: type = float
) -> FrameGram:
    """Return G in the form that suits a frame, whose rows are divided by ``units``. Collective.

    The ``precision`` is that in which the lesser eigenvalues of a low rank are found.
    """
    if tiles:
        return TiledFrameGram(gram, tiles, tuning)
    # The basis starts from the change that all data share.
    return LowRankFrameGram(gram, 1 / units[:, None], tuning, precision=precision)


class LowRankFrameGram(Signal):
    """A ``FrameGram`` whose cost is cubic in its rank."""

    def whitening(self, scales: Floats, beta: float) -> Whitening:
        """Return (I + G / beta)^-1/2."""
        return _InverseRoot(self.spectrum(scales), beta)

    def whitened_spectrum(self, scales: Floats, beta: float) -> Spectrum:
        """Return the spectrum itself, whose eigenvectors are those of W."""
        return self.spectrum(scales)

    def residuals(
        self, spectrum: Spectrum, scales: Floats, data: Floats, betas: Floats, usual: float
    ) -> Floats:
        """Return the residuals, from the spectrum."""
        given, random = np.split(betas, [data.shape[1]])
        return np.hstack(
            [spectrum.unexplained(data, given), spectrum.random_residuals(random, len(random))]
        )

    def inverse(self, scales: Floats, beta: float) -> CapacitanceInverse:
        """Return one that knows the diagonal of R nearly exactly."""
        return LanczosInverse(self.gram.scaled(scales), beta, np.empty((len(scales), 0)))


class _InverseRoot:
    def __init__(self, spectrum: Spectrum, beta: float) -> None:
        self._spectrum = spectrum
        roots = np.sqrt(1 + spectrum.values[:, None] / beta)
        self._gains = 1 / (beta * roots * (1 + roots))

    def times(self, data: Floats) -> Floats:
        return data - self._spectrum.times(self._gains * self._spectrum.project(data))

    transposed_times = times


class TiledFrameGram:
    """A ``FrameGram`` whose cost grows no faster than the survey.

    Args:
        gram: G, with no scales.
        tiles: The tiles of the frame's data.
        tuning: The constants of the method.
    """

    def __init__(self, gram: Gram, tiles: Sequence[Tile], tuning: Tuning) -> None:
        self.gram = gram
        self._tiles = tiles
        self._slack = tuning.thinning_slack
        self._beta = np.inf

    def __len__(self) -> int:
        return self.gram.jacobian.count

    def grow_for(self, beta: float) -> bool:
        """Make the blocks, unless they were made for a beta that is not far above this one."""
        if self._beta <= self._slack * beta:
            return False
        vars(self).pop("_grams", None)
        gram = self.gram
        regulariser = as_regulariser(gram.prior)
        self._grams = TileGrams(gram.jacobian, regulariser, self._tiles, beta, gram.copies)
        self._beta = beta
        return True

    def spectrum(self, scales: Floats) -> Spectrum:
        """Return the spectrum of the tiles, as independent surveys."""
        return TiledSignal(self._grams, self._beta).spectrum(scales)

    def whitening(self, scales: Floats, beta: float) -> TileWhitening:
        """Return the W that whitens each tile, given the data next to it."""
        return TileWhitening(self._grams, scales, beta, is_aligned=True)

    def whitened_spectrum(self, scales: Floats, beta: float) -> Spectrum:
        """Return the spectrum of what each tile adds to the data next to it."""
        return self.whitening(scales, beta).spectrum()

    def residuals(
        self, spectrum: Spectrum, scales: Floats, data: Floats, betas: Floats, usual: float
    ) -> Floats:
        """Return the residuals. The tiles' spectra give no fit, so that takes a solve."""
        gram = self._grams.gram.scaled(scales)
        count = len(betas) - data.shape[1]
        random = gram.responses(gram.prior.sample(count)) / np.sqrt(betas[-count:])
        random += np.random.default_rng(1).standard_normal(random.shape)
        data = np.hstack([data, random])
        whitening = TileWhitening(self._grams, scales, usual)
        whitened = whitening.spectrum()

        def precondition(rest: Floats) -> Floats:
            weights = for_other_betas(whitened, whitening.times(rest), usual, betas)
            return whitening.transposed_times(weights)

        solver = ConjugateGradients(
            gram.grid,
            times=on_one_column(lambda weights: weights + gram.times(weights) / betas, data.shape),
            precondition=on_one_column(precondition, data.shape),
            solution=np.zeros((data.size, 1)),
            residual=data.reshape(-1, 1),
            failure=spoiled_by_rounding(betas.min()),
        )
        enough = SAMPLES_TOLERANCE * data.size**0.5
        solver.converge(lambda: np.linalg.norm(solver.residual) - enough, MOST_ITERATIONS)
        return solver.solution.reshape(data.shape)

    def inverse(self, scales: Floats, beta: float) -> CapacitanceInverse:
        """Return one that iterates."""
        return TiledCapacitance(self._grams, scales, beta, np.empty((len(scales), 0)))


def for_other_betas(spectrum: Spectrum, whitened: Floats, beta: float, others: Floats) -> Floats:
    """Multiply columns that are whitened for one beta by their inverse covariance at another each.

    That is (I + G / beta) (I + G / other)^-1, for the ``whitened_spectrum``. Collective.
    """
    gains = (others / beta - 1) / (others + spectrum.values[:, None])
    return whitened + spectrum.times(gains * spectrum.project(whitened))
