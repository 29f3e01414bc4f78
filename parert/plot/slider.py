"""The part of a series' report in which the reader moves through time.

The axes are drawn once, on a clear ground. Each survey adds only its pixels, which lie under them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from html import escape
from pathlib import Path

import numpy as np

from parert.io.result import RESULT
from parert.io.stored import read_result
from parert.options.plot import PlotOptions
from parert.plot import page
from parert.plot.panel import Panel
from parert.plot.picture import model_picture, slice_depths
from parert.plot.scale import Scale
from parert.plot.shown_model import ShownModel

SCRIPT = Path(__file__).with_suffix(".js")
# This bounds the size of the page, and the time to write it.
MOST_FRAMES = 48


@dataclass(frozen=True, kw_only=True)
class Slider:
    """The ratios of some surveys as PNGs.

    Attributes:
        axes: The axes and the colour bar.
        boxes: The left, the bottom, the width and the height of each panel, as parts of that.
        frames: For each survey, the pixels of each panel.
    """

    axes: bytes
    boxes: list[tuple[float, ...]]
    frames: list[list[bytes]]

    @classmethod
    def of(cls, baseline: Path, folders: Sequence[Path], scale: Scale) -> "Slider":
        """Draw the results in some folders, down to the depth of their baseline's pictures."""
        # Imported late: Matplotlib is large.
        from parert.plot.model import panel_figure
        from parert.plot.style import colours_of, pixel_colours, png_of, rendered

        first = ShownModel.of_result(read_result(baseline / RESULT))
        is_volume = first.site.frame.dimension == 3
        depths = tuple(slice_depths(first)[:2][-1:]) if is_volume else ()
        shown = PlotOptions(show="ratio", style="cells", depths=depths, limits=scale.limits)

        def pixels(panel: Panel) -> bytes:
            return png_of(pixel_colours(colours_of(scale), panel.image, panel.opacity)[::-1])

        frames = []
        for folder in folders:
            model = replace(ShownModel.of_result(read_result(folder / RESULT)), depth=first.depth)
            picture = model_picture(model, shown)
            panels = [*picture.maps, *picture.sections[:1]]
            frames.append(list(map(pixels, panels)))
        empty = [replace(one, image=np.nan * one.image, investigated=None) for one in panels]
        figure = panel_figure([empty], replace(scale, contours=()), "")
        figure.set_facecolor("none")
        for axes in figure.axes[: len(panels)]:
            axes.set_facecolor("none")
        boxes = [axes.get_position().bounds for axes in figure.axes[: len(panels)]]
        return cls(axes=rendered(figure), boxes=boxes, frames=frames)

    def html(self, labels: Sequence[str]) -> str:
        """Return the slider, given a label for each survey. It is hidden unless the script runs."""
        places = [
            "left: {:.3%}; bottom: {:.3%}; width: {:.3%}; height: {:.3%}".format(*box)
            for box in self.boxes
        ]
        frames = (
            f'<div class="frame" hidden data-label="{escape(label)}">'
            + "".join(
                page.image(one, label, place) for one, place in zip(frame, places, strict=True)
            )
            + "</div>"
            for frame, label in zip(self.frames, labels, strict=True)
        )
        last = len(labels) - 1
        return "\n".join(
            [
                '<div class="slider" hidden><div class="stage">',
                *frames,
                page.image(self.axes, "The axes, and the colours of the ratio"),
                f'</div><label>Time <input type="range" min="0" max="{last}" value="{last}">',
                "<output></output></label></div>",
            ]
        )
