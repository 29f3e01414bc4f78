"""The covariance of a survey whose steps use nothing but the thinned J."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from parert.inverse.covariance.data_covariance import DataCovariance, Update
from parert.inverse.covariance.iterated_capacitance import IteratedCapacitance, LowRankCapacitance
from parert.inverse.covariance.posterior import Posterior
from parert.inverse.evidence.errors import Errors, NoiseModel
from parert.inverse.evidence.estimate import WeighedData
from parert.inverse.evidence.further import LinearisedData
from parert.inverse.evidence.spectrum import Spectrum
from parert.inverse.problem.divided_gram import DividedGram
from parert.inverse.step.solvers import StepSolver
from parert.parallel.arrays import Floats
from parert.parallel.resources import return_free_memory

# While the rank of G is too low, a target seems to need a far lower beta than it does. So the rank
# grows at a time only until the eigenvalues that are left out have fallen by this factor.
_GROWTH = 5.0
# Up to so many data, the exact resolution costs little more than samples of it do.
FEW_DATA = 2000


class ThinnedCovariance(DataCovariance):
    """C for a thinned J, so that the forward model need keep no potentials. All is collective.

    It solves C y = d itself, and so is its own ``StepSolver``.
    """

    method = "CG"
    iterations = 0
    converged = True
    _precision: type = np.float32
    _solution: Floats | None = None
    _unscaled: Spectrum | None = None
    _factored: tuple[float, IteratedCapacitance] | None = None

    @property
    def rows(self) -> int:
        """The rank of G in the preconditioner."""
        return len(self._signal)

    def solver(self, beta: float | None) -> StepSolver:
        """Return itself, ready for a guess at the least beta if there is one."""
        self._approximate(beta or self._first_beta())
        self._signal_for(np.inf)
        return self

    def gram_times(self, vector: Floats) -> Floats:
        """Return the product with G in low rank."""
        signal = self._signal
        return signal.times(signal.projection @ signal.transposed_times(vector))

    def sharpen(self, beta: float) -> bool:
        """Come nearer to the rank and the J that this beta needs, and tell whether they changed."""
        left_out = self._signal.newest_eigenvalues()[1] / self._settings.tuning.omitted_eigenvalue
        if self._signal.grow_for(max(beta, left_out / _GROWTH)):
            self._unscaled = None
            return True
        if is_too_thin := self._is_too_thin_for(beta):
            self._unscaled = None
            self.solver(beta)
        return is_too_thin

    def solve(self, beta: float, tolerance: float) -> Floats:
        """Return dm for the cells alone, starting from the solution for the last beta."""
        while self.sharpen(beta):
            pass
        count = self._whole.count
        with self._watch("cholesky"):
            capacitance = self._capacitance_of(np.ones(count), beta, np.empty((count, 0)), None)
        problem = self.problem
        fitted = self._fitted(capacitance, problem.shifted_data, problem.residual, tolerance)
        return fitted - problem.deviation

    def weigh(
        self, errors: Errors, noise: NoiseModel, beta_limits: tuple[float, float], guess: float
    ) -> WeighedData:
        """Return what the base class does, and let go of the whole J."""
        weighed = super().weigh(errors, noise, beta_limits, guess)
        self._keep_only_thinned()
        return weighed

    def linearised(self, weighed: WeighedData) -> LinearisedData:
        """Return what the base class does. Its many columns of derivatives may be rounded."""
        data = super().linearised(weighed)
        return replace(data, gram=replace(data.gram, precision=np.float32))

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
        further = self._gram.grid.world.bcast(further)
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
            vars(self).pop("_signal", None)
            return Posterior(
                inverse=self._capacitance(weighed, 1.0),
                shapes=self.shapes * weighed.deviations,
                coverage=np.median(weighed.scales) * self._coverage,
            )

        return posterior if self._whole.count > FEW_DATA else None

    def _is_too_thin_for(self, beta: float) -> bool:
        tuning = self._settings.tuning
        return self._gram.jacobian.negligible > tuning.thinning_slack * tuning.negligible * beta

    def _approximate(self, beta: float, weights: Floats | None = None) -> None:
        self.problem = replace(self.problem, jacobian=self._whole)
        self._thin(self._settings.tuning.negligible * beta, weights)
        self.problem = replace(self.problem, jacobian=self._gram.jacobian)

    def _capacitance(self, weighed: WeighedData, stiffness: float) -> IteratedCapacitance:
        """Return C for a prior that is so many times stiffer. The latest one is kept."""
        if not (self._factored and self._factored[0] == stiffness):
            self._factored = None
            return_free_memory()
            columns = (
                weighed.scales[:, None] * self._responses * weighed.deviations / stiffness**0.5
            )
            beta = stiffness * weighed.beta
            capacitance = self._capacitance_of(weighed.scales, beta, columns, weighed.spectrum)
            self._factored = stiffness, capacitance
        return self._factored[1]

    def _capacitance_of(
        self, scales: Floats, beta: float, columns: Floats, spectrum: Spectrum | None
    ) -> IteratedCapacitance:
        """Return C, given the spectrum of G with those scales unless they are all 1."""
        if not spectrum:
            spectrum = self._unscaled = self._unscaled or self._signal.spectrum(scales)
        return LowRankCapacitance(DividedGram(self._gram), scales, beta, columns, spectrum)

    def _fitted(
        self, capacitance: IteratedCapacitance, data: Floats, residual: Floats, tolerance: float
    ) -> Floats:
        """Return S^-1 J^T y / beta for y = C^-1 d, and keep y."""
        gram = capacitance.gram
        with self._watch("minres"):
            self._solution = capacitance.solve_step(data, residual, tolerance, self._solution)
            self.iterations += capacitance.iterations
            return gram.fields(gram.sources(self._solution[:, None] / capacitance.beta))[:, 0]
