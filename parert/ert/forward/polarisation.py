"""Apparent chargeabilities and phases, from the resistances of a slightly changed ground.

A chargeability eta makes the conductivity sigma / (1 - eta) at the first instant, where sigma is
that for direct current. So a reading has the chargeability 1 - R(sigma / (1 - eta)) / R(sigma).
A phase phi makes it sigma exp(i phi), and a reading has the phase K phi up to terms in phi^3, where
K = -d ln R / d ln sigma. Either way, a *shift* is added to ln sigma: -ln(1 - eta), or phi.
"""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from parert.ert.forward.discretise import AnyResistanceModel
from parert.ert.survey.ip_format import PHASE
from parert.parallel.arrays import Floats
from parert.parallel.grid import ProcessGrid

# K phi is a difference quotient, in which ln sigma changes by at most this much.
_NUDGE = 1e-3


def shifts_of(values: Floats, quantity: str) -> Floats:
    """Return the shifts of chargeabilities in mV/V, or of phases in mrad."""
    return values / 1000 if quantity == PHASE else -np.log1p(-values / 1000)


@dataclass(frozen=True, kw_only=True)
class Polarised:
    """The IP of a survey on a ground whose resistivity is known.

    Attributes:
        grid: The ranks.
        resistances: The forward model.
        model: The log conductivities of this rank's cells.
        plain: The resistances that those give.
        quantity: chargeability or phase.
    """

    grid: ProcessGrid
    resistances: AnyResistanceModel
    model: Floats
    plain: Floats
    quantity: str

    def apparent(self, shifts: Floats, keep: bool = False) -> Floats:
        """Return each reading's value in mV/V or mrad, by a forward solve. Collective.

        With ``keep``, the forward model keeps what a Jacobian at these shifts needs.
        """
        part = 1.0
        if self.quantity == PHASE:
            largest = self.grid.world.allreduce(shifts.max(initial=0), MPI.MAX)
            part = _NUDGE / max(largest, _NUDGE)
        predict = self.resistances.predict if keep else self.resistances.predict_once
        falls: Floats = 1 - predict(self.model + part * shifts) / self.plain
        # To second order, the fall of ln R.
        return 1000 * (falls + falls**2 / 2) / part if self.quantity == PHASE else 1000 * falls
