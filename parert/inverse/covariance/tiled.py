"""The covariance of a large survey, whose G is known as an operator and by blocks on tiles."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from parert.inverse.covariance.data_covariance import DataCovariance, Update
from parert.inverse.covariance.posterior import CapacitanceInverse, Posterior
from parert.inverse.covariance.tiled_capacitance import TiledCapacitance
from parert.inverse.evidence.errors import Errors, NoiseModel
from parert.inverse.evidence.estimate import WeighedData
from parert.inverse.evidence.further import LinearisedData
from parert.inverse.evidence.signal import Signal
from parert.inverse.evidence.tiled_signal import TiledSignal
from parert.inverse.problem.regulariser import as_regulariser
from parert.inverse.problem.tile_grams import TileGrams
from parert.inverse.step.solvers import StepSolver
from parert.parallel.arrays import Floats, Ints
from parert.parallel.grid import sum_in_place
from parert.parallel.resources import return_free_memory

# Up to so many data, G in low rank costs little more than tiles do, and is exact.
FEW_DATA = 2000


class TiledCovariance(DataCovariance):
    """C for a thinned J, which is the only one that its steps use. All is collective.

    It is its own ``StepSolver``.
    """

    method = "CG"
    iterations = rows = 0
    converged = True
    _has_let_go = False
    _solution: Floats | None = None
    _factored: tuple[float, TiledCapacitance] | None = None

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
        tuning = self._settings.tuning
        is_too_thin = (
            self._gram.jacobian.negligible > tuning.thinning_slack * tuning.negligible * beta
        )
        if is_too_thin:
            self._approximate(beta)
        return is_too_thin

    def solve(self, beta: float, tolerance: float) -> Floats:
        """Return dm for the cells alone, starting from the solution for the last beta."""
        self.sharpen(beta)
        count = self._whole.count
        with self._watch("cholesky"):
            capacitance = TiledCapacitance(self._grams, np.ones(count), beta, np.empty((count, 0)))
        problem = self.problem
        fitted = self._fitted(capacitance, problem.shifted_data, problem.residual, tolerance)
        return fitted - problem.deviation

    def weigh(
        self, errors: Errors, noise: NoiseModel, beta_limits: tuple[float, float], guess: float
    ) -> WeighedData:
        """Return what the base class does. The tiles' eigenvectors are large, and are let go."""
        weighed = super().weigh(errors, noise, beta_limits, guess)
        self._keep_only_thinned()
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

    def step(self, weighed: WeighedData, damping: float) -> Update:
        """Solve for the cells and the further unknowns at once."""
        stiffness = 1 + damping
        with self._watch("cholesky"):
            capacitance = self._capacitance(weighed, stiffness)
            self._factored = None
        problem = self.problem.scaled(weighed.scales)
        data = self._damped_data(weighed, stiffness)
        fitted = self._fitted(capacitance, data, problem.residual, self._settings.tolerance)
        further = (
            weighed.deviations
            * np.dot(np.asarray(self._solution), capacitance.columns)
            / stiffness**0.5
        )
        further -= (self._values - weighed.centres) / stiffness
        further = self._grams.grid.world.bcast(further)
        return Update(
            field=fitted - problem.deviation / stiffness,
            further=further,
            jacobian=problem.jacobian,
            further_change=weighed.scales * (self._responses @ further),
            solver=self,
        )

    def lasting_posterior(self, weighed: WeighedData) -> Callable[[], Posterior] | None:
        """Return a function for this step's posterior, which saves a large survey a Jacobian."""

        def posterior() -> Posterior:
            level = np.median(weighed.scales)
            inverse = self._capacitance(weighed, 1.0)
            shapes = self.shapes * weighed.deviations
            return Posterior(inverse=inverse, shapes=shapes, coverage=level * self._coverage)

        return posterior if self._whole.count > FEW_DATA else None

    @cached_property
    def _own_blocks(self) -> list[tuple[Ints, Floats]]:
        return [(tile.own, low + np.tril(low, -1).T) for tile, low in self._grams.own_blocks()]

    def _approximate(self, beta: float, weights: Floats | None = None) -> None:
        for large in ("_grams", "_own_blocks"):
            vars(self).pop(large, None)
        self.problem = replace(self.problem, jacobian=self._whole)
        self._thin(self._settings.tuning.negligible * beta, weights)
        self.problem = replace(self.problem, jacobian=self._gram.jacobian)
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

    def _capacitance(self, weighed: WeighedData, stiffness: float) -> TiledCapacitance:
        """Return C for a prior that is so many times stiffer. The latest one is kept."""
        if not (self._factored and self._factored[0] == stiffness):
            self._factored = None
            return_free_memory()
            columns = (
                weighed.scales[:, None] * self._responses * weighed.deviations / stiffness**0.5
            )
            factored = TiledCapacitance(
                self._grams, weighed.scales, stiffness * weighed.beta, columns
            )
            self._factored = stiffness, factored
        return self._factored[1]

    def _fitted(
        self, capacitance: TiledCapacitance, data: Floats, residual: Floats, tolerance: float
    ) -> Floats:
        """Return S^-1 J^T y / beta for y = C^-1 d, and keep y."""
        gram = capacitance.gram
        with self._watch("minres"):
            self._solution = capacitance.solve_step(data, residual, tolerance, self._solution)
            self.iterations += capacitance.iterations
            return gram.fields(gram.sources(self._solution[:, None] / capacitance.beta))[:, 0]
