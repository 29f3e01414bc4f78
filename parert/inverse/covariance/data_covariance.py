"""The covariance of one step's linearised data, on which every inversion rests.

The data d = J u + T a - r of the deviation u and the further unknowns a have the covariance

    C = I + G / beta + T D T^T,    G = J S^-1 J^T.

Its spectrum gives the evidence. With y = C^-1 d, the step leads to u = S^-1 J^T y / beta and to
a = D T^T y. Its inverse gives the posterior.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from parert.inverse.covariance.lanczos_inverse import LanczosInverse
from parert.inverse.covariance.low_rank_step import LowRankStep
from parert.inverse.covariance.posterior import CapacitanceInverse, Posterior
from parert.inverse.evidence.choice import LinearFit, linear_fit
from parert.inverse.evidence.errors import Errors, NoiseModel
from parert.inverse.evidence.estimate import LinearData, WeighedData, weigh_data
from parert.inverse.evidence.further import LinearisedData
from parert.inverse.evidence.signal import Signal
from parert.inverse.evidence.tiled_signal import TiledSignal
from parert.inverse.problem.combined import Combined
from parert.inverse.problem.gram import Gram
from parert.inverse.problem.jacobian import Jacobian, Summing
from parert.inverse.problem.linearisation import Expansion, Linearisation
from parert.inverse.problem.misfit import Misfit
from parert.inverse.problem.thinned import Thinned
from parert.inverse.settings import Settings
from parert.inverse.step.solvers import StepSolver
from parert.parallel.arrays import Floats

# What is negligible in the J of a posterior, as a part of beta.
_NEGLIGIBLE = 2e-7
# At this multiple of the square of the prior's typical norm, a model varies by about a third.
_FIRST_BETA = 10.0


@dataclass(frozen=True, kw_only=True)
class Update:
    """The solution of a step's linear problem.

    Attributes:
        field: The change of the deviation m - m_ref.
        further: The change of the further unknowns.
        jacobian: J, with the weights of the step.
        further_change: What the further unknowns add to the weighted residuals.
        solver: What has found it.
    """

    field: Floats
    further: Floats
    jacobian: Jacobian
    further_change: Floats
    solver: StepSolver


class DataCovariance:
    """C for one linearisation, with G in low rank.

    Subclasses solve the steps in other ways. Creating it and every method are collective.

    Args:
        expansion: The objective near the step's first point.
        misfit: The data, and the errors that the rows are divided by.
        settings: The tolerance, the limits on memory, and the tuning.
        for_steps: Whether steps are to be solved, for which the settings may ask for dense rows.

    Attributes:
        problem: The linear problem of the cells.
        shapes: dm_ref/da.
    """

    # That of the products by which the Lanczos process finds the lesser eigenvalues of G.
    _precision: type = float

    def __init__(
        self, expansion: Expansion, misfit: Misfit, *, settings: Settings, for_steps: bool = True
    ) -> None:
        point = expansion.point
        self._settings = settings
        self._watch = expansion.watch
        self._values = point.further
        self._reference = point.model - expansion.deviation
        self._deviations = expansion.further.deviations
        self.shapes = expansion.further.reference_slopes(point.further)
        slopes = expansion.further.data_slopes(point.model, point.further, point.predicted)
        self._data_slopes = misfit.slope(point.predicted)[:, None] * slopes
        self.problem = expansion.linearise(misfit, for_steps and settings.store_jacobian)
        self._whole = self.problem.jacobian

    def solver(self, beta: float | None) -> StepSolver:
        """Return a solver for the cells alone, given a guess at the least beta if there is one."""
        beta = beta or self._first_beta()
        self._approximate(beta)
        self._signal_for(beta)
        return self._solver_of(self.problem, np.ones(self._whole.count))

    def weigh(
        self, errors: Errors, noise: NoiseModel, beta_limits: tuple[float, float], guess: float
    ) -> WeighedData:
        """Return the errors and the beta of the greatest evidence.

        Args:
            errors: A first guess. The misfit has its ordinary errors, so that outliers keep their
                whole weight in G, and can be found sound again.
            noise: What is known of the errors beforehand.
            beta_limits: The limits on beta.
            guess: A guess at beta. J is thinned for it, and again if beta turns out far lower.
        """
        tuning = self._settings.tuning
        first = errors
        while True:
            self._approximate(guess, 1 / first.inflation)
            self._explained = self.problem.jacobian.matvec(self.problem.deviation)
            self._explained += self._responses @ self._values
            linear = LinearData(
                signal=self._signal_for(guess),
                data=self._explained - self.problem.residual,
                responses=self._responses,
                deviations=self._deviations,
                units=first.ordinary,
            )
            weighed = weigh_data(linear, errors, noise, beta_limits, tuning)
            errors = weighed.errors
            growth = np.median((errors.ordinary / first.ordinary)[~noise.is_known])
            beta = weighed.beta * float(growth) ** 2
            if guess <= tuning.thinning_slack * beta:
                return weighed
            guess = beta / 2
            del linear, weighed

    def weigh_as_given(self, errors: Errors, beta: float, thinned_for: float) -> WeighedData:
        """Return the data with the errors of the misfit, ready for this beta or any larger one."""
        self._approximate(thinned_for)
        self._explained = self.problem.jacobian.matvec(self.problem.deviation)
        self._explained += self._responses @ self._values
        scales = np.ones(self._whole.count)
        return WeighedData(
            errors=errors,
            scales=scales,
            beta=beta,
            deviations=self._deviations,
            spectrum=self._signal_for(beta).spectrum(scales),
        )

    def linearised(self, weighed: WeighedData) -> LinearisedData:
        """Return what is known of the data, without the forward model's J. Not collective."""
        of_cells = self._explained - self._responses @ self._values
        return LinearisedData(
            gram=self._gram.scaled(weighed.scales),
            make_spectrum=lambda: weighed.spectrum,
            rest=weighed.scales * (of_cells - self.problem.residual),
            responses=weighed.scales[:, None] * self._responses,
            values=self._values,
            reference=self._reference,
            deviations=weighed.deviations,
            beta=weighed.beta,
        )

    def fitted_sources(self, weighed: WeighedData) -> Floats:
        """Return S u, up to a factor, for the fit to the data and then for fits to random data."""
        count = self._settings.tuning.random_fits
        random = weighed.spectrum.random_residuals(weighed.beta, count)
        return self._gram.scaled(weighed.scales).sources(np.c_[self._fit(weighed).residual, random])

    def step(self, weighed: WeighedData, damping: float) -> Update:
        """Solve for the cells and the further unknowns.

        Levenberg's damping gives a system of the same form, in which the prior is 1 + damping
        times as stiff, and the deviation and the further unknowns are so many times smaller. The
        further unknowns are found in low rank, and the cells are then solved for.
        """
        stiffness = 1 + damping
        further = self._fit(weighed, stiffness).further
        further -= (self._values - weighed.centres) / stiffness
        further = self.problem.prior.grid.world.bcast(further)
        further_change = weighed.scales * (self._responses @ further)
        problem = self.problem.scaled(weighed.scales, self._settings.store_jacobian)
        problem = replace(
            problem,
            residual=problem.residual + further_change,
            deviation=problem.deviation / stiffness,
        )
        solver = self._solver_of(problem, weighed.scales)
        return Update(
            field=solver.solve(stiffness * weighed.beta, self._settings.tolerance),
            further=further,
            jacobian=problem.jacobian,
            further_change=further_change,
            solver=solver,
        )

    def posterior(self, beta: float, deviations: Floats, release: Callable[[], None]) -> Posterior:
        """Return the posterior for the errors of the misfit.

        Args:
            beta: The prior's weight.
            deviations: The prior standard deviations of the further unknowns.
            release: Is called once the forward model is not needed any more.
        """
        self._thin_for_posterior(beta, release)
        inverse = self._inverse(beta, self._responses * deviations)
        return Posterior(inverse=inverse, shapes=self.shapes * deviations, coverage=self._coverage)

    def lasting_posterior(self, weighed: WeighedData) -> Callable[[], Posterior] | None:
        """Return a function for this step's posterior, if that is worth keeping for the end."""
        return None

    def _solver_of(self, problem: Linearisation, scales: Floats) -> StepSolver:
        """Return a solver for a problem whose J is this one's, with its rows scaled."""
        return LowRankStep(problem, self._signal, scales, self._settings, self._watch)

    def _first_beta(self) -> float:
        """Return a beta that is probably no larger than that of a first step."""
        return _FIRST_BETA * self.problem.prior.typical_norm**2

    def _approximate(self, beta: float, weights: Floats | None = None) -> None:
        """Approximate G for steps near a beta. Each row counts in the coverage by its weight."""
        self._thin(self._settings.tuning.negligible * beta, None)

    def _thin(self, negligible: float, weights: Floats | None) -> None:
        """Make G of a thinned J. With ``weights`` for the rows, also sum |J| in each column."""
        for large in ("_gram", "_signal"):
            vars(self).pop(large, None)
        with self._watch("h"):
            self._gram = Gram(self._thinned(negligible, weights), self.problem.prior)
        self._responses = self._gram.responses(self.shapes) + self._data_slopes

    def _thinned(self, negligible: float, weights: Floats | None) -> Thinned | Combined:
        whole = self._whole if weights is None else Summing(self._whole, weights)
        thinned = Thinned(whole, self.problem.prior, negligible)
        if isinstance(whole, Summing):
            self._coverage = whole.sums
        return thinned

    def _thin_for_posterior(self, beta: float, release: Callable[[], None]) -> None:
        self._thin(_NEGLIGIBLE * beta, np.ones(self._whole.count))
        self._keep_only_thinned()
        release()

    def _keep_only_thinned(self) -> None:
        """Let go of the whole J, which must not outlive the potentials that it is made of."""
        self._whole = self._gram.jacobian
        self.problem = replace(self.problem, jacobian=self._whole)

    def _signal_for(self, beta: float) -> Signal | TiledSignal:
        with self._watch("capacitance"):
            self._signal = self._first_signal()
            self._signal.grow_for(beta)
        return self._signal

    def _first_signal(self) -> Signal:
        tuning, most_rank = self._settings.tuning, self._settings.most_rows
        return Signal(self._gram, self._responses, tuning, most_rank, self._precision)

    def _inverse(self, beta: float, columns: Floats) -> CapacitanceInverse:
        return LanczosInverse(self._gram, beta, columns, self._precision)

    def _damped_data(self, weighed: WeighedData, stiffness: float) -> Floats:
        """Return what the cells and the further unknowns have to explain, over the errors."""
        explained = self._explained - np.sum(self._responses * weighed.centres, axis=1)
        return weighed.scales * (explained / stiffness - self.problem.residual)

    def _fit(self, weighed: WeighedData, stiffness: float = 1.0) -> LinearFit:
        return linear_fit(
            weighed.spectrum,
            self._damped_data(weighed, stiffness),
            weighed.scales[:, None] * self._responses,
            stiffness * weighed.beta,
            weighed.deviations / stiffness**0.5,
        )
