"""How the fit fell, and how the residuals are spread at the end."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter

from parert.ert.data.fit import Fit
from parert.plot.style import PAGE_WIDTH, PLAIN_NUMBERS

_SHOWN_SIGMAS = 6
_EDGES = {"left": 0.085, "right": 0.98, "bottom": 0.17, "top": 0.95, "wspace": 0.25}


def convergence_figure(summary: Mapping[str, Any], fit: Fit) -> Figure:
    """Draw chi2 by step, and a histogram of the residuals beside the normal distribution."""
    figure = Figure(figsize=(PAGE_WIDTH, 3.2))
    course, spread = figure.subplots(1, 2, gridspec_kw=_EDGES)
    chi2 = np.maximum([summary["start_chi2"], *(step["chi2"] for step in summary["steps"])], 1e-9)
    course.plot(chi2, "o-", label="Reached")
    target = summary["settings"].get("target_chi2")
    if target:
        course.axhline(target, color="grey", linestyle="--", label="Target")
    course.set(xlabel="Gauss-Newton step", ylabel="χ²", yscale="log", xlim=(-0.3, len(chi2) - 0.7))
    course.set_ylim(min(chi2.min(), target or np.inf) / 3.2, max(chi2.max(), target or 0) * 3.2)
    course.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    course.yaxis.set_major_formatter(PLAIN_NUMBERS)
    course.yaxis.set_minor_formatter(NullFormatter())
    course.legend(loc="upper right")

    edges = np.linspace(-_SHOWN_SIGMAS, _SHOWN_SIGMAS, 49)
    counts = np.histogram(np.clip(fit.residuals, edges[0], edges[-1]), edges)[0]
    spread.stairs(counts, edges, fill=True, label="Readings")
    normal = counts.sum() * (edges[1] - edges[0]) * np.exp(-(edges**2) / 2) / np.sqrt(2 * np.pi)
    spread.plot(edges, normal, color="black", linewidth=1, label="If the errors are right")
    spread.set(xlabel="Misfit over the error; the last bins hold all beyond", ylabel="Readings")
    spread.legend(loc="upper right")
    return figure
