"""A model as pictures see it, whether a running job holds it in parts or one rank holds it all."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from mpi4py import MPI

from parert.ert.geometry.site_summary import SiteSummary
from parert.ert.inversion.state import Inversion
from parert.ert.units.found import FoundUnits
from parert.io.stored import StoredResult
from parert.parallel.arrays import Flags, Floats
from parert.parallel.grid import sum_in_place
from parert.plot.quantities import cell_values, is_of_ip, quantities_of


@dataclass(frozen=True, kw_only=True)
class ShownModel:
    """This rank's cells, and what every rank knows of the whole. Ranks may share cells.

    Attributes:
        comm: The ranks that hold the cells.
        site: The electrodes and the surface.
        corners: Those of the cells, in the model's coordinates.
        fields: The values of the cells, by name.
        depth: How far below the surface pictures reach.
        investigated: x, y and the depth of investigation at each electrode, if it is known.
        ip_investigated: The same for the model of IP.
        logs: The samples of borehole logs, as rows of the model's coordinates and ohm m.
        units: The units and their boundaries, if the model has any.
        unit_factors: Then what the smooth field multiplies their resistivity by, in each cell.
    """

    comm: MPI.Intracomm
    site: SiteSummary
    corners: Floats
    fields: Mapping[str, Floats]
    depth: float
    investigated: Floats | None
    ip_investigated: Floats | None
    logs: Floats | None
    units: FoundUnits | None = None
    unit_factors: Floats | None = None

    @classmethod
    def of_result(cls, result: StoredResult) -> "ShownModel":
        """Take a result that this rank holds whole."""
        return cls(
            comm=MPI.COMM_SELF,
            site=result.site,
            corners=result.corners,
            fields=result.fields,
            depth=result.shown_depth,
            investigated=result.investigated,
            ip_investigated=result.ip_investigated,
            logs=result.logs,
            units=result.units,
            unit_factors=result.unit_factors,
        )

    @classmethod
    def of_run(cls, comm: MPI.Intracomm, inversion: Inversion) -> "ShownModel":
        """Take the cells where an inversion has left them."""
        site = SiteSummary.of(inversion.site)
        investigated, ip_investigated = (
            state.appraisal.investigated if state and state.appraisal else None
            for state in (inversion.dc, inversion.ip)
        )
        return cls(
            comm=comm,
            site=site,
            corners=inversion.part.corners,
            fields=inversion.fields,
            depth=site.depth_reaching(investigated),
            investigated=investigated,
            ip_investigated=ip_investigated,
            logs=inversion.logs,
            units=inversion.units.found if inversion.units else None,
            unit_factors=inversion.units.factors if inversion.units else None,
        )

    @cached_property
    def corner_depths(self) -> Floats:
        """How far below the surface each corner lies."""
        flat = self.corners.reshape(-1, self.corners.shape[2])
        return self.site.topography.depth(flat).reshape(self.corners.shape[:2])

    @cached_property
    def boxes(self) -> tuple[Floats, Floats]:
        """The least and the greatest coordinates of each cell."""
        return self.corners.min(axis=1), self.corners.max(axis=1)

    @property
    def quantities(self) -> list[str]:
        """The names of all that can be shown."""
        return quantities_of(self.fields)

    def investigated_by(self, quantity: str) -> Floats | None:
        """Return the depths of investigation of the data from which a quantity comes."""
        return self.ip_investigated if is_of_ip(quantity) else self.investigated

    def values(self, quantity: str) -> Floats:
        """Return a quantity in each cell."""
        return cell_values(self.fields, quantity)

    def cells_within(self, window: Floats) -> Flags:
        """Tell which cells have their centres within horizontal limits and the shown depth."""
        plan = self.corners.mean(axis=1)[:, : window.shape[1]]
        inside = ((plan > window[0]) & (plan < window[1])).all(axis=1)
        return np.asarray(inside & (self.corner_depths.mean(axis=1) < self.depth))

    def quantiles(self, values: Floats, among: Flags, shares: list[float]) -> Floats | None:
        """Return quantiles of the positive values of some cells; None without any. Collective."""
        among = among & (values > 0)
        # By edge length: by count the cells at the electrodes would decide, by volume the deepest.
        weights = (self.boxes[1][among] - self.boxes[0][among]).max(axis=1)
        counts, edges = np.histogram(np.log10(values[among]), 20_000, (-22, 22), weights=weights)
        below = np.cumsum(sum_in_place(self.comm, counts.astype(float)))
        if not below[-1]:
            return None
        return np.asarray(10 ** edges[np.searchsorted(below, np.multiply(shares, below[-1]))])
