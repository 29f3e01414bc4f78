"""Where each reading is drawn, and the figure of observed and predicted values."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from parert.ert.data.fit import Fit
from parert.ert.geometry.site_summary import SiteSummary
from parert.ert.geometry.trace import line_trace
from parert.ert.survey.survey import REMOTE, median_depths
from parert.parallel.arrays import Floats, Ints
from parert.plot.quantities import QUANTITIES
from parert.plot.scale import Scale
from parert.plot.style import PAGE_WIDTH, colour_bar, colours_of, label_axes

# More points than this only hide one another.
MOST_POINTS = 30_000
# Under a line so many times as long as deep, so many squares would be too small to see.
_LONG, _CROWDED = 40, 1500
_UPRIGHT_BAR = [(-0.12, -1), (0.12, -1), (0.12, 1), (-0.12, 1), (-0.12, -1)]
_MISFIT = Scale(limits=(-5, 5), colours="coolwarm", label="Misfit over the error", is_linear=True)
_TITLES = ("Observed", "Predicted", "Misfit")


@dataclass(frozen=True, kw_only=True)
class Pseudosection:
    """The place of each reading: in a section under a line, and else on a map.

    Attributes:
        places: The coordinates on the two axes, (readings, 2).
        depths: How deep each reading looks, in m.
        window: The limits of the axes, (axis, 2).
        labels: Their names.
        is_section: Whether the second axis is that depth.
    """

    places: Floats
    depths: Floats
    window: Floats
    labels: tuple[str, str]
    is_section: bool

    @classmethod
    def of(cls, site: SiteSummary, electrodes: Floats, readings: Ints) -> "Pseudosection":
        """Put each reading at the middle of its electrodes, and at its median depth."""
        local = site.frame.to_local(electrodes)
        present = readings != REMOTE
        weights = present / np.maximum(present.sum(axis=1, keepdims=True), 1)

        def middles(values: Floats) -> Floats:
            return np.asarray((np.where(present, values[readings], 0) * weights).sum(axis=1))

        depths = np.zeros(len(readings))
        if not site.frame.is_plan:
            depths = middles(np.maximum(site.topography.depth(local), 0))
            # Electrodes in a body or a borehole look around them, not down.
            looks_down = (depths < site.spacing / 2) | (not site.has_boreholes)
            depths += looks_down * (not site.is_closed) * median_depths(local, readings)
        trace = line_trace(site, site.window)
        if trace:
            places = np.c_[middles(trace.project(local[:, :-1])[0]), depths]
        else:
            places = np.c_[middles(electrodes[:, 0]), middles(electrodes[:, 1])]
        margins = np.maximum(0.04 * np.ptp(places, axis=0), site.spacing / 10)
        window = np.c_[places.min(axis=0) - margins, places.max(axis=0) + margins]
        labels = "x (m)", "y (m)"
        if trace:
            window = np.array([trace.reached[[0, -1]], window[1, ::-1]])
            labels = f"{trace.axis} (m)", "Pseudo-depth (m)"
        return cls(
            places=places, depths=depths, window=window, labels=labels, is_section=bool(trace)
        )

    def layers(self, order: Ints) -> list[Ints]:
        """Return the readings of each panel: all, or for maps each third of them by depth."""
        order = order[:: -1 - len(order) // MOST_POINTS][::-1]
        if self.is_section:
            return [order]
        levels = self.depths[order].round(6)
        third = np.searchsorted(np.percentile(levels, [33.3, 66.7]), levels)
        return [order[third == index] for index in np.unique(third)]

    def draw(self, axes: Axes, layer: Ints, shades: Floats, title: str) -> None:
        """Draw some readings as squares of these colours, the last on top."""
        size = np.clip((4e4 if self.is_section else 1e4) / max(len(layer), 1), 3, 50)
        (x, y), (length, depth) = self.places[layer].T, np.ptp(self.window, axis=1)
        marker: Any = "s"
        if self.is_section and length > _LONG * depth and len(layer) > _CROWDED:
            size, marker = 70, _UPRIGHT_BAR
        axes.scatter(x, y, s=size, c=shades, marker=marker, linewidths=0)
        axes.set(xlim=self.window[0], ylim=self.window[1])
        if not self.is_section and self.depths.any() and len(layer):
            ends = dict.fromkeys(
                f"{end:.2g}" for end in np.percentile(self.depths[layer], [0, 100])
            )
            title += f", {' to '.join(ends)} m deep"
        axes.set_title(title, y=1, fontsize="medium")
        label_axes(axes, self.labels)


def scale_of_values(values: Floats, label: str) -> Scale:
    """Return a logarithmic scale for nearly all of some positive values."""
    low, high = np.percentile(values, [1, 99])
    return Scale(limits=(low / 1.05, high * 1.05), colours="viridis", label=label)


def scale_of_ip(values: Floats, quantity: str) -> Scale:
    """Return a linear scale for nearly all of some IP values, with room for negative ones."""
    low, high = np.percentile(values, [1, 99])
    label = QUANTITIES[quantity].label
    return Scale(
        limits=(min(low, 0), max(1.05 * high, 1e-3)),
        colours=QUANTITIES[quantity].colours,
        label=f"Apparent {label[0].lower()}{label[1:]}",
        is_linear=True,
    )


def pseudosection_figure(site: SiteSummary, fit: Fit) -> Figure:
    """Draw the observed and predicted apparent resistivities, and the misfit."""
    apparent = np.abs(fit.geometric_factors * [fit.observed, fit.predicted])
    scale = scale_of_values(apparent[0], "|Apparent resistivity| (Ω m)")
    where = Pseudosection.of(site, fit.electrodes, fit.readings)
    return _figure(where, apparent, fit.residuals, scale)


def ip_pseudosection_figure(site: SiteSummary, fit: Fit, ip: Fit) -> Figure:
    """Draw the same for IP."""
    among = np.searchsorted(fit.rows, ip.rows)
    where = Pseudosection.of(site, fit.electrodes, fit.readings)
    where = replace(where, places=where.places[among], depths=where.depths[among])
    is_sound = ... if ip.weights is None else ip.weights >= np.median(ip.weights) / 2
    scale = scale_of_ip(ip.observed[is_sound], ip.quantity)
    return _figure(where, np.array([ip.observed, ip.predicted]), ip.residuals, scale)


def _figure(where: Pseudosection, apparent: Floats, residuals: Floats, scale: Scale) -> Figure:
    """Draw three sections, or three maps for each layer of readings."""
    columns = [(apparent[0], scale), (apparent[1], scale), (residuals, _MISFIT)]
    # The worst come last, so that they lie on top.
    layers = where.layers(np.argsort(np.abs(residuals)))
    shape = (3, 1) if where.is_section else (len(layers), 3)
    height = 7.5 if where.is_section else 3.1 * len(layers) + 0.5
    figure = Figure(figsize=(PAGE_WIDTH, height))
    edges = {"left": 0.085, "right": 0.87, "bottom": 0.6 / height, "top": 1 - 0.35 / height}
    grid = figure.subplots(*shape, gridspec_kw=edges | {"hspace": 0.25, "wspace": 0.08})
    for layer, panels in zip(layers, np.reshape(grid, (-1, 3)), strict=True):
        for axes, (values, own), title in zip(panels, columns, _TITLES, strict=True):
            where.draw(axes, layer, colours_of(own).to_rgba(values[layer]), title)
            axes.label_outer()
    span = edges["top"] - edges["bottom"]
    for start, part, own in ((0.42, 0.56, scale), (0.0, 0.34, _MISFIT)):
        colour_bar(figure.add_axes((0.89, edges["bottom"] + start * span, 0.015, part * span)), own)
    return figure
