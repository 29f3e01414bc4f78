"""Observed and predicted apparent values, and their misfit, where each reading looks."""

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from parert.ert.data.fit import Fit, IpFit
from parert.ert.geometry.site_summary import SiteSummary
from parert.ert.survey.survey import REMOTE, median_depths
from parert.parallel.arrays import Floats, Ints
from parert.plot.quantities import QUANTITIES
from parert.plot.style import colour_bar, label_axes

# More points than this only hide one another.
MOST_POINTS = 30_000
_SHOWN_SIGMAS = 5
_TITLES = ("Observed", "Predicted", "Misfit")


def pseudosection_figure(site: SiteSummary, fit: Fit) -> Figure:
    """Draw three sections; for a volume, three maps for each third of the readings by depth."""
    apparent = np.abs(fit.geometric_factors * [fit.observed, fit.predicted])
    low, high = np.percentile(apparent[0], [1, 99])
    by_value = ScalarMappable(LogNorm(low / 1.05, high * 1.05), "viridis")
    label = "|Apparent resistivity| (Ω m)"
    return _figure(site, _places(site, fit), apparent, fit.residuals, by_value, label)


def ip_pseudosection_figure(site: SiteSummary, fit: Fit, ip: IpFit) -> Figure:
    """Draw the same for IP, on a linear scale that has room for negative values."""
    among, quantity = np.searchsorted(fit.rows, ip.rows), QUANTITIES[ip.quantity]
    places, depths = _places(site, fit)
    sound = (
        ip.observed if ip.weights is None else ip.observed[ip.weights >= np.median(ip.weights) / 2]
    )
    low, high = np.percentile(sound, [1, 99])
    by_value = ScalarMappable(Normalize(min(low, 0), max(1.05 * high, 1e-3)), quantity.colours)
    values, label = (
        np.array([ip.observed, ip.predicted]),
        f"Apparent {quantity.label[0].lower()}{quantity.label[1:]}",
    )
    return _figure(site, (places[among], depths[among]), values, ip.residuals, by_value, label)


def _figure(
    site: SiteSummary,
    where: tuple[Floats, Floats],
    apparent: Floats,
    residuals: Floats,
    by_value: ScalarMappable,
    label: str,
) -> Figure:
    places, depths = where
    by_misfit = ScalarMappable(Normalize(-_SHOWN_SIGMAS, _SHOWN_SIGMAS), "coolwarm")
    columns = [(apparent[0], by_value), (apparent[1], by_value), (residuals, by_misfit)]
    # The worst come last, so that they lie on top.
    order = np.argsort(np.abs(residuals))[:: -len(depths) // MOST_POINTS][::-1]

    is_section = site.frame.dimension == 2 and not site.frame.is_plan
    layers = [order] if site.frame.dimension == 2 else _thirds(order, depths)
    shape = (3, 1) if is_section else (len(layers), 3)
    height = 7.5 if is_section else 3.1 * len(layers) + 0.5
    figure = Figure(figsize=(11.65, height))
    edges = {"left": 0.085, "right": 0.87, "bottom": 0.6 / height, "top": 1 - 0.35 / height}
    grid = figure.subplots(*shape, gridspec_kw=edges | {"hspace": 0.25, "wspace": 0.08})
    labels = "x (m)", "y (m)"
    if is_section:
        name, start = site.frame.abscissa(site.positions)
        labels, places = (f"{name} (m)", "Pseudo-depth (m)"), np.c_[places[:, 0] + start, depths]
    else:
        places = site.frame.to_user(places)[:, :2]
    margins = np.maximum(0.04 * np.ptp(places, axis=0), site.spacing / 10)
    window = np.c_[places.min(axis=0) - margins, places.max(axis=0) + margins]
    if is_section:
        along = site.positions[:, 0] + start
        window[0] = along.min() - site.spacing, along.max() + site.spacing
    for layer, panels in zip(layers, np.reshape(grid, (-1, 3)), strict=True):
        size = np.clip((4e4 if is_section else 1e4) / len(layer), 3, 50)
        reach = f", {depths[layer].min():.2g} to {depths[layer].max():.2g} m deep"
        for axes, (values, colours), title in zip(panels, columns, _TITLES, strict=True):
            shades = colours.to_rgba(values[layer])
            axes.scatter(*places[layer].T, s=size, c=shades, marker="s", linewidths=0)
            axes.set(xlim=window[0], ylim=window[1, :: -1 if is_section else 1])
            axes.set_title(title + reach * (site.frame.dimension == 3), y=1, fontsize="medium")
            label_axes(axes, labels)
            axes.label_outer()
    span = edges["top"] - edges["bottom"]
    upper, lower = (
        figure.add_axes((0.89, edges["bottom"] + start * span, 0.015, part * span))
        for start, part in ((0.42, 0.56), (0.0, 0.34))
    )
    colour_bar(upper, by_value, label)
    figure.colorbar(by_misfit, cax=lower, label="Misfit (errors)", extend="both")
    return figure


def _places(site: SiteSummary, fit: Fit) -> tuple[Floats, Floats]:
    """Return the middle of each reading's electrodes, and how deep it looks."""
    local = site.frame.to_local(fit.electrodes)
    present = fit.readings != REMOTE
    weights = present / present.sum(axis=1, keepdims=True)
    centres = (np.where(present[..., None], local[fit.readings], 0) * weights[..., None]).sum(1)
    if site.frame.is_plan:
        return centres, 0 * centres[:, 0]
    burial = np.maximum(site.topography.depth(local), 0)
    depths = (np.where(present, burial[fit.readings], 0) * weights).sum(axis=1)
    # Electrodes in a body or a borehole look around them, not down.
    looks_down = ((depths < site.spacing / 2) | (not site.has_boreholes)) & (not site.is_closed)
    return centres, depths + looks_down * median_depths(local, fit.readings)


def _thirds(order: Ints, depths: Floats) -> list[Ints]:
    levels = depths[order].round(6)
    third = np.searchsorted(np.percentile(levels, [33.3, 66.7]), levels)
    return [order[third == index] for index in np.unique(third)]
