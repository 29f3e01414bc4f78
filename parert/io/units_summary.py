"""What a summary says of units and their boundaries."""

import numpy as np

from parert.ert.geometry.site import Site
from parert.ert.inversion.state import Inversion
from parert.ert.units.found import FoundHorizon, FoundUnits
from parert.ert.units.outline import parts_of
from parert.ert.units.report import Stations, stations_of


def units_summary(inversion: Inversion) -> dict[str, object]:
    """Return the entries "boundaries", from the top, and "units", which is on their search."""
    search, boundaries = inversion.search, []
    if search and inversion.units:
        found = inversion.units.found
        boundaries = [
            _boundary(found, index, inversion.site) | {"evidence": float(search.gains[index])}
            for index in np.argsort(found.numbers)
        ]
    return {
        "boundaries": boundaries,
        "units": search
        and {
            "tried": str(search.units),
            "evidence": search.standing.gain,
            "is_convincing": search.is_convincing,
            "steps": search.standing.steps,
        },
    }


def _outer_unit(found: FoundUnits, index: int, stations: Stations) -> int:
    """Return the unit that lies above or around a boundary at most of its stations."""
    units = np.zeros(len(stations.depths), dtype=int)
    for earlier, boundary in enumerate(found.boundaries[:index]):
        units[boundary.levels(stations.plan, stations.depths)[0] > 0] = earlier + 1
    return int(np.bincount(units).argmax())


def _boundary(found: FoundUnits, index: int, site: Site) -> dict[str, object]:
    boundary = found.boundaries[index]
    stations = stations_of(found, index, site.positions[:, :-1])
    entry: dict[str, object] = {"number": found.numbers[index]}
    depths, outer = None, found.resistivities[index]
    if len(stations.depths):
        least, median, greatest = np.percentile(stations.depths, [0, 50, 100])
        depths = {"least": least, "median": median, "greatest": greatest}
        outer = found.resistivities[_outer_unit(found, index, stations)]
    entry |= {"depth": depths, "deviation": depths and np.median(stations.deviations)}
    inner = found.resistivities[index + 1]
    if isinstance(boundary, FoundHorizon):
        return entry | {"kind": "horizon", "resistivity_above": outer, "resistivity_below": inner}
    centre = parts_of(boundary.outline)[0].copy()
    centre[-1] = site.topography(centre[None, :-1])[0] - centre[-1]
    return entry | {
        "kind": "body",
        "centre": site.frame.to_user(centre[None])[0].tolist(),
        "resistivity_around": outer,
        "resistivity_inside": inner,
    }
