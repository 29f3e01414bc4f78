"""Cell sizes that are small at given points and grow away from them."""

from dataclasses import dataclass

import gmsh
import numpy as np

from parert.parallel.arrays import Floats

# Points whose sizes differ by less than this ratio share one of Gmsh's distance fields.
_CLASS_RATIO = 1.25


@dataclass(frozen=True)
class Sizing:
    """The wanted edge length: the least, over the points, of size + growth * distance.

    Attributes:
        sizes: The edge length at each point.
        growth: Its increase per unit of distance, up to ``reach``.
        reach: Where the padding begins.
        padding_growth: The increase per unit of distance in the padding.
        near: How far the zone next to a point reaches; at most ``reach``.
        near_growth: The increase in that zone, in place of ``growth``.
    """

    sizes: Floats
    growth: float
    reach: float
    padding_growth: float
    near: float = 0.0
    near_growth: float = 0.0

    def add_field(self, point_tags: list[int], unit: float) -> int:
        """Add the Gmsh field, for a model whose lengths are in ``unit``; return its tag."""
        field = gmsh.model.mesh.field
        classes = np.rint(np.log(self.sizes / np.median(self.sizes)) / np.log(_CLASS_RATIO))
        members = []
        for label in np.unique(classes):
            distance = field.add("Distance")
            field.setNumbers(
                distance, "PointsList", np.array(point_tags)[classes == label].tolist()
            )
            size = self.sizes[classes == label].min() / unit
            away = f"F{distance}"
            padding = f"Max(0, {away} - {self.reach / unit:.9f})"
            near = f"Min({away}, {self.near / unit:.9f})"
            nearby = f" + {self.near_growth} * {near} - {self.growth} * {near}" if self.near else ""
            members.append(field.add("MathEval"))
            field.setString(
                members[-1],
                "F",
                f"{size:.9f} + {self.growth} * ({away} - {padding})"
                f" + {self.padding_growth} * {padding}{nearby}",
            )
        least: int = field.add("Min")
        field.setNumbers(least, "FieldsList", members)
        return least
