"""The covariance of a large survey, whose G is known as an operator and by blocks on tiles."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from parert.inverse.covariance.iterated_capacitance import IteratedCapacitance
from parert.inverse.covariance.posterior import CapacitanceInverse
from parert.inverse.covariance.thinned import FEW_DATA, ThinnedCovariance
from parert.inverse.covariance.tiled_capacitance import TiledCapacitance
from parert.inverse.evidence.errors import Errors, NoiseModel
from parert.inverse.evidence.estimate import WeighedData
from parert.inverse.evidence.further import LinearisedData
from parert.inverse.evidence.signal import Signal
from parert.inverse.evidence.spectrum import Spectrum
from parert.inverse.evidence.tiled_signal import TiledSignal
from parert.inverse.problem.regulariser import as_regulariser
from parert.inverse.problem.tile_grams import TileGrams
from parert.inverse.step.solvers import StepSolver
from parert.parallel.arrays import Floats, Ints
from parert.parallel.grid import sum_in_place


class TiledCovariance(ThinnedCovariance):
    """C with its blocks on tiles. All is collective."""

    rows = 0
    # The blocks bring their own G in single precision.
    _precision = float
    _has_let_go = False

    def solver(self, beta: float | None) -> StepSolver:
        """Return itself, ready for a guess at the least beta if there is one."""
        self._approximate(beta or self._first_beta())
        return self

    def gram_times(self, vector: Floats) -> Floats:
        """Return the product with the blocks of G on the tiles' own data."""
        product = np.zeros(len(vector))
        for numbers, gram in self._own_blocks:
            product[numbers] = gram @ vector[numbers]
        return sum_in_place(self._grams.grid.world, product)

    def sharpen(self, beta: float) -> bool:
        """Thin J less if this beta needs it, and tell whether it did."""
        if is_too_thin := self._is_too_thin_for(beta):
            self._approximate(beta)
        return is_too_thin

    def weigh(
        self, errors: Errors, noise: NoiseModel, beta_limits: tuple[float, float], guess: float
    ) -> WeighedData:
        """Return what the base class does. The tiles' eigenvectors are large, and are let go."""
        weighed = super().weigh(errors, noise, beta_limits, guess)
        if not self._settings.evidence_on_tiles:
            return weighed
        self._has_let_go = True
        return replace(weighed, spectrum=replace(weighed.spectrum, blocks=[]))

    def linearised(self, weighed: WeighedData) -> LinearisedData:
        """Return what the base class does. Tiles find their eigenvectors again on demand."""
        data = super().linearised(weighed)
        if not self._has_let_go:
            return data
        signal = TiledSignal(self._grams, weighed.beta / float(np.median(weighed.scales)) ** 2)
        return replace(data, make_spectrum=partial(signal.spectrum, weighed.scales))

    def fitted_sources(self, weighed: WeighedData) -> Floats:
        """Return what the base class does. The tiles' spectra give no fit, so it takes a solve."""
        if not self._settings.evidence_on_tiles:
            return super().fitted_sources(weighed)
        gram = self._gram.scaled(weighed.scales)
        random = gram.responses(gram.prior.sample(self._settings.tuning.random_fits))
        random /= weighed.beta**0.5
        random += np.random.default_rng(1).standard_normal(random.shape)
        data = np.c_[self._damped_data(weighed, 1.0), random]
        return gram.sources(self._capacitance(weighed, 1.0).solve_samples(data))

    @cached_property
    def _own_blocks(self) -> list[tuple[Ints, Floats]]:
        return [(tile.own, low + np.tril(low, -1).T) for tile, low in self._grams.own_blocks()]

    def _approximate(self, beta: float, weights: Floats | None = None) -> None:
        for large in ("_grams", "_own_blocks"):
            vars(self).pop(large, None)
        super()._approximate(beta, weights)
        with self._watch("capacitance"):
            self._grams = self._blocks_for(beta)

    def _blocks_for(self, beta: float) -> TileGrams:
        regulariser = as_regulariser(self.problem.prior)
        return TileGrams(self._gram.jacobian, regulariser, self._settings.tiles, beta)

    def _signal_for(self, beta: float) -> Signal | TiledSignal:
        if self._settings.evidence_on_tiles:
            return TiledSignal(self._grams, beta)
        return super()._signal_for(beta)

    def _inverse(self, beta: float, columns: Floats) -> CapacitanceInverse:
        if len(columns) <= FEW_DATA:
            return super()._inverse(beta, columns)
        return TiledCapacitance(self._blocks_for(beta), np.ones(len(columns)), beta, columns)

    def _capacitance_of(
        self, scales: Floats, beta: float, columns: Floats, spectrum: Spectrum | None
    ) -> IteratedCapacitance:
        return TiledCapacitance(self._grams, scales, beta, columns)
