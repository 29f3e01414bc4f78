"""The uncertainty of a change since a baseline.

The linearised posterior takes a change for smooth. A real one is often a front or a plume, which is
sharper and stronger than the model shows, so its deviation has two further parts.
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
    """Return how much sharper and stronger some columns of changes may be. Collective.

    A front may be sharp within a resolved body. A change that stands out from its surroundings may
    be a smaller and stronger body, diluted the more the worse its place is resolved.
    """
    sizes = resolved_sizes(part, site, resolved)
    with local_means(part, sizes) as means:
        of_edges = tuning.doubt_of_changes * local_scatter(means, changes)
    with local_means(part, tuning.surroundings * sizes) as means:
        around = means(changes)
    shared = np.divide(around, changes, out=np.ones(changes.shape), where=changes != 0)
    prominence = np.clip(1 - shared, 0, 1)
    dilution = np.minimum(sizes / cell_distances(part, site), tuning.most_dilution)[:, None] ** 2
    of_bodies = (
        tuning.doubt_of_bodies[part.dimension - 2] * dilution * prominence**3 * np.abs(changes)
    )
    farthest = np.maximum(np.abs(changes), tuning.largest_change - np.abs(changes))
    deviations: Floats = np.minimum(np.hypot(of_edges, of_bodies), farthest / 2)
    return deviations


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
