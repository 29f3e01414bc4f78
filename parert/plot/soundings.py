"""The pictures of soundings: each curve with its layers, and a section through the stations."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from parert.ert.sounding.layers import SoundingLayers, split
from parert.parallel.arrays import Floats
from parert.plot.findings import percent
from parert.plot.style import PAGE_WIDTH, PLAIN_NUMBERS, add_title, as_text

_SHOWN_MODELS = 60
_RESISTIVITY = "Resistivity (Ω m)"


def sounding_figure(found: SoundingLayers, title: str) -> Figure:
    """Draw the curve and its fit, beside the layers and some equivalent models."""
    figure = Figure(figsize=(PAGE_WIDTH, 5.0))
    edges = {"left": 0.08, "right": 0.98, "bottom": 0.11, "top": 0.9, "wspace": 0.2}
    fit, layers = figure.subplots(1, 2, gridspec_kw=edges)
    curve = found.curve
    order = np.argsort(curve.half_spacings, kind="stable")
    fit.plot(curve.half_spacings, curve.apparent, "o", color="black", markersize=4, label="Read")
    fit.plot(
        curve.half_spacings[order], found.predicted[order], color="C3", label="From the layers"
    )
    fit.set(xlabel="AB/2 (m)", ylabel="Apparent resistivity (Ω m)", xscale="log", yscale="log")
    fit.set_ylim(curve.apparent.min() / 1.5, curve.apparent.max() * 1.5)
    bottom = _shown_depth([found])
    some = found.samples[:: len(found.samples) // _SHOWN_MODELS]
    for number, unknowns in enumerate(some):
        label = None if number else "Equivalent models"
        layers.plot(*_steps(unknowns, bottom), color="0.75", linewidth=0.6, label=label)
    layers.plot(*_steps(found.unknowns, bottom), color="C3", linewidth=2, label="The layers")
    layers.set(xlabel=_RESISTIVITY, ylabel="Depth (m)", xscale="log", ylim=(bottom, 0))
    low, high = layers.get_xlim()
    layers.set_xlim(low / 1.5, high * 1.5)
    for axis in (fit.xaxis, fit.yaxis, layers.xaxis):
        axis.set_major_locator(LogLocator(subs=(1, 2, 5), numticks=12))
        axis.set_major_formatter(PLAIN_NUMBERS)
        axis.set_minor_formatter(NullFormatter())
    fit.legend()
    layers.legend()
    add_title(figure, f"{title}, RMS misfit {percent(found.rms_misfit)}")
    return figure


def section_figure(stations: Sequence[SoundingLayers], title: str) -> Figure:
    """Draw each station's layers as a column, along the line that passes nearest to all of them."""
    centres = np.array([one.curve.station.centre for one in stations])
    offsets = centres[:, :2] - centres[:, :2].mean(axis=0)
    way = np.linalg.svd(offsets, full_matrices=False)[2][0]
    along = offsets @ (way * np.sign(way[np.argmax(np.abs(way))]))
    is_along_x = not np.ptp(centres[:, 1])
    along = centres[:, 0] if is_along_x else along - along.min()
    width = 0.7 * max(np.median(np.diff(np.sort(along))), np.ptp(along) / 100)
    bottom = _shown_depth(stations)
    values = np.concatenate([split(one.unknowns)[0] for one in stations])
    colours = ScalarMappable(LogNorm(values.min() / 1.2, values.max() * 1.2), "viridis")
    figure = Figure(figsize=(PAGE_WIDTH, 4.5))
    axes = figure.add_axes((0.08, 0.12, 0.8, 0.76))
    for found, place, height in zip(stations, along, centres[:, 2], strict=True):
        _column(axes, found, colours, (place, height), (width, bottom))
    label = "x (m)" if is_along_x else "Distance along the line (m)"
    limits = centres[:, 2].min() - bottom, centres[:, 2].max() + 0.08 * bottom
    axes.set(xlabel=label, ylabel="Elevation (m)", ylim=limits)
    bar = figure.colorbar(colours, figure.add_axes((0.9, 0.12, 0.015, 0.76)), label=_RESISTIVITY)
    bar.ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5), numticks=12))
    bar.ax.yaxis.set_major_formatter(PLAIN_NUMBERS)
    bar.minorticks_off()
    add_title(figure, f"{title}. Bars give the range of each boundary.")
    return figure


def _column(
    axes: Axes,
    found: SoundingLayers,
    colours: ScalarMappable,
    top: tuple[float, float],
    size: tuple[float, float],
) -> None:
    (place, height), (width, bottom) = top, size
    quantities = found.quantities()
    bottoms = quantities["bottom"]
    edges = np.minimum(np.r_[0, bottoms[:, 0], bottom], bottom)
    shades = colours.to_rgba(quantities["resistivity"][:, 0])
    axes.bar(place, np.diff(edges), width, height - edges[1:], color=shades)
    spans = bottoms[:, 2] - bottoms[:, 0], bottoms[:, 0] - bottoms[:, 1]
    places = np.full(len(bottoms), place)
    for colour, weight in (("white", 3.0), ("black", 1.2)):
        axes.errorbar(places, height - bottoms[:, 0], spans, fmt="none", color=colour, lw=weight)
    name = as_text(found.curve.station.name)
    axes.text(place, height, name, ha="center", va="bottom", parse_math=False)


def _shown_depth(stations: Sequence[SoundingLayers]) -> float:
    """Return a depth below the deepest boundary, or that which the longest spacing suggests."""
    deepest = max(split(one.unknowns)[1].sum() for one in stations)
    return float(1.8 * deepest or max(one.curve.half_spacings.max() for one in stations) / 3)


def _steps(unknowns: Floats, bottom: float) -> tuple[Floats, Floats]:
    resistivities, thicknesses = split(unknowns)
    edges = np.r_[0, np.cumsum(thicknesses), max(bottom, thicknesses.sum())]
    return np.repeat(resistivities, 2), np.repeat(edges, 2)[1:-1]
