"""Refusing cells that are too small for the memory, before Gmsh spends minutes on them."""

import math
from collections.abc import Callable

from parert.ert.geometry.meshing import standard_cell_size, survey_mesh
from parert.ert.geometry.site import Site
from parert.ert.inversion.plan import TooLargeError
from parert.parallel.log import Log

_log = Log(__name__)

# Down to this part of the standard size, a mesh takes hardly longer to make than to foresee.
_FINE = 0.25


def check_before_meshing(
    site: Site, cell_size: float | None, plan: Callable[[int], object]
) -> None:
    """Estimate the cells of a fine mesh, and let ``plan`` refuse that number."""
    standard = standard_cell_size(site)
    if cell_size is None or cell_size >= _FINE * standard:
        return
    coarse, finer = (len(survey_mesh(site, standard / parts).cells) for parts in (1, 2))
    # Later halvings multiply the cells by a little more than the first, so this is on the low side.
    cells = round(coarse * (finer / coarse) ** math.log2(standard / cell_size))
    cells = round(cells, 2 - len(str(cells)))
    try:
        plan(cells)
    except TooLargeError as error:
        raise TooLargeError(
            f"a cell size of {cell_size:g} m does not suit this job, by an estimate: {error}"
        ) from error
    _log.info("Meshing: cells of %g m will number about %d, or more", cell_size, cells)
