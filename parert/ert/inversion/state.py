"""The state of an inversion, stage by stage, and what an earlier run has saved of it."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from parert.ert.data.fit import Fit
from parert.ert.data.ip_screening import IpData
from parert.ert.data.selection import Selection
from parert.ert.geometry.site import Site
from parert.ert.model.plausibility import PlausibleRange
from parert.ert.model.shifts import Shifts
from parert.ert.model.tuning import ErtTuning
from parert.ert.posterior.appraisal import Appraisal
from parert.ert.posterior.record import PosteriorRecord
from parert.ert.survey.survey import Survey
from parert.ert.units.found import FoundUnits
from parert.ert.units.progress import UnitsProgress
from parert.inverse.engine.history import REASONS, History
from parert.inverse.engine.loop import Solution
from parert.inverse.evidence.smoothness import Smoothness
from parert.inverse.rules.evidence import Estimates
from parert.mesh.distribute import MeshPart
from parert.parallel.arrays import Floats, Ints

STOP_REASONS = REASONS | {
    "repeats_disagree": "the model fits the means of repeated readings, which disagree"
}


@dataclass(frozen=True, kw_only=True)
class Stage:
    """The inversion for one quantity. A rank has its part of the model, and all the data.

    Attributes:
        solution: The course of the iteration, and the model as a checkpoint holds it.
        values: The quantity in each of this rank's cells, in ohm m, mV/V or mrad.
        fit: The data as they were measured, and their predictions.
        target_chi2: What it aims at, unless the data choose.
        estimates: The errors that they have chosen.
        smoothness: The kind of smoothness that they have chosen.
        appraisal: The appraisal of the final model, if it has one.
        seconds: What all of it has taken in this job.
    """

    solution: Solution
    values: Floats
    fit: Fit
    target_chi2: float | None = None
    estimates: Estimates | None = None
    smoothness: Smoothness | None = None
    appraisal: Appraisal | None = None
    seconds: float = 0.0


@dataclass(frozen=True, kw_only=True)
class UnitsResult:
    """The units that are the result.

    Attributes:
        found: They themselves.
        factors: What the smooth field multiplies their resistivity by, in this rank's cells.
        smooth: The stage of the smooth model, from which a resumed run finds them again.
    """

    found: FoundUnits
    factors: Floats
    smooth: Stage


@dataclass(frozen=True, kw_only=True)
class Inversion:
    """The state of the inversion of a survey.

    Attributes:
        survey: What is inverted.
        site: Its geometry.
        selection: Which readings are used.
        part: This rank's cells, in the coordinates of ``site.frame``.
        cells: The number of cells on all ranks.
        dc: The stage of the resistivity.
        search: The state of the search for units, if there has been one.
        units: Its result, if units have been accepted. They are then the model of ``dc``.
        ip: That of the chargeability or the phase, once it has begun.
        ip_data: The fate of the IP values in that stage.
        resolved: The settings that the run chose for itself.
        tuning: The constants that it runs with.
        posterior: What decides the posterior of the final resistivity, if it has one.
        baseline: The baseline's resistivities, in ohm m.
        shifts: How far the electrodes stand from their places, or from the baseline's.
        plausible: The resistivities that the data make plausible.
        logs: The samples of borehole logs, as rows of the model's coordinates and ohm m.
        log_residuals: By how many errors the model misses each logged cell.
    """

    survey: Survey
    site: Site
    selection: Selection
    part: MeshPart
    cells: int
    dc: Stage
    search: UnitsProgress | None = None
    units: UnitsResult | None = None
    ip: Stage | None = None
    ip_data: IpData | None = None
    resolved: dict[str, object]
    tuning: ErtTuning = field(default_factory=ErtTuning)
    posterior: PosteriorRecord | None = None
    baseline: Floats | None = None
    shifts: Shifts | None = None
    plausible: PlausibleRange | None = None
    logs: Floats | None = None
    log_residuals: Floats = field(default_factory=lambda: np.zeros(0))

    @property
    def stages(self) -> dict[str, Stage]:
        """The stages that have begun, by the prefix under which files hold them."""
        return {"": self.dc} | ({"ip/": self.ip} if self.ip else {})

    @property
    def fields(self) -> dict[str, Floats]:
        """All that is known of each of this rank's cells, by name."""
        fields = {"resistivity": self.dc.values}
        if self.baseline is not None:
            fields["ratio"] = self.dc.values / self.baseline
        for prefix, stage in self.stages.items():
            if prefix:
                fields[stage.fit.quantity] = stage.values
            for name, values in stage.appraisal.cells.items() if stage.appraisal else ():
                fields[prefix.replace("/", "_") + name] = values
        return fields


@dataclass(frozen=True, kw_only=True)
class SavedStage:
    """What an earlier run has done of one stage.

    Attributes:
        history: Its steps.
        further: The further unknowns, if the data chose them.
        estimates: The errors that they chose.
        smoothness: The smoothness that they chose, but for the looseness of the cells.
        read_cells: Gives rank 0 the "model" or the "looseness" of a range of cells.
        among: For IP, the places of its data among the resistances.
    """

    history: History
    further: Floats | None
    estimates: Estimates | None
    smoothness: Smoothness | None
    read_cells: Callable[[str, slice], Floats]
    among: Ints | None


@dataclass(frozen=True, kw_only=True)
class SavedUnits:
    """What an earlier run has done of the search for units.

    Attributes:
        arrays: Those of ``UnitsProgress``.
        read_model: Gives rank 0 its model in a range of cells.
        read_plain_model: The same for the cells of the result, once those have been found.
    """

    arrays: dict[str, Floats]
    read_model: Callable[[slice], Floats]
    read_plain_model: Callable[[slice], Floats] | None


@dataclass(frozen=True, kw_only=True)
class SavedProgress:
    """What an earlier run has done of each stage."""

    dc: SavedStage
    ip: SavedStage | None
    units: SavedUnits | None = None
    shifts: Shifts | None = None
