"""Pictures of how the step solvers behave."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from parert.inverse.settings import SOLVERS
from parert.studies.paper.checkerboard import PAPER_BETA
from parert.studies.paper.published import PUBLISHED, Case

if TYPE_CHECKING:
    from parert.studies.paper.eigenvalues import PreconditionedSpectrum


def timing_figure(summaries: dict[Case, dict[str, Any]]) -> Figure:
    """Plot the first step's time against M N, and its iterations against beta if that varies."""
    dimensions = sorted({case.dimension for case in summaries})
    varied = sorted({case[:2] for case in summaries if case.beta != PAPER_BETA[case.dimension]})
    count = len(dimensions) + bool(varied)
    figure = Figure(figsize=(5.2 * count, 4.4), layout="constrained")
    panels = figure.subplots(1, count, squeeze=False)[0]
    for colour, solver in enumerate(SOLVERS):
        ours = {"color": f"C{colour}", "marker": "o"}
        theirs = ours | {"linestyle": ":", "markerfacecolor": "none"}
        for axes, dimension in zip(panels, dimensions, strict=False):
            key = (dimension, PAPER_BETA[dimension], solver)
            measured = [
                (run["cells"] * run["measurements"], run["steps"][0]["seconds"]["solve"])
                for case, run in summaries.items()
                if (case.dimension, case.beta, case.solver) == key
            ]
            printed = [
                (run.cells * run.measurements, run.seconds["solve"])
                for case, run in PUBLISHED.items()
                if (case.dimension, case.beta, case.solver) == key
            ]
            for points, label, style in ((measured, "", ours), (printed, ", paper", theirs)):
                if points:
                    axes.loglog(*np.transpose(points), label=solver + label, **style)
            axes.set(title=f"{dimension}D, β = {key[1]:g}", xlabel="M N", ylabel="First step (s)")
        for size, marker in zip(varied, "osD^v<>" * len(varied), strict=False):
            series = [
                (case.beta, run["steps"][0]["iterations"])
                for case, run in summaries.items()
                if case[:2] == size and case.solver == solver != "direct"
            ]
            if series:
                label = f"{solver}, {size[0]}D, {size[1]} electrodes"
                panels[-1].loglog(*np.transpose(series), label=label, **ours | {"marker": marker})
                panels[-1].set(xlabel="β", ylabel="MINRES iterations in the first step")
    for axes in panels:
        if axes.lines:
            axes.legend(fontsize="small")
    return figure


def spectrum_figure(spectra: "dict[str, PreconditionedSpectrum]", title: str) -> Figure:
    """Plot sorted eigenvalues over the intervals that hold them when the blocks are exact."""
    from parert.studies.paper.eigenvalues import BOUNDS

    figure = Figure(figsize=(10, 4.4), layout="constrained")
    panels = figure.subplots(1, len(spectra), sharey=True, squeeze=False)[0]
    for axes, (name, spectrum) in zip(panels, spectra.items(), strict=True):
        for low, high in BOUNDS:
            label = "Bounds for exact blocks" if low < 0 else None
            axes.axhspan(low, high, color="0.88", label=label)
        axes.axhline(0, color="black", linewidth=0.5)
        if spectrum.complete:
            axes.plot(spectrum.eigenvalues, ".", markersize=2)
            axes.set_xlabel("Number")
        else:
            axes.plot(["least", "nearest to zero", "greatest"], spectrum.eigenvalues, "o")
        axes.set_title(f"{name.capitalize()} blocks")
    panels[0].set_ylabel("Eigenvalue of the preconditioned operator")
    panels[0].legend(loc="center left")
    figure.suptitle(title)
    return figure
