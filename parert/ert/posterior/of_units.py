"""The uncertainty of cells where units have been found."""

from dataclasses import replace

import numpy as np

from parert.ert.posterior.appraisal import Appraisal
from parert.ert.units.found import FoundUnits
from parert.mesh.distribute import MeshPart
from parert.mesh.topography import Topography
from parert.parallel.arrays import Floats


def with_units(
    appraisal: Appraisal,
    part: MeshPart,
    topography: Topography,
    found: FoundUnits,
    *,
    field_share: float,
    differences: Floats,
    doubt: float,
) -> Appraisal:
    """Return the appraisal with the deviations of a ground of units.

    Args:
        appraisal: That for smooth ground.
        part: This rank's cells.
        topography: The surface.
        found: The units.
        field_share: The variance of the smooth field beside them, over that of smooth ground.
        differences: The smooth model less that of the units, in each cell.
        doubt: The weight of the smooth model, which may be the true one after all.
    """
    centres = part.corners.mean(axis=1)
    blur = np.sqrt(part.corners.var(axis=1).mean(axis=1) / (part.dimension + 2))
    shares = found.shares(centres[:, :-1], topography.depth(centres), blur)
    logarithms = np.log(found.resistivities)
    of_boundaries = np.maximum(shares @ logarithms**2 - (shares @ logarithms) ** 2, 0)
    added = of_boundaries + shares @ found.deviations**2 + doubt * differences**2
    kept = min(field_share + doubt, 1.0)
    cells = appraisal.cells
    # A point may lie on either side of a boundary, but a mean across it is known as well as before.
    changed = {
        "deviation": np.sqrt(kept * cells["deviation"] ** 2 + added),
        "mean_deviation": np.sqrt(cells["mean_deviation"] ** 2 + added),
    }
    return replace(appraisal, cells=cells | changed)
