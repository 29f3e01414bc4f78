"""One section or map of a figure, as pixels and the marks on them."""

from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from parert.parallel.arrays import Floats
from parert.plot.raster import Extent

# A flatter section is exaggerated up to the first number of times, then cut into up to the second
# number of parts, and then exaggerated further.
_FLATTEST, _MILD_EXAGGERATION, _MOST_STRETCHES = 0.08, 3, 8
# A row of more spacings than this hides what lies between two electrodes. But no row is made
# higher than the second number times its width for that reason.
_MOST_SPACINGS, _HIGHEST = 260, 0.25
# On a map, the usual dots of more electrodes than this would darken the colours.
CROWDED = 1000


@dataclass(frozen=True, kw_only=True)
class Panel:
    """A section or a map. Positions are pairs of the coordinates on its two axes.

    Attributes:
        image: The values, bottom row first; NaN outside the ground.
        opacity: That of each pixel, unless nothing fades.
        extent: What the image covers.
        labels: Those of the axes.
        title: What stands above it.
        electrodes: Those that are marked.
        investigated: The line of the depth of investigation, with NaN where it has gaps.
        logs: Samples of borehole logs, each a position and then ohm m.
        boundaries: For each, its number and an image of the distance from it in its deviations.
        traces: On a map, the corners of each section, by its letter.
        exaggeration: How many times it is stretched in height.
        rows: Into how many parts it is cut if it has the figure's width to itself.
    """

    image: Floats
    opacity: Floats | None
    extent: Extent
    labels: tuple[str, str]
    title: str
    electrodes: Floats
    investigated: Floats | None = None
    logs: Floats = field(default_factory=lambda: np.empty((0, 3)))
    boundaries: dict[int, Floats] = field(default_factory=dict)
    traces: dict[str, Floats] = field(default_factory=dict)
    exaggeration: float = 1.0
    rows: int = 1

    @property
    def aspect(self) -> float:
        """Its height over its width."""
        left, right, bottom, top = self.extent
        return self.exaggeration * (top - bottom) / (right - left)

    def stretches(self) -> list["Panel"]:
        """Cut a long section into parts that are high enough to read, from left to right."""
        columns = self.image.shape[1]
        edges = columns * np.arange(self.rows + 1) // self.rows
        places = np.linspace(*self.extent[:2], columns + 1)
        return [
            replace(
                self,
                image=self.image[:, first:last],
                opacity=None if self.opacity is None else self.opacity[:, first:last],
                boundaries={key: one[:, first:last] for key, one in self.boundaries.items()},
                extent=(places[first], places[last], *self.extent[2:]),
                title="" if first else self.title,
                rows=1,
            )
            for first, last in pairwise(edges)
        ]


def default_exaggeration(aspect: float) -> int:
    """Return how many times to stretch a section with this height over its width."""
    wanted = _FLATTEST / aspect
    return int(np.ceil(max(min(wanted, _MILD_EXAGGERATION), wanted / _MOST_STRETCHES)))


def stretch_count(aspect: float, spacings: float) -> int:
    """Return into how many rows a section is cut.

    Args:
        aspect: Its height over its width, as it is drawn.
        spacings: Its length in electrode spacings.
    """
    for_detail = min(np.ceil(spacings / _MOST_SPACINGS), _HIGHEST // aspect)
    return int(np.clip(max(np.ceil(_FLATTEST / aspect - 1e-6), for_detail), 1, _MOST_STRETCHES))
