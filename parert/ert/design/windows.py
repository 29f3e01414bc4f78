"""Dividing a large layout into windows, because the tables grow fast with the electrodes.

The first level has all electrodes, in windows that overlap. Each further level has those that are
twice as far apart, for the depth, until one window holds them all.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from parert.ert.geometry.site import Site
from parert.ert.survey.survey import REMOTE, Survey
from parert.options.site import SiteOptions
from parert.parallel.arrays import Flags, Floats, Ints

# By dimension, the most electrodes in a window.
_MOST_ELECTRODES = {2: 100, 3: 64}


@dataclass(frozen=True, kw_only=True)
class Window:
    """Some of a site's electrodes, whose readings are chosen together.

    Attributes:
        electrodes: Their numbers, ascending.
        own: Which of them belong to no other window of the level.
        level: From 0 for the finest.
    """

    electrodes: Ints
    own: Flags
    level: int

    def site_in(self, whole: Site) -> Site:
        """Return a site with a reading between every two of its poles."""
        first, second = np.triu_indices(len(self.electrodes), 1)
        readings = np.full((len(first), 4), REMOTE)
        readings[:, 0], readings[:, 2] = first, second
        to_user = whole.frame.to_user
        is_buried = whole.is_buried[self.electrodes]
        survey = Survey(
            electrodes=to_user(whole.positions[self.electrodes]),
            readings=readings,
            topography=to_user(whole.topography.points[: None if is_buried.any() else 0]),
            buried=is_buried,
        )
        return Site.of(survey, SiteOptions(dimension=whole.frame.dimension))

    def shape_in(self, whole: Site) -> bytes:
        """Return what it shares with the windows that differ only in where they lie."""
        positions = whole.positions[self.electrodes]
        shape = np.c_[positions - positions[0], whole.depths[self.electrodes], self.own]
        return np.rint(1e4 * shape / whole.spacing).astype(int).tobytes()


def windows_of(site: Site) -> list[Window]:
    """Return the windows of all levels."""
    most = _MOST_ELECTRODES[site.frame.dimension]
    numbers = np.arange(len(site.positions))
    windows: list[Window] = []
    level = 0
    while len(numbers) > most:
        positions = site.positions[numbers]
        for core in _cores(positions, np.arange(len(numbers)), most // 2):
            gaps = cKDTree(positions[core]).query(positions)[0].round(6)
            members = np.sort(np.argsort(gaps, kind="stable")[:most])
            windows.append(
                Window(electrodes=numbers[members], own=np.isin(members, core), level=level)
            )
        numbers = numbers[_thinned(positions)]
        level += 1
    return [
        *windows,
        Window(electrodes=numbers, own=np.ones(len(numbers), dtype=bool), level=level),
    ]


def _cores(positions: Floats, some: Ints, most: int) -> list[Ints]:
    """Halve some places across their longest side, until each part is small enough."""
    if len(some) <= most:
        return [some]
    along = positions[some, np.argmax(np.ptp(positions[some], axis=0).round(6))].round(6)
    halves = np.array_split(some[np.argsort(along, kind="stable")], 2)
    return [core for half in halves for core in _cores(positions, half, most)]


def _thinned(positions: Floats) -> Flags:
    """Keep places that lie about twice as far apart."""
    tree = cKDTree(positions)
    reach = 1.6 * np.median(tree.query(positions, 2)[0][:, 1])
    is_kept = np.ones(len(positions), dtype=bool)
    for number, near in enumerate(tree.query_ball_point(positions, reach)):
        if is_kept[number]:
            is_kept[near] = False
            is_kept[number] = True
    return is_kept
