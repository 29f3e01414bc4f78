"""The decay curves of a survey, with those that do not decay beside the others."""

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import FigureBase

from parert.ert.data.decays import Decays
from parert.parallel.arrays import Ints
from parert.plot.style import PLAIN_NUMBERS

HEIGHT = 3.6
_EDGES = {"left": 0.085, "right": 0.98, "bottom": 0.17, "top": 0.9, "wspace": 0.05}
# More curves than this only hide one another.
_MOST_CURVES = 300


def draw_decays(figure: FigureBase, decays: Decays, rows: Ints) -> None:
    """Draw the curves of some readings, on an axis that is linear near 0 and logarithmic beyond."""
    fails = decays.fails_to_decay[rows]
    kinds = (rows[~fails], "C0", "decay"), (rows[fails], "C3", "do not decay")
    panels = figure.subplots(1, 2, sharex=True, sharey=True, gridspec_kw=_EDGES)
    values = decays.curves[:, rows]
    values = values[np.isfinite(values)]
    linear = 10 ** np.ceil(np.log10(max(float(np.median(np.abs(values))), 0.1)) - 0.5)
    panels[0].set_yscale("symlog", linthresh=linear)
    for axes, (some, colour, verb) in zip(panels, kinds, strict=True):
        curves = decays.curves[:, some[:: 1 + len(some) // _MOST_CURVES]].T
        lines = [np.c_[decays.times, curve] for curve in curves]
        axes.add_collection(LineCollection(lines, colors=colour, linewidths=0.5, alpha=0.5))
        axes.axhline(0, color="grey", linewidth=0.8)
        axes.set_title(f"{len(some):,} curves {verb}", y=1, fontsize="medium")
        axes.set_xlabel("Time (ms)" if decays.is_timed else "Gate")
        axes.locator_params(axis="x", integer=True)
    low, high = np.percentile(values, [0.5, 99.5])
    limits = 1.5 * min(low, -0.1 * linear), 1.5 * max(high, linear)
    panels[0].set(xlim=decays.times[[0, -1]], ylim=limits, ylabel="Chargeability (mV/V)")
    panels[0].yaxis.set_major_formatter(PLAIN_NUMBERS)
