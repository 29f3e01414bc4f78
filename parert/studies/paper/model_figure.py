"""True and recovered checkerboards, side by side."""

import numpy as np
from matplotlib.figure import Figure

from parert.studies.paper.checkerboard import ANOMALY, BACKGROUND
from parert.studies.paper.recovered import Recovered


def recovered_figure(models: list[Recovered]) -> Figure:
    """Draw sections in 2D, a row for each model; in 3D, slices through the anomalies."""
    flat = models[0].board.dimension == 2
    size = (11, 1.9 * len(models) + 0.4) if flat else (3.4 * len(models) + 0.8, 6)
    figure = Figure(figsize=size, layout="constrained")
    panels = figure.subplots(*((len(models), 2) if flat else (2, len(models))), squeeze=False)
    for pair, model in zip(panels if flat else panels.T, models, strict=True):
        board = model.board
        top, bottom = board.anomaly_depths
        window = model.extent
        x, y = np.meshgrid(np.linspace(*window[:2], 600), np.linspace(*window[2:], 600))
        samples = np.c_[x.ravel(), y.ravel()]
        if not flat:
            samples = np.c_[samples, np.full(len(samples), -(top + bottom) / 2)]
        truth = board.true_resistivity(samples).reshape(x.shape)
        image = pair[0].imshow(truth, origin="lower", extent=window, vmin=BACKGROUND, vmax=ANOMALY)
        painted = pair[1].imshow(model.image, origin="lower", extent=window)
        painted.set_clim(*np.nanpercentile(model.image, [1, 99.8]))
        where = "" if flat else f", {(top + bottom) / 2:.3g} m deep"
        titles = f"True, {board.electrodes} electrodes{where}", f"Recovered, β = {model.beta:g}"
        for axes, shown_model, title in zip(pair, (image, painted), titles, strict=True):
            axes.set(xlim=window[:2], ylim=window[2:], xlabel="x (m)")
            axes.set(ylabel="z (m)" if flat else "y (m)", aspect="auto" if flat else "equal")
            axes.set_title(title, fontsize="medium")
            figure.colorbar(shown_model, ax=axes, label="Ω m", shrink=1 if flat else 0.8)
    return figure
