"""True and recovered checkerboards, side by side."""

from dataclasses import dataclass

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from parert.ert.checkerboard import ANOMALY, BACKGROUND, Checkerboard
from parert.parallel.arrays import Floats, Ints
from parert.plot.slices import cut


@dataclass(frozen=True)
class Recovered:
    """A checkerboard's inversion; the last coordinate of its points is the elevation."""

    board: Checkerboard
    beta: float
    points: Floats
    cells: Ints
    resistivity: Floats


def recovered_figure(models: list[Recovered]) -> Figure:
    """Draw sections in 2D, a row for each model; in 3D, slices through the anomalies."""
    flat = models[0].board.dimension == 2
    size = (11, 1.9 * len(models) + 0.4) if flat else (3.4 * len(models) + 0.8, 6)
    figure = Figure(figsize=size, layout="constrained")
    panels = figure.subplots(*((len(models), 2) if flat else (2, len(models))), squeeze=False)
    for pair, model in zip(panels if flat else panels.T, models, strict=True):
        board = model.board
        top, bottom = board.anomaly_depths
        # Long lines are shown in part, or their squares would be narrower than a pixel.
        half = min(55.0, 9 * top) if flat else 55.0
        window = (-half, half, -1.6 * bottom, 0.0) if flat else (-half, half, -half, half)
        x, y = np.meshgrid(np.linspace(*window[:2], 600), np.linspace(*window[2:], 600))
        samples = np.c_[x.ravel(), y.ravel()]
        if flat:
            polygons, values = model.points[model.cells][..., [0, -1]], model.resistivity
        else:
            samples = np.c_[samples, np.full(len(samples), -(top + bottom) / 2)]
            crossed, polygons = cut(model.points, model.cells, model.points[:, 2] - samples[0, 2])
            polygons, values = polygons[..., :2], model.resistivity[crossed]
        truth = board.true_resistivity(samples).reshape(x.shape)
        image = pair[0].imshow(
            truth, origin="lower", extent=window, vmin=BACKGROUND, vmax=ANOMALY, aspect="auto"
        )
        painted = PolyCollection(list(polygons), array=values, antialiased=False)
        centres = polygons.mean(axis=1)
        shown = ((centres > window[::2]) & (centres < window[1::2])).all(axis=1)
        painted.set_clim(*np.percentile(values[shown], [1, 99.8]))
        pair[1].add_collection(painted)
        where = "" if flat else f", {(top + bottom) / 2:.3g} m deep"
        titles = f"True, {board.electrodes} electrodes{where}", f"Recovered, β = {model.beta:g}"
        for axes, shown_model, title in zip(pair, (image, painted), titles, strict=True):
            axes.set(xlim=window[:2], ylim=window[2:], xlabel="x (m)")
            axes.set(ylabel="z (m)" if flat else "y (m)", aspect="auto" if flat else "equal")
            axes.set_title(title, fontsize="medium")
            figure.colorbar(shown_model, ax=axes, label="Ω m", shrink=1 if flat else 0.8)
    return figure
