"""The parameters of an IP inversion, and the readings as a cheap function of them.

A *shift* is what a cell's chargeability or phase adds to its ln sigma, and K is
-d ln R / d ln sigma for the resistances R. ``parert.ert.forward.polarisation`` derives both.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from scipy.special import expit, logit

from parert.ert.forward.polarisation import Polarised, shifts_of
from parert.ert.model.tuning import ErtTuning
from parert.ert.survey.ip_format import PHASE
from parert.inverse.problem.jacobian import Jacobian, weighted
from parert.inverse.problem.prior import GaussianPrior
from parert.inverse.problem.rescaled import Rescaled
from parert.inverse.problem.thinned import Thinned
from parert.parallel.arrays import Flags, Floats

# No chargeability reaches this many mV/V, and no phase of real ground this many mrad.
HIGHEST = 1000.0
# Beyond these parameters, a value cannot be told from its limits.
_PARAMETER_LIMITS = (-30.0, 7.0)
# K is thinned as the resistances' J is for errors of 2%.
_NEGLIGIBLE, _THINNED_FOR = 1e-6, 0.02
_LARGEST_EXPONENT = 20.0


@dataclass(frozen=True, kw_only=True)
class IpMap:
    """A parameter is the logit of a cell's value over HIGHEST, so nearly its logarithm.

    Attributes:
        quantity: chargeability or phase.
        free: Whether each of a rank's cells is inverted. The others are not polarisable.
    """

    quantity: str
    free: Flags

    def values(self, parameters: Floats) -> Floats:
        """Return each cell's chargeability in mV/V, or its phase in mrad."""
        return HIGHEST * self.free * expit(np.clip(parameters, *_PARAMETER_LIMITS))

    def parameters(self, value: float) -> Floats:
        """Return the parameters of ground that has this many mV/V or mrad everywhere."""
        return np.full(len(self.free), logit(value / HIGHEST))

    def shifts(self, parameters: Floats) -> Floats:
        """Return what is added to the log conductivities."""
        return shifts_of(self.values(parameters), self.quantity)

    def slope(self, parameters: Floats) -> Floats:
        """Return the derivative of each shift by its parameter."""
        parts = self.values(parameters) / HIGHEST
        return parts * (1 - parts) if self.quantity == PHASE else parts


class IpResponse:
    """A forward model that is exact at one model, its anchor, and extrapolates from there by K.

    So steps need no forward solve and no new sensitivities, unless chargeabilities are large.
    All methods are collective.

    Args:
        exact: The readings of any shifts.
        mapping: The shifts of any parameters.
        prior: That of the inversion, in whose norm K is thinned.
        uniform: A value in mV/V or mrad. Ground that has it everywhere gives it for every reading,
            and so is the first anchor.
        chi2: Returns the fit of predictions. A trial that fits far worse than the model of the
            last Jacobian is not worth a solve.
        tuning: Says when K is stale, and what is far worse.
        negligible: What K may lack, as for ``Thinned``.
    """

    def __init__(
        self,
        exact: Polarised,
        mapping: IpMap,
        prior: GaussianPrior,
        uniform: float,
        chi2: Callable[[Floats], float],
        tuning: ErtTuning,
        negligible: float = _NEGLIGIBLE,
    ) -> None:
        self.grid = exact.grid
        self._exact = exact
        self._mapping = mapping
        self._prior = prior
        self._chi2 = chi2
        self._tuning = tuning
        self._negligible = negligible
        self._hopeless_chi2 = np.inf
        self._is_phase = exact.quantity == PHASE
        self._shifts = shifts_of(np.full(prior.size, uniform), exact.quantity)
        self._apparent = np.full(len(exact.plain), uniform)
        self._linearised_at = np.zeros(prior.size)
        self._is_stale = False
        self._sensitivities = self._thinned(exact.plain)

    def predict(self, parameters: Floats) -> Floats:
        """Return each reading's value in mV/V or mrad; by a forward solve, if K cannot tell it."""
        rough = self._extrapolated(parameters)
        if self._is_stale or (
            self._is_far(parameters) and self._chi2(rough) <= self._hopeless_chi2
        ):
            self.anchor(parameters)
            return self._extrapolated(parameters)
        return rough

    def jacobian(self, parameters: Floats) -> Jacobian:
        """Return the derivative of each reading's value by the parameters."""
        if self._is_stale:
            del self._sensitivities
            self._linearised_at = self._shifts
            self._is_stale = False
            self._sensitivities = self._thinned(self._exact.plain * (1 - self._apparent / 1000))
        predicted = self._extrapolated(parameters)
        self._hopeless_chi2 = self._tuning.ip_hopeless_factor * self._chi2(predicted)
        rows = np.full(len(predicted), 1000.0) if self._is_phase else 1000 - predicted
        columns = Rescaled(self._sensitivities, self._mapping.slope(parameters))
        return weighted(self.grid, columns, _THINNED_FOR * rows, columns.size, store=False)

    def anchor(self, parameters: Floats) -> None:
        """Make the predictions exact at these parameters. If K does not hold there, it is stale."""
        shifts = self._mapping.shifts(parameters)
        if not self.grid.world.allreduce(np.allclose(shifts, self._shifts, 1e-12, 0), MPI.LAND):
            self._is_stale = self._is_far(parameters)
            self._shifts, self._apparent = shifts, self._exact.apparent(shifts, self._is_stale)

    def _is_far(self, parameters: Floats) -> bool:
        """Tell whether K does not hold there. A shift that all cells share leaves it as it is."""
        moved, world = self._mapping.shifts(parameters) - self._linearised_at, self.grid.world
        most = world.allreduce(moved.max(initial=-np.inf), MPI.MAX)
        least = world.allreduce(moved.min(initial=np.inf), MPI.MIN)
        return bool(most - least > self._tuning.ip_stale_shift) and not self._is_phase

    def _extrapolated(self, parameters: Floats) -> Floats:
        moved = self._mapping.shifts(parameters) - self._shifts
        change = _THINNED_FOR * self._sensitivities.matvec(moved)
        if self._is_phase:
            return self._apparent + 1000 * change
        change = np.clip(change, -_LARGEST_EXPONENT, _LARGEST_EXPONENT)
        return 1000 - (1000 - self._apparent) * np.exp(-change)

    def _thinned(self, resistances: Floats) -> Thinned:
        """Return K over _THINNED_FOR, where the readings have these resistances."""
        exact, size = self._exact, self._prior.size
        whole = exact.resistances.jacobian(exact.model + self._linearised_at)
        scaled = weighted(self.grid, whole, -1 / (_THINNED_FOR * resistances), size, store=False)
        thinned = Thinned(scaled, self._prior, self._negligible)
        del whole, scaled
        exact.resistances.release()
        return thinned
