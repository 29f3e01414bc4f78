"""The state of an inversion of IP, and what an earlier run has saved of one."""

from collections.abc import Callable
from dataclasses import dataclass

from parert.ert.data.ip_screening import IpData
from parert.ert.inversion.appraisal import Appraisal
from parert.inverse.evidence.state import Estimates
from parert.inverse.gauss_newton import Solution
from parert.inverse.schedule import Step
from parert.parallel.arrays import Floats, Ints


@dataclass(frozen=True, kw_only=True)
class IpInversion:
    """The state of an inversion of IP. A rank has its part of the model, and all the data.

    Attributes:
        data: The values that are used, and their errors.
        solution: The parameters, their predictions, and the course of the iteration.
        values: The chargeability in mV/V, or the phase in mrad, of each of this rank's cells.
        target_chi2: What it aims at, unless the data choose.
        estimates: What they have chosen.
        appraisal: The appraisal of the final model, if it has one.
        seconds: What all of it has taken in this job.
    """

    data: IpData
    solution: Solution
    values: Floats
    target_chi2: float | None
    estimates: Estimates | None
    appraisal: Appraisal | None = None
    seconds: float = 0.0

    @property
    def fields(self) -> dict[str, Floats]:
        """All that is known of each of this rank's cells, by name."""
        appraised = self.appraisal.cells if self.appraisal else {}
        return {self.data.quantity: self.values} | {f"ip_{k}": v for k, v in appraised.items()}


@dataclass(frozen=True, kw_only=True)
class SavedIp:
    """What an earlier run has done of the inversion of IP.

    Attributes:
        among: The places of its data among the resistances.
        steps: The steps that it took.
        start_chi2: The fit before them.
        estimates: What the data chose in them.
        read_parameters: Gives rank 0 the parameters of a range of cells.
    """

    among: Ints
    steps: list[Step]
    start_chi2: float
    estimates: Estimates | None
    read_parameters: Callable[[slice], Floats]
