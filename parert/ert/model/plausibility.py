"""Whether a model has left the range of resistivities that its data make plausible."""

from dataclasses import dataclass

import numpy as np

from parert.ert.geometry.site import Site
from parert.ert.model.tuning import ErtTuning
from parert.mesh.distribute import MeshPart
from parert.parallel.arrays import Flags, Floats


@dataclass(frozen=True, kw_only=True)
class PlausibleRange:
    """The range for the cells that a survey images.

    Attributes:
        part: This rank's cells.
        imaged: Which of them are near the electrodes, and inverted.
        lowest: The least apparent resistivity, in ohm m.
        highest: The greatest.
        tuning: Says how far beyond those a model may go.
    """

    part: MeshPart
    imaged: Flags
    lowest: float
    highest: float
    tuning: ErtTuning

    @classmethod
    def of(
        cls, part: MeshPart, site: Site, is_free: Flags, apparent: Floats, tuning: ErtTuning
    ) -> "PlausibleRange":
        """Return the range for these apparent resistivities, and the free cells near the site."""
        distances = part.distances_from(site.positions)
        imaged = is_free & (distances < site.longest_array / 4)
        sizes = np.abs(apparent)
        return cls(part=part, imaged=imaged, lowest=sizes.min(), highest=sizes.max(), tuning=tuning)

    def is_left_by(self, resistivity: Floats, among: Flags | bool = True) -> bool:
        """Tell whether more than a few imaged cells lie far outside the range. Collective.

        Only the cells for which ``among`` is true can count as outside.
        """
        contrast = self.tuning.plausible_contrast
        beyond = (resistivity < self.lowest / contrast) | (resistivity > self.highest * contrast)
        counts = np.array([np.sum(beyond & self.imaged & among), self.imaged.sum()])
        wild, imaged = self.part.grid.world.allreduce(counts)
        return bool(wild > self.tuning.few_implausible_cells * imaged)
