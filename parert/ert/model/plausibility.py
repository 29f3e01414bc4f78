"""Whether a model has left the range of resistivities that its data make plausible."""

from dataclasses import dataclass

import numpy as np

from parert.ert.geometry.site import Site
from parert.mesh.distribute import MeshPart
from parert.parallel.arrays import Flags, Floats

# Real ground seldom lies beyond this multiple of the apparent resistivities.
_FAR_BEYOND = 10.0
# So small a part of the imaged cells may do so without changing a picture.
_FEW_CELLS = 0.005


@dataclass(frozen=True, kw_only=True)
class PlausibleRange:
    """The range for the cells that a survey images.

    Attributes:
        part: This rank's cells.
        imaged: Which of them are near the electrodes, and inverted.
        lowest: The least apparent resistivity, in ohm m.
        highest: The greatest.
    """

    part: MeshPart
    imaged: Flags
    lowest: float
    highest: float

    @classmethod
    def of(cls, part: MeshPart, site: Site, is_free: Flags, apparent: Floats) -> "PlausibleRange":
        """Return the range for these apparent resistivities, and the free cells near the site."""
        distances = part.distances_from(site.positions)
        imaged, sizes = is_free & (distances < site.longest_array / 4), np.abs(apparent)
        return cls(part=part, imaged=imaged, lowest=sizes.min(), highest=sizes.max())

    def is_left_by(self, resistivity: Floats, among: Flags | bool = True) -> bool:
        """Tell whether more than a few imaged cells lie far outside the range. Collective.

        Only the cells for which ``among`` is true can count as outside.
        """
        beyond = (resistivity < self.lowest / _FAR_BEYOND) | (
            resistivity > self.highest * _FAR_BEYOND
        )
        counts = np.array([np.sum(beyond & self.imaged & among), self.imaged.sum()])
        wild, imaged = self.part.grid.world.allreduce(counts)
        return bool(wild > _FEW_CELLS * imaged)
