"""The plots of a scaling study."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator, ScalarFormatter

from parert.studies.scaling.study import Figures


def scaling_figure(runs: list[Figures], title: str) -> Figure:
    """Plot speed-up, efficiency, iterations, memory and times against the ranks."""
    figure = Figure(figsize=(12, 7), layout="constrained")
    panels = figure.subplots(2, 3).ravel()
    ranks = np.array([run.ranks for run in runs])
    series: dict[str, list[float]] = {
        "Speed-up": [run.speed_up for run in runs],
        "Efficiency (%)": [100 * run.efficiency for run in runs],
        "Iterations per step": [float(np.mean(run.iterations or [0])) for run in runs],
        "Peak memory of the largest rank (MiB)": [run.memory_per_rank for run in runs],
        "Whole run (s)": [run.seconds for run in runs],
    }
    for axes, (label, values) in zip(panels, series.items(), strict=False):
        axes.plot(ranks, values, "o-", label="measured")
        axes.set(ylabel=label, ylim=(0, 1.15 * max(*values, 1)))
    speed_up, efficiency, *_, phases = panels
    ideal = {"color": "0.5", "linestyle": ":", "label": "ideal"}
    speed_up.plot(ranks, ranks / ranks[0], **ideal)
    speed_up.set_ylim(0.8 * min(series["Speed-up"]), 1.2 * ranks[-1] / ranks[0])
    speed_up.set_yscale("log", base=2)
    speed_up.yaxis.set_major_formatter(ScalarFormatter())
    speed_up.legend()
    efficiency.axhline(100, **ideal)
    for name in runs[0].phases:
        if any(seconds := [run.phases[name] for run in runs]):
            phases.semilogy(ranks, seconds, "o-", label=name)
    phases.set_ylabel("Time of each phase (s)")
    phases.legend(fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
    for axes in panels:
        axes.set(xscale="log", xlabel="Ranks")
        axes.set_xticks(ranks, map(str, ranks))
        axes.xaxis.set_minor_locator(NullLocator())
    figure.suptitle(title)
    return figure
