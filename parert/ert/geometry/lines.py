"""Telling a line of electrodes from a volume, and what a section of it neglects."""

import numpy as np
from scipy.sparse.csgraph import dijkstra, minimum_spanning_tree
from scipy.spatial import cKDTree

from parert.parallel.arrays import Floats, Ints

# A straight line is this narrow for its length, and no electrode steps aside from its
# neighbour by more than this part of a spacing. Projecting then changes distances by < 2%.
_LINE_WIDTH, _SIDESTEP = 0.03, 0.2
# A line may also scatter, by these parts of a step: typically, and at worst.
_USUAL_SCATTER, _WORST_SCATTER = 0.35, 0.8
# It may bend too, if no chord of so many steps leaves its direction by more than 15 degrees.
_CHORD_STEPS, _STEEPEST_CHORD = 8, np.tan(np.radians(15))
# In steps: the nearest and the farthest that neighbours may be along it.
_SHORTEST_STEP, _LONGEST_STEP = 0.1, 5.0
_FEWEST = 6


def is_straight(ahead: Floats, aside: Floats, spacing: float) -> bool:
    """Tell whether electrodes at these distances along and across a direction lie in one plane."""
    sidestep = np.abs(np.diff(aside[np.argsort(ahead)])).max(initial=0)
    widest = max(_LINE_WIDTH * np.ptp(ahead), _SIDESTEP * spacing)
    return bool(sidestep <= _SIDESTEP * spacing and np.ptp(aside) <= widest)


def is_nearly_straight(ahead: Floats, aside: Floats) -> bool:
    """Tell whether they follow one another with no more than GPS scatter and gentle bends."""
    places = np.unique(np.c_[ahead, aside].round(6), axis=0)
    if len(places) < _FEWEST or 2 * len(places) < len(ahead):
        return False
    steps, sidesteps = np.abs(np.diff(places, axis=0)).T
    step, lag = np.median(steps), min(_CHORD_STEPS, len(places) // 3)
    chords = np.abs(places[lag:] - places[:-lag])
    return bool(
        _SHORTEST_STEP * step < steps.min() <= steps.max() < _LONGEST_STEP * step
        and np.median(sidesteps) <= _USUAL_SCATTER * step
        and (sidesteps <= _WORST_SCATTER * np.maximum(step, steps / 2)).all()
        and (chords[:, 1] <= _STEEPEST_CHORD * chords[:, 0]).all()
    )


def cable_order(plan: Floats) -> Ints | None:
    """Return places in plan in their order along a chain, however crooked that is.

    A grid, or several lines, form no chain and give None.
    """
    if len(plan) < _FEWEST:
        return None
    tree = cKDTree(plan)
    step = np.median(tree.query(plan, 2)[0][:, 1])
    if not step or (tree.count_neighbors(tree, 1.5 * step) - len(plan)) / 2 > 1.4 * len(plan):
        return None
    links = tree.sparse_distance_matrix(tree, 3 * step)
    # Within three steps a chain has about three links from each place, and two lines have more.
    if links.nnz > 9 * len(plan):
        return None
    cable = minimum_spanning_tree(links.tocsr())
    end = np.argmax(dijkstra(cable, directed=False, indices=0))
    along = dijkstra(cable, directed=False, indices=end)
    if not 0.9 * cable.sum() < along.max() < np.inf:
        return None
    order = np.argsort(along)
    return order if order[0] < order[-1] else order[::-1]
