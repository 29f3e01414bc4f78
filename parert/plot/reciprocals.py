"""How far normal and reciprocal readings differ, beside the error model that is fitted to that."""

import numpy as np
from matplotlib.figure import Figure, FigureBase

from parert.ert.data.reciprocals import ErrorModel
from parert.parallel.arrays import Floats
from parert.plot.findings import percent
from parert.plot.pseudosection import MOST_POINTS
from parert.plot.style import PAGE_WIDTH, PLAIN_NUMBERS

HEIGHT = 3.6
_EDGES = {"left": 0.085, "right": 0.98, "bottom": 0.16, "top": 0.9, "wspace": 0.2}
# In percent. Smaller and larger differences are drawn at these.
_SHOWN = 0.01, 300


def reciprocal_figure(resistances: Floats, errors: Floats, model: ErrorModel | None) -> Figure:
    """Return the figure of a report."""
    figure = Figure(figsize=(PAGE_WIDTH, HEIGHT))
    draw_reciprocals(figure, resistances, errors, model)
    return figure


def draw_reciprocals(
    figure: FigureBase,
    resistances: Floats,
    errors: Floats,
    model: ErrorModel | None,
    limit: float | None = None,
) -> None:
    """Draw the reciprocal errors against the resistance, and their histogram.

    Args:
        figure: Where.
        resistances: That of each reading, in ohm.
        errors: Normal minus reciprocal as a fraction, or NaN without a reciprocal.
        model: The error model, if there is one.
        limit: The fraction above which readings are left out.
    """
    paired = np.flatnonzero(~np.isnan(errors) & (resistances != 0))
    sizes, percents = np.abs(resistances[paired]), np.clip(100 * errors[paired], *_SHOWN)
    pairs, spread = figure.subplots(1, 2, width_ratios=(3, 2), gridspec_kw=_EDGES)
    shown = slice(None, None, 1 + len(paired) // MOST_POINTS)
    pairs.loglog(sizes[shown], percents[shown], ".", markersize=3, alpha=0.6, rasterized=True)
    if model:
        line = np.geomspace(sizes.min(), sizes.max(), 100)
        pairs.plot(line, 100 * model.relative(line), color="black", label=f"Error model: {model}")
    if limit:
        pairs.axhline(100 * limit, color="C3", linestyle="--", label="Limit of --max-error")
        spread.axvline(100 * limit, color="C3", linestyle="--")
    if model or limit:
        pairs.legend(loc="lower left", fontsize="small")
    pairs.set(xlabel="Resistance (Ω)", ylabel="Reciprocal error (%)")
    pairs.set_ylim(_SHOWN[0] / 1.3, _SHOWN[1] * 1.3)
    pairs.set_title("Normal and reciprocal readings", y=1)
    edges = np.geomspace(*_SHOWN, 46)
    spread.stairs(np.histogram(np.clip(percents, edges[0], edges[-1]), edges)[0], edges, fill=True)
    spread.set(xscale="log", xlabel="Reciprocal error (%)", ylabel="Pairs")
    median = percent(float(np.median(errors[paired])))
    spread.set_title(f"{len(paired):,} pairs, with a median of {median}", y=1)
    for axis in (pairs.xaxis, pairs.yaxis, spread.xaxis):
        axis.set_major_formatter(PLAIN_NUMBERS)
    # Minor ticks on logarithmic axes take most of the time of drawing.
    for axes in (spread, *[pairs] * bool(sizes.max() > 100 * sizes.min())):
        axes.minorticks_off()
