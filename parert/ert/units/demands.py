"""What the options ask of boundaries, and whether they allow any."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from parert.ert.geometry.site import Site
from parert.ert.model.known import PointTable
from parert.ert.model.tuning import ErtTuning
from parert.ert.survey.notes import log_notes
from parert.ert.units.boundaries import Horizon
from parert.ert.units.units import Units
from parert.options.inversion import InvertOptions
from parert.parallel.arrays import Floats
from parert.parallel.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Demands:
    """What the user has asked for. It is false if the evidence decides everything.

    Attributes:
        horizons: Their number, unless the evidence chooses it.
        ties: For some of them, the places through which they pass.
    """

    horizons: int | None = None
    ties: Sequence[Floats] = ()

    @classmethod
    def of(
        cls, options: InvertOptions, site: Site, depths: Sequence[PointTable], tuning: ErtTuning
    ) -> "Demands | None":
        """Return the demands, or None if no boundaries are to be sought."""
        demands = cls(
            horizons=options.prior.boundaries, ties=[_ties(table, site) for table in depths]
        )
        if demands:
            if site.shape or site.water:
                flag = "--boundaries" if demands.horizons else "--boundary-depth"
                raise InputError(f"{flag} is for open, dry ground, and this survey has none")
            return demands
        # These flags say what the ground is like.
        is_described = options.prior.uniform_reference or options.known.dip
        is_off = demands.horizons == 0 or not tuning.seeks_boundaries or is_described
        return None if is_off or options.against_boundaries or site.shape or site.water else demands

    def __bool__(self) -> bool:
        return bool(self.horizons or self.ties)

    def counts(self, most: int) -> range:
        """Return the numbers of horizons that are allowed."""
        if self.horizons is not None:
            return range(self.horizons, self.horizons + 1)
        return range(len(self.ties), max(most, len(self.ties)) + 1)

    def may_lack(self, units: Units, number: int) -> bool:
        """Tell whether they would hold without one boundary."""
        boundary = units.boundaries[number]
        if not isinstance(boundary, Horizon):
            return True
        return boundary.ties is None and self.horizons is None

    def tied(self, units: Units) -> Units:
        """Return the units with each set of ties on the nearest horizon that has none yet."""
        boundaries = list(units.boundaries)
        for ties in self.ties:
            misses = {
                (np.mean((one.depths(ties[:, :-1]) - ties[:, -1]) ** 2), number): one
                for number, one in enumerate(boundaries)
                if isinstance(one, Horizon) and one.ties is None
            }
            nearest = min(misses)
            boundaries[nearest[1]] = misses[nearest].tied_to(ties)
        return replace(units, boundaries=tuple(boundaries))


def _ties(table: PointTable, site: Site) -> Floats:
    """Return the points of a table as horizontal coordinates and depths."""
    points = table.points(site)
    log_notes(table.offset_notes(site))
    plan, depths = points[:, :-1], site.topography.depth(points)
    if (depths < 0).any():
        raise InputError(
            f"{table.name}: the point at {site.frame.describe(points[np.argmin(depths)])} lies "
            "above the ground; z is the elevation, so head the column depth if it is that"
        )
    electrodes = site.positions[:, :-1]
    beyond = np.maximum(electrodes.min(axis=0) - plan, plan - electrodes.max(axis=0)).max(axis=1)
    if (beyond > site.spacing).any():
        raise InputError(
            f"{table.name}: the point at {site.frame.describe(points[np.argmax(beyond)])} lies "
            f"{beyond.max():.3g} m beyond the electrodes, where it can tie no horizon"
        )
    return np.c_[plan, depths]
