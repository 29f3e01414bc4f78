"""The part of a report in which the reader slices a volume: its voxels, its image and its HTML."""

import json
from dataclasses import dataclass
from html import escape
from pathlib import Path

import numpy as np

from parert.options.plot import PlotOptions
from parert.parallel.arrays import Floats
from parert.plot import page
from parert.plot.panel import CROWDED, default_exaggeration
from parert.plot.raster import Extent, pixel_centres
from parert.plot.scale import Scale, round_step, round_values
from parert.plot.shown_model import ShownModel
from parert.plot.view import View

SCRIPT = Path(__file__).with_suffix(".js")
# These bound the size of the page, and the time to write it.
_VOXELS_IN_PLAN, _FEWEST_ACROSS, _VOXELS_A_SPACING, _FEWEST_DEPTHS = 22_500, 48, 4, 20
# With more along one side, the image of all slices could be too tall for a browser.
_MOST_ACROSS = 600


@dataclass(frozen=True, kw_only=True)
class Voxels:
    """A volume on a grid that follows the surface.

    Attributes:
        values: The quantity, (depth, y, x). The first depth is the surface.
        opacity: That of each voxel, unless nothing fades.
        extent: What the grid covers, in the survey's x and y.
        step: The distance between depths, in m.
        heights: The elevation of the surface, (y, x).
        electrodes: Their x and y.
        scale: The colours.
    """

    values: Floats
    opacity: Floats | None
    extent: Extent
    step: float
    heights: Floats
    electrodes: Floats
    scale: Scale

    @classmethod
    def of(cls, model: ShownModel, quantity: str, scale: Scale) -> "Voxels":
        """Sample a quantity under the electrodes. Collective."""
        site = model.site
        view, sides = View(model, PlotOptions(show=quantity), site.window), np.ptp(site.window, 0)
        size = min(site.spacing / _VOXELS_A_SPACING, sides.max() / _FEWEST_ACROSS)
        size = max(size, (sides.prod() / _VOXELS_IN_PLAN) ** 0.5, sides.max() / _MOST_ACROSS)
        columns, rows = map(int, np.ceil(sides / size))
        step = round_step(model.depth / _FEWEST_DEPTHS)
        # A cut in the very surface would cross no cell.
        depths = np.maximum(np.arange(0, model.depth - step / 100, step), step / 10)
        layers = np.stack([view.layers_in_plan(depth, (rows, columns)) for depth in depths], axis=1)
        pixel = np.array([step, sides[1] / rows, sides[0] / columns])
        values, opacity = view.finished(layers, pixel, [1, 0, 0])
        values *= view.of_units(view.map_places((rows, columns)), depths[:, None, None])
        plan = np.stack(np.meshgrid(*pixel_centres(view.map_extent, (rows, columns))), axis=-1)
        origin = site.frame.origin
        heights = site.topography(plan.reshape(-1, 2) - origin[:2]) + origin[2]
        return cls(
            values=values,
            opacity=opacity,
            extent=view.map_extent,
            step=step,
            heights=heights.reshape(rows, columns),
            electrodes=site.positions[:, :2] + origin[:2],
            scale=scale,
        )

    def sheet(self) -> bytes:
        """Return a PNG of the slices one below another, and then one row for the colour bar."""
        # Imported late: Matplotlib is large, and only one or two ranks draw.
        from parert.plot.style import colours_of, pixel_colours, png_of

        colours, columns = colours_of(self.scale), self.values.shape[2]
        opacity = None if self.opacity is None else self.opacity.reshape(-1, columns)
        slices = pixel_colours(colours, self.values.reshape(-1, columns), opacity)
        bar = colours.cmap(np.linspace(0, 1, columns), bytes=True)
        return png_of(np.vstack([slices, bar[None]]))

    def html(self, sheet: bytes, first_depth: float) -> str:
        """Return the sliders and the canvases. They stay hidden unless the script runs."""
        count, rows, columns = self.values.shape
        first = int(np.clip(round(first_depth / self.step), 0, count - 1))
        sliders = [
            ("depth", "Depth of the map", count, first),
            ("y", "Section along x", rows, rows // 2),
            ("x", "Section along y", columns, columns // 2),
        ]
        return "\n".join(
            [
                f'<div class="slicer" hidden data-grid="{escape(json.dumps(self._grid()))}">',
                page.image(sheet, "The voxels of the model"),
                *(
                    f'<label>{text} <input type="range" name="{name}" min="0" max="{size - 1}" '
                    f'value="{value}"><output></output></label>'
                    for name, text, size, value in sliders
                ),
                *(f'<canvas class="{name}"></canvas>' for name in ("map", "along-x", "along-y")),
                '<canvas class="bar"></canvas></div>',
            ]
        )

    def _grid(self) -> dict[str, object]:
        """Return what the script has to know beside the image."""
        x, y = self.extent[:2], self.extent[2:]
        depth = self.step * (len(self.values) - 0.5)
        z = self.heights.min() - depth, self.heights.max() + 0.05 * depth
        digits = 3 - int(np.floor(np.log10(depth)))
        ticks = self.scale.ticks
        return {
            "depths": len(self.values),
            "step": self.step,
            "ranges": {"x": x, "y": y, "z": z},
            "ticks": {
                name: round_values(low, high, 3).tolist()
                for name, (low, high) in zip("xyz", (x, y, z), strict=True)
            },
            "exaggeration": default_exaggeration(np.ptp(z) / max(np.ptp(x), np.ptp(y)) / 2),
            "heights": (self.heights[:1, :1] if not np.ptp(self.heights) else self.heights)
            .round(digits)
            .tolist(),
            "rows": self.values.shape[1],
            "electrodes": self.electrodes.round(digits).tolist(),
            "isCrowded": len(self.electrodes) > CROWDED,
            "label": self.scale.label,
            "bar": np.c_[ticks, self.scale.fractions(ticks)].tolist(),
        }
