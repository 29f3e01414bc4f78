"""The fence diagram of a site's report: its sections where they stand, to be turned."""

import json
from collections.abc import Sequence
from html import escape
from pathlib import Path

import numpy as np

from parert.io.site import SiteLine
from parert.plot import page
from parert.plot.panel import Panel
from parert.plot.scale import Scale

SCRIPT = Path(__file__).with_suffix(".js")
_STRIPS = 120
# The walls start out about this high, as a part of the site's width.
_HEIGHT = 0.2


def wall_image(panel: Panel, scale: Scale) -> bytes:
    """Return a section's pixels as a PNG, in which faded ground is pale and not clear."""
    # Imported late: Matplotlib is large.
    from parert.plot.style import colours_of, pixel_colours, png_of

    pixels = pixel_colours(colours_of(scale), panel.image, None)
    if panel.opacity is not None:
        opacity = np.nan_to_num(panel.opacity)[..., None]
        pixels[..., :3] = np.rint(255 + opacity * (pixels[..., :3] - 255.0))
    return png_of(pixels[::-1])


def fence_html(lines: Sequence[SiteLine], panels: Sequence[Panel], images: Sequence[bytes]) -> str:
    """Return the canvas and its sliders. They stay hidden unless the script runs."""
    plans = [
        line.surface_at(np.linspace(*panel.extent[:2], _STRIPS + 1))[:, :2]
        for line, panel in zip(lines, panels, strict=True)
    ]
    heights = np.array([panel.extent[2:] for panel in panels])
    ends = np.percentile(np.vstack(plans), [0, 100], axis=0)
    width = float(np.linalg.norm(ends[1] - ends[0]))
    digits = 4 - int(np.floor(np.log10(width)))
    walls = [
        {
            "name": line.name,
            "plan": (plan - ends.mean(axis=0)).round(digits).tolist(),
            "heights": (own - (heights.min() + heights.max()) / 2).round(digits).tolist(),
        }
        for line, plan, own in zip(lines, plans, heights, strict=True)
    ]
    stretch = max(round(_HEIGHT * width / np.ptp(heights)), 1)
    sliders = [
        ("turn", "Turn", 0, 360, 1, 30),
        ("tilt", "Tilt", 0, 85, 1, 35),
        ("stretch", "Exaggeration", 0.5, 4 * stretch, 0.5, stretch),
    ]
    return "\n".join(
        [
            f'<div class="fence" hidden data-walls="{escape(json.dumps(walls))}">',
            *(page.image(one, "A section of the fence") for one in images),
            "<canvas></canvas>",
            *(
                f'<label>{text} <input type="range" name="{name}" min="{least}" max="{most}" '
                f'step="{step}" value="{value}"><output></output></label>'
                for name, text, least, most, step, value in sliders
            ),
            "</div>",
        ]
    )
