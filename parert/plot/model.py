"""The figure of a resistivity model: a section, or slices of a volume."""

import io

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from parert.plot.picture import Panel, Picture

# In inches: what the panels take together, and the margins of each on its four sides.
_WIDTH, _TALLEST = 10.5, 7.0
_LEFT, _RIGHT, _BELOW, _ABOVE = 0.95, 0.2, 0.6, 0.35
_TITLE, _BAR = 0.3, 1.15


def model_figure(picture: Picture, title: str) -> Figure:
    """Draw the panels to scale, in rows.

    They are placed by hand: Matplotlib's layout engines would draw everything three times.
    """
    slices = picture.slices
    rows = [slices] if slices and slices[0].aspect > 1.2 else [slices[:2], slices[2:]]
    rows = [row for row in (*rows, picture.sections) if row]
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
    size = np.array([_WIDTH + _BAR, max(height, 2.6) + _TITLE])
    figure = Figure(figsize=tuple(size))
    colours = ScalarMappable(LogNorm(*picture.limits), "viridis")
    for panel, box in boxes:
        _paint(figure.add_axes(tuple(box / np.tile(size, 2))), panel, colours, len(boxes) == 1)
    length = min(size[1] - _TITLE - _ABOVE - _BELOW, 5)
    box = np.array([_WIDTH + 0.1, (size[1] - _TITLE - _ABOVE + _BELOW - length) / 2, 0.17, length])
    bar = figure.colorbar(
        colours,
        cax=figure.add_axes(tuple(box / np.tile(size, 2))),
        label="Resistivity (Ω m)",
        extend="both",
        format=FuncFormatter(lambda value, _: f"{value:g}"),
        ticks=LogLocator(subs=_tick_digits(picture.limits[1] / picture.limits[0])),
    )
    bar.ax.yaxis.set_minor_formatter(NullFormatter())
    # A file's name is text, whatever dollar signs it holds.
    figure.suptitle(title, y=1 - 0.1 / size[1], parse_math=False)
    return figure


def _tick_digits(ratio: float) -> tuple[float, ...]:
    return (1, 1.5, 2, 3, 5, 7) if ratio < 8 else (1, 2, 5) if ratio < 300 else (1,)


def load_fonts() -> None:
    """Draw a little, for nothing: the first figure of a process takes much longer than the next."""
    figure = Figure(figsize=(1, 1))
    figure.add_axes((0, 0, 1, 1)).imshow(np.zeros((1, 1)))
    figure.savefig(io.BytesIO())


def _paint(axes: Axes, panel: Panel, colours: ScalarMappable, alone: bool) -> None:
    pixels = colours.to_rgba(np.ma.masked_invalid(panel.image), bytes=True)
    axes.imshow(pixels, origin="lower", extent=panel.extent, interpolation="nearest")
    axes.plot(*panel.electrodes.T, ".", color="black", markersize=4 if alone else 1.5)
    axes.set(xlim=panel.extent[:2], ylim=panel.extent[2:])
    axes.set(xlabel=panel.labels[0], ylabel=panel.labels[1])
    axes.set_title(panel.title, y=1)
    axes.ticklabel_format(useOffset=False, style="plain")
    # Coordinates such as UTM's are long.
    digits = len(f"{max(map(abs, panel.extent[:2])):.0f}") + 3
    inches = axes.get_position().width * axes.figure.bbox.width / axes.figure.dpi
    digits += 2 * (panel.extent[1] - panel.extent[0] < 1)
    if inches < 0.2 * digits:
        axes.set_xticks([float(f"{np.mean(panel.extent[:2]):.3f}") + 0.0])
        return
    axes.locator_params(axis="x", nbins=int(np.clip(inches / (0.11 * digits), 1, 10)))
