"""The uncertainty of a change since a baseline.

The linearised posterior takes a change for smooth. A real one is often a front or a plume, which is
sharper, stronger and deeper than the model shows, so its deviation has three further parts.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from parert.ert.geometry.site_summary import SiteSummary
from parert.ert.model.baseline import DEVIATIONS
from parert.ert.model.prior import cell_distances
from parert.ert.model.tuning import ErtTuning
from parert.ert.posterior.appraisal import Appraisal, local_scatter, resolved_sizes
from parert.ert.posterior.local_means import local_means
from parert.mesh.distribute import MeshPart
from parert.parallel.arrays import Floats


def unresolved_deviations(
    part: MeshPart, site: SiteSummary, resolved: Appraisal, changes: Floats, tuning: ErtTuning
) -> Floats:
    """Return how much sharper and stronger some columns of changes may be. Collective."""
    sizes, distances = resolved_sizes(part, site, resolved), cell_distances(part, site)
    # A front may be sharp within a resolved body.
    with local_means(part, sizes) as means:
        of_edges = tuning.doubt_of_changes * local_scatter(means, changes)
    # A body may be smaller and stronger, and is diluted the more the worse its place is resolved.
    dilution = np.minimum(sizes / distances, tuning.most_dilution)[:, None] ** 2
    bodies = _prominence(part, tuning.surroundings * sizes, changes) ** 3 * np.abs(changes)
    of_bodies = tuning.doubt_of_bodies[part.dimension - 2] * dilution * bodies
    of_far_sides = _far_side_deviations(part, distances, changes, tuning)
    farthest = np.maximum(np.abs(changes), tuning.largest_change - np.abs(changes))
    deviations: Floats = np.sqrt(of_edges**2 + of_bodies**2 + of_far_sides**2)
    return np.minimum(deviations, farthest / 2)


def _far_side_deviations(
    part: MeshPart, distances: Floats, changes: Floats, tuning: ErtTuning
) -> Floats:
    """Return what a strong body may hide around the part of it that shows. Collective.

    The current stops at its near side. A section shows even less of a body that ends beside it.
    """
    prominence = _prominence(part, tuning.far_side_surroundings * distances, changes)
    bodies = prominence**4 * np.minimum(np.abs(changes), tuning.hiding_change) ** 2
    with local_means(part, tuning.far_side_reach * distances) as means:
        return tuning.doubt_of_far_sides[part.dimension - 2] * means(bodies)


def _prominence(part: MeshPart, sizes: Floats, changes: Floats) -> Floats:
    """Return the part of each change that stands out from its mean in a box. Collective."""
    with local_means(part, sizes) as means:
        around = means(changes)
    shared = np.divide(around, changes, out=np.ones(changes.shape), where=changes != 0)
    return np.clip(1 - shared, 0, 1)


def with_baseline(
    resolved: Appraisal, of_change: Floats, deviations: Mapping[str, Floats]
) -> Appraisal:
    """Return the appraisal of a later survey, given its change's and the baseline's deviations.

    The resistivity has no deviation if the baseline's is unknown.
    """
    own = resolved.cells | {"deviation": of_change}
    cells = {name: values for name, values in own.items() if name not in DEVIATIONS}
    cells |= {name: np.hypot(own[name], deviations[name]) for name in deviations if name in own}
    return replace(resolved, cells=cells | {"ratio_deviation": of_change})
