"""The picture of a resistivity model: a section, or slices of a volume."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Polygon
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from parert.ert.site import Site
from parert.mesh.simplices import Mesh
from parert.parallel.arrays import Floats
from parert.plot.slices import cut

# The picture reaches this part of the longest array below the deepest electrode.
_SHOWN_DEPTH = 0.33
_SLICE_DEPTHS = (0.04, 0.12, 0.3, 0.6)


def model_figure(site: Site, mesh: Mesh, resistivity: Floats, title: str) -> Figure:
    """Draw the part of a model that lies under the electrodes, in the user's coordinates."""
    view = ModelView(site, mesh, resistivity)
    figure = Figure(layout="compressed")
    painted = view.draw_section(figure) if mesh.dimension == 2 else view.draw_volume(figure)
    bar = figure.colorbar(
        painted,
        ax=figure.axes,
        label="Resistivity (Ω m)",
        extend="both",
        format=FuncFormatter(lambda value, _: f"{value:g}"),
        ticks=LogLocator(subs=(1, 2, 5) if view.limits[1] < 300 * view.limits[0] else (1,)),
        aspect=25,
    )
    bar.ax.yaxis.set_minor_formatter(NullFormatter())
    # A file's name is text, whatever dollar signs it holds.
    figure.suptitle(title, parse_math=False)
    return figure


@dataclass(frozen=True)
class ModelView:
    """A model, and the window onto it that the data cover."""

    site: Site
    mesh: Mesh
    resistivity: Floats

    @cached_property
    def depth(self) -> float:
        """How far below the surface the picture reaches."""
        buried = self.site.topography.depth(self.site.positions).max()
        return float(buried + _SHOWN_DEPTH * self.site.longest_array)

    @cached_property
    def window(self) -> Floats:
        """The least and greatest horizontal coordinates shown, (2, axes)."""
        plan = self.site.positions[:, :-1]
        margin = np.maximum(np.median(self.site.spacings), (self.depth - np.ptp(plan, axis=0)) / 2)
        return np.array([plan.min(axis=0) - margin, plan.max(axis=0) + margin])

    @cached_property
    def limits(self) -> tuple[float, float]:
        """The ends of the colour scale, which a few extreme cells do not stretch."""
        centres = self.mesh.centroids()
        inside = ((centres[:, :-1] > self.window[0]) & (centres[:, :-1] < self.window[1])).all(1)
        inside &= self.site.topography.depth(centres) < self.depth
        inside |= not inside.any()
        # By edge length: by count the cells at the electrodes would decide, by volume the deepest.
        weights = np.ptp(self.mesh.points[self.mesh.cells[inside]], axis=1).max(axis=1)
        order = np.argsort(self.resistivity[inside])
        share = np.cumsum(weights[order]) / weights.sum()
        low, high = np.interp([0.01, 0.99], share, self.resistivity[inside][order])
        stretch = max(1.0, 2.6 * low / high) ** 0.5
        return low / stretch, high * stretch

    def draw_section(self, figure: Figure) -> PolyCollection:
        """Fill a figure with the section of a 2D model."""
        axes = figure.add_subplot()
        polygons = self.mesh.points[self.mesh.cells]
        painted = self._vertical(axes, polygons, self.resistivity, 0, self.window.mean(axis=0))
        shape = np.ptp(axes.get_ylim()) / np.ptp(axes.get_xlim())
        figure.set_size_inches(11, np.clip(9 * shape + 1.2, 3, 10))
        return painted

    def draw_volume(self, figure: Figure) -> PolyCollection:
        """Fill a figure with four slices at constant depth and two vertical sections."""
        points, cells, origin = self.mesh.points, self.mesh.cells, self.site.frame.origin
        width, length = np.ptp(self.window, axis=0)
        columns = 4 if length > 1.2 * width else 2
        panel = 10 / columns * length / width
        rows = 4 // columns
        relief = np.ptp(self.site.positions[:, -1])
        section = min(5 * (self.depth + relief) / min(width, length), 3)
        figure.set_size_inches(12.5, min(rows * (panel + 0.8) + section + 1.4, 15))
        grid = figure.add_gridspec(rows + 1, columns, height_ratios=[*[panel] * rows, section])
        depths = self.site.topography.depth(points)
        for index, fraction in enumerate(_SLICE_DEPTHS):
            depth = float(f"{fraction * self.depth:.2g}")
            axes = figure.add_subplot(grid[divmod(index, columns)])
            crossed, polygons = cut(points, cells, depths - depth)
            self._paint(axes, polygons[..., :2] + origin[:2], self.resistivity[crossed])
            axes.plot(*(self.site.positions + origin)[:, :2].T, ".", color="black", markersize=1.5)
            x_limits, y_limits = (self.window + origin[:2]).T
            axes.set(xlim=x_limits, ylim=y_limits, xlabel="x (m)", ylabel="y (m)")
            axes.set_title(f"{depth:g} m below the surface")
        middle = np.median(self.site.positions[:, :2], axis=0)
        for along, across in ((0, 1), (1, 0)):
            axes = figure.add_subplot(grid[rows, along * columns // 2 : (along + 1) * columns // 2])
            crossed, polygons = cut(points, cells, points[:, across] - middle[across])
            painted = self._vertical(
                axes, polygons[..., [along, 2]], self.resistivity[crossed], along, middle
            )
            axes.set_title(f"{'xy'[across]} = {middle[across] + origin[across]:.1f} m")
        return painted

    def _vertical(
        self, axes: Axes, polygons: Floats, values: Floats, along: int, through: Floats
    ) -> PolyCollection:
        """Draw a vertical section along one axis, down to the shown depth."""
        frame, positions = self.site.frame, self.site.positions
        direction = frame.axes[along]
        if np.abs(direction).max() > 1 - 1e-9:
            name, start = "xy"[np.argmax(direction)], frame.origin @ direction
        else:
            name, start = "Distance along the line", -positions[:, 0].min()
        shift = np.array([start, frame.origin[2]])
        trace = np.tile(through, (400, 1))
        trace[:, along] = np.linspace(self.window[0, along], self.window[1, along], len(trace))
        surface = np.c_[trace[:, along], self.site.topography(trace)] + shift
        sky = surface[:, 1].max() + 0.06 * self.depth
        outline = [*(surface - [0, self.depth]), [surface[-1, 0], sky], [surface[0, 0], sky]]
        painted = self._paint(axes, polygons + shift, values)
        painted.set_clip_path(Polygon(outline, transform=axes.transData))
        if frame.dimension == 2:
            axes.plot(*(positions + shift).T, ".", color="black", markersize=4)
        axes.set_xlim(*surface[[0, -1], 0])
        axes.set_ylim(surface[:, 1].min() - self.depth, sky)
        axes.set(xlabel=f"{name} (m)", ylabel="Elevation (m)")
        return painted

    def _paint(self, axes: Axes, polygons: Floats, values: Floats) -> PolyCollection:
        painted = PolyCollection(
            list(polygons),
            array=values,
            cmap="viridis",
            norm=LogNorm(*self.limits),
            antialiased=False,
        )
        axes.add_collection(painted, autolim=False)
        axes.set_aspect("equal")
        axes.ticklabel_format(useOffset=False, style="plain")
        return painted
