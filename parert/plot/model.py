"""The figure of a model: a section, or slices of a volume."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

from parert.parallel.arrays import chunks
from parert.plot.picture import Panel, Picture
from parert.plot.style import add_title, colour_bar, label_axes, rendered

# In inches: what the panels take together, and the margins of each on its four sides.
_WIDTH, _TALLEST = 10.5, 7.0
_LEFT, _RIGHT, _BELOW, _ABOVE = 0.95, 0.2, 0.6, 0.35
_TITLE, _BAR = 0.3, 1.15


class _NotebookFigure(Figure):
    """A notebook shows it without pyplot."""

    def _repr_png_(self) -> bytes:
        return rendered(self)


def model_figure(picture: Picture, title: str) -> Figure:
    """Draw the panels in rows."""
    slices = picture.slices
    abreast = 4 if slices and slices[0].aspect > 1.2 else 2
    rows = [slices[some] for some in chunks(len(slices), abreast)]
    sections = (
        [picture.sections] if slices else [[part] for part in picture.sections[0].stretches()]
    )
    return panel_figure(
        [*rows, *sections], picture, title if picture.title is None else picture.title
    )


def panel_figure(rows: Sequence[Sequence[Panel]], scale: Picture, title: str) -> Figure:
    """Draw rows of panels in the colours of a picture.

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
    figure = _NotebookFigure(figsize=tuple(size))
    colours = ScalarMappable(
        (Normalize if scale.is_linear else LogNorm)(*scale.limits), scale.colours
    )
    for panel, box in boxes:
        box[1] += (size[1] - _TITLE - height) / 2
        axes = figure.add_axes(tuple(box / np.tile(size, 2)))
        _paint(axes, panel, colours, len(boxes) == 1)
        if scale.contours:
            _outline(axes, panel, scale.contours)
    length = min(size[1] - _TITLE - _ABOVE - _BELOW, 5)
    box = np.array([_WIDTH + 0.1, (size[1] - _TITLE - _ABOVE + _BELOW - length) / 2, 0.17, length])
    colour_bar(figure.add_axes(tuple(box / np.tile(size, 2))), colours, scale.label)
    add_title(figure, title)
    return figure


def _paint(axes: Axes, panel: Panel, colours: ScalarMappable, alone: bool) -> None:
    pixels = colours.to_rgba(np.ma.masked_invalid(panel.image), bytes=True)
    if panel.opacity is not None:
        pixels[..., 3] = pixels[..., 3] * np.nan_to_num(panel.opacity)
    axes.imshow(
        pixels,
        origin="lower",
        extent=panel.extent,
        interpolation="nearest",
        aspect=panel.exaggeration,
    )
    axes.plot(*panel.electrodes.T, ".", color="black", markersize=4 if alone else 1.5)
    if panel.investigated is not None:
        axes.plot(*panel.investigated.T, "--", color="black", linewidth=0.9)
    axes.set(xlim=panel.extent[:2], ylim=panel.extent[2:])
    axes.set_title(panel.title.encode(errors="replace").decode(), y=1, parse_math=False)
    label_axes(axes, panel.labels)


def _outline(axes: Axes, panel: Panel, levels: Sequence[float]) -> None:
    """Draw contours, of an image that is blurred a little so that they do not trace the cells."""
    known, width = panel.image > 0, 0.025 * min(panel.image.shape)
    sums, weights = (
        gaussian_filter(values, width)
        for values in (np.log(np.where(known, panel.image, 1)), known.astype(float))
    )
    smooth = np.ma.masked_where(~known, np.exp(sums / np.maximum(weights, 1e-9)))
    lines = axes.contour(smooth, levels, extent=panel.extent, colors="black", linewidths=0.6)
    axes.clabel(lines, fmt="%g", fontsize="small")
