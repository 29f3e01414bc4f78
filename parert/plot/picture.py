"""What the picture of a model shows, gathered from the ranks' cells in a bounded size."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from mpi4py import MPI

from parert.ert.site import Site
from parert.parallel.arrays import Floats
from parert.parallel.grid import sum_in_place
from parert.plot.raster import Extent, rasterise
from parert.plot.slices import cut

# The picture reaches this part of the longest array below the deepest electrode.
_SHOWN_DEPTH = 0.33
_SLICE_DEPTHS = np.array([0.04, 0.12, 0.3, 0.6])
# Along the longer side of a panel, by the model's dimension.
_PIXELS = {2: 1600, 3: 700}


@dataclass(frozen=True)
class Panel:
    """A section or a slice in the user's coordinates, with the electrodes to mark in it."""

    image: Floats
    extent: Extent
    labels: tuple[str, str]
    electrodes: Floats
    title: str = ""

    @property
    def aspect(self) -> float:
        """Its height over its width."""
        return (self.extent[3] - self.extent[2]) / (self.extent[1] - self.extent[0])


@dataclass(frozen=True)
class Picture:
    """The vertical sections, the slices at constant depth, and the ends of the colour scale."""

    sections: list[Panel]
    slices: list[Panel]
    limits: tuple[float, float]


def model_picture(comm: MPI.Intracomm, site: Site, corners: Floats, values: Floats) -> Picture:
    """Sample the part of a model that lies under the electrodes. Collective."""
    view = _View(comm, site, corners, values)
    if site.frame.is_plan:
        return Picture([view.plan(corners, values)], [], view.limits())
    if site.frame.dimension == 2:
        return Picture([view.section(0)], [], view.limits())
    parts = _SLICE_DEPTHS
    depths = site.topography.depth(site.positions)
    if depths.max() > view.depth / 2 or (site.shape and np.ptp(depths)):
        parts = np.linspace(depths.min(), depths.max(), 9)[1::2] / view.depth
    slices = [view.slice(float(f"{part * view.depth:.2g}")) for part in parts]
    return Picture([view.section(0), view.section(1)], slices, view.limits())


@dataclass(frozen=True)
class _View:
    comm: MPI.Intracomm
    site: Site
    corners: Floats
    values: Floats

    @cached_property
    def depth(self) -> float:
        """How far below the surface the picture reaches."""
        if self.site.shape:
            return float(np.ptp(self.site.shape.bounds[:, -1]))
        buried = self.site.topography.depth(self.site.positions).max()
        return float(buried + _SHOWN_DEPTH * self.site.longest_array)

    @cached_property
    def window(self) -> Floats:
        """The least and greatest horizontal coordinates shown, (2, axes)."""
        if self.site.shape:
            bounds = self.site.shape.bounds[:, : None if self.site.frame.is_plan else -1]
            return bounds + 0.03 * self.depth * np.array([[-1], [1]])
        plan = self.site.positions[:, :-1]
        margin = np.maximum(np.median(self.site.spacings), (self.depth - np.ptp(plan, axis=0)) / 2)
        return np.array([plan.min(axis=0) - margin, plan.max(axis=0) + margin])

    @cached_property
    def corner_depths(self) -> Floats:
        flat = self.corners.reshape(-1, self.corners.shape[2])
        return self.site.topography.depth(flat).reshape(self.corners.shape[:2])

    def limits(self) -> tuple[float, float]:
        """Return the ends of the colour scale, which a few extreme cells do not stretch."""
        plan = self.corners.mean(axis=1)[:, :-1]
        inside = ((plan > self.window[0]) & (plan < self.window[1])).all(axis=1)
        inside &= self.corner_depths.mean(axis=1) < self.depth
        inside |= not self.comm.allreduce(bool(inside.any()), MPI.LOR)
        # By edge length: by count the cells at the electrodes would decide, by volume the deepest.
        weights = np.ptp(self.corners[inside], axis=1).max(axis=1)
        decades = np.log10(self.values[inside])
        counts, edges = np.histogram(decades, 20_000, (-22, 22), weights=weights)
        share = np.cumsum(sum_in_place(self.comm, counts.astype(float)))
        low, high = 10 ** edges[np.searchsorted(share, np.array([0.01, 0.99]) * share[-1])]
        stretch = max(1.0, 2.6 * low / high) ** 0.5
        return low / stretch, high * stretch

    def slice(self, depth: float) -> Panel:
        crossed, polygons = cut(self.corners, self.corner_depths - depth)
        top = "top" if self.site.shape else "surface"
        return self.plan(polygons, self.values[crossed], f"{depth:g} m below the {top}")

    def plan(self, polygons: Floats, values: Floats, title: str = "") -> Panel:
        """Return polygons as seen from above."""
        origin = self.site.frame.origin[:2]
        extent = tuple((self.window + origin).T.ravel())
        image = self._image(polygons[..., :2] + origin, values, extent)
        electrodes = self.site.positions[:, :2] + origin
        return Panel(image, extent, ("x (m)", "y (m)"), electrodes, title)

    def section(self, along: int) -> Panel:
        """Return the vertical section along one axis, down to the shown depth."""
        frame, positions = self.site.frame, self.site.positions
        name, start = frame.abscissa(positions, along)
        shift, through = np.array([start, frame.origin[2]]), np.median(positions[:, :-1], axis=0)
        through = self.window.mean(axis=0) if self.site.shape else through
        polygons, values, title = self.corners, self.values, ""
        if frame.dimension == 3:
            across = 1 - along
            crossed, polygons = cut(self.corners, self.corners[..., across] - through[across])
            polygons, values, positions = (
                polygons[..., [along, 2]],
                values[crossed],
                np.empty((0, 2)),
            )
            digits = 1 if self.depth > 2 else 3
            place = round(through[across] + frame.origin[across], digits) + 0.0
            title = f"{'xy'[across]} = {place:.{digits}f} m"

        def surface(count: int) -> Floats:
            trace = np.tile(through, (count, 1))
            trace[:, along] = np.linspace(self.window[0, along], self.window[1, along], count)
            return self.site.topography(trace) + shift[1]

        heights = surface(400)
        bottom, sky = heights.min() - self.depth, heights.max() + 0.06 * self.depth
        extent = (*self.window[:, along] + start, bottom, sky)
        image = self._image(polygons + shift, values, extent)
        image[
            np.linspace(bottom, sky, len(image))[:, None] < surface(image.shape[1]) - self.depth
        ] = np.nan
        return Panel(image, extent, (f"{name} (m)", "Elevation (m)"), positions + shift, title)

    def _image(self, polygons: Floats, values: Floats, extent: Extent) -> Floats:
        sides = np.diff(extent)[[2, 0]]
        rows, columns = np.maximum(_PIXELS[self.site.frame.dimension] * sides / sides.max(), 100)
        return rasterise(self.comm, polygons, values, extent, (int(rows), int(columns)))
