"""The figure of a model: its sections and maps, in rows."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from parert.parallel.arrays import chunks
from parert.plot.panel import CROWDED, Panel
from parert.plot.picture import Picture
from parert.plot.scale import Scale
from parert.plot.style import (
    NotebookFigure,
    add_title,
    as_text,
    colour_bar,
    colours_of,
    label_axes,
    pixel_colours,
)

# In inches: what the panels take together, and the margins of each on its four sides.
_WIDTH, _TALLEST = 10.5, 7.0
_LEFT, _RIGHT, _BELOW, _ABOVE = 0.95, 0.2, 0.6, 0.35
_TITLE, _BAR = 0.3, 1.15
# Keeps a black mark visible on any colour.
_HALO = [withStroke(linewidth=2.2, foreground="white")]
_BADGE = {
    "boxstyle": "circle,pad=0.15",
    "facecolor": "white",
    "edgecolor": "0.15",
    "linewidth": 0.5,
}


def model_figure(picture: Picture, title: str) -> Figure:
    """Draw a single section first, or else the maps first."""
    maps, sections = picture.maps, picture.sections
    abreast = 4 if maps and maps[0].aspect > 1.2 else 2
    rows = [maps[some] for some in chunks(len(maps), abreast)]
    if len(sections) == 1:
        rows = [*([part] for part in sections[0].stretches()), *rows]
    elif sections:
        rows.append(sections)
    return panel_figure(rows, picture.scale, title if picture.title is None else picture.title)


def panel_figure(rows: Sequence[Sequence[Panel]], scale: Scale, title: str) -> Figure:
    """Draw rows of panels with one colour bar.

    They are placed by hand: Matplotlib's layout engines would draw everything three times.
    """
    boxes, height = [], 0.0
    for row in reversed(rows):
        room = _WIDTH - len(row) * (_LEFT + _RIGHT)
        tall = min(room / sum(1 / panel.aspect for panel in row), _TALLEST / min(len(rows), 1.7))
        left = (room - sum(tall / panel.aspect for panel in row)) / 2
        for panel in row:
            boxes.append(
                (panel, np.array([left + _LEFT, height + _BELOW, tall / panel.aspect, tall]))
            )
            left += _LEFT + tall / panel.aspect + _RIGHT
        height += _BELOW + tall + _ABOVE
    size = np.array([_WIDTH + _BAR, max(height, 3.2) + _TITLE])
    figure, colours = NotebookFigure(figsize=tuple(size)), colours_of(scale)
    for panel, box in boxes:
        box[1] += (size[1] - _TITLE - height) / 2
        axes = figure.add_axes(tuple(box / np.tile(size, 2)))
        _paint(axes, panel, colours)
        _outline(axes, panel, scale)
        _draw_boundaries(axes, panel)
        _mark(axes, panel, colours, len(boxes) == 1)
    length = min(size[1] - _TITLE - _ABOVE - _BELOW, 5)
    box = np.array([_WIDTH + 0.1, (size[1] - _TITLE - _ABOVE + _BELOW - length) / 2, 0.17, length])
    colour_bar(figure.add_axes(tuple(box / np.tile(size, 2))), scale)
    add_title(figure, title)
    return figure


def _paint(axes: Axes, panel: Panel, colours: ScalarMappable) -> None:
    axes.imshow(
        pixel_colours(colours, panel.image, panel.opacity),
        origin="lower",
        extent=panel.extent,
        interpolation="nearest",
        aspect=panel.exaggeration,
    )
    axes.set(xlim=panel.extent[:2], ylim=panel.extent[2:])
    axes.set_title(as_text(panel.title), y=1, parse_math=False)
    label_axes(axes, panel.labels)


def _outline(axes: Axes, panel: Panel, scale: Scale) -> None:
    """Draw the edges of the colour bands, and the labelled contours."""
    image = np.ma.masked_invalid(panel.image)
    if scale.has_bands:
        axes.contour(image, scale.ticks, extent=panel.extent, colors="0.15", linewidths=0.3)
    if scale.contours:
        lines = axes.contour(image, scale.contours, extent=panel.extent, colors="k", linewidths=0.6)
        axes.clabel(lines, fmt="%g", fontsize="small")


def _draw_boundaries(axes: Axes, panel: Panel) -> None:
    """Draw each boundary with its number, and dotted lines two deviations to either side."""
    for number, scores in panel.boundaries.items():
        known = np.ma.masked_invalid(scores)
        if not (known.count() and known.min() < 0 < known.max()):
            continue
        draw = partial(axes.contour, known, extent=panel.extent, colors="white")
        draw([-2, 2], linewidths=0.7, linestyles="dotted")
        line = draw([0], linewidths=0.9)
        line.set_path_effects([withStroke(linewidth=1.9, foreground="0.15")])
        longest = max(line.allsegs[0], key=len, default=np.empty((0, 2)))
        if len(longest):
            x, y = longest[len(longest) // 3]
            axes.text(x, y, str(number), ha="center", va="center", size="small", bbox=_BADGE)


def _mark(axes: Axes, panel: Panel, colours: ScalarMappable, is_alone: bool) -> None:
    """Draw the electrodes, the depth of investigation, the logs, and the traces of sections."""
    is_crowded_map = bool(panel.traces) and len(panel.electrodes) > CROWDED
    size, edge = 4 if is_alone else 1.5, 0 if is_crowded_map else 1
    axes.plot(*panel.electrodes.T, ".", color="black", markersize=size, markeredgewidth=edge)
    if panel.investigated is not None:
        axes.plot(*panel.investigated.T, "--", color="black", linewidth=0.9, gapcolor="white")
    for letter, corners in panel.traces.items():
        axes.plot(*corners.T, color="black", linewidth=0.7, path_effects=_HALO)
        ends = (letter, corners[0], corners[1]), (f"{letter}\N{PRIME}", corners[-1], corners[-2])
        for name, end, neighbour in ends:
            # Just inside the end, and beside the line.
            ahead = (neighbour - end) / np.linalg.norm(neighbour - end)
            offset = 9 * ahead + 9 * np.abs(ahead[::-1]) * [np.sign(-ahead.prod()) or 1, 1]
            text = axes.annotate(name, end, offset, textcoords="offset points", weight="bold")
            text.set(ha="center", va="center", path_effects=_HALO)
    if len(panel.logs):
        x, y, values = panel.logs.T
        # Larger squares underneath join into one outline round each log.
        for size, colour in ((90, "white"), (64, "black"), (40, colours.to_rgba(values))):
            axes.scatter(x, y, s=size, c=colour, marker="s", linewidths=0, zorder=3)
