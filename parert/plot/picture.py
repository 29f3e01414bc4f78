"""What the picture of a model shows, gathered from the ranks' cells in a bounded size."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from mpi4py import MPI

from parert.ert.geometry.site_summary import SiteSummary
from parert.ert.inversion.appraisal import LEAST_SUPPORT
from parert.options.plot import PlotOptions
from parert.parallel.arrays import Floats, Ints
from parert.parallel.errors import InputError
from parert.parallel.grid import sum_in_place
from parert.plot.quantities import QUANTITIES, Quantity, is_of_ip
from parert.plot.raster import Extent, rasterise
from parert.plot.slices import cut

_SLICE_DEPTHS = np.array([0.04, 0.12, 0.3, 0.6])
# Along the longer side of a panel, by the model's dimension.
_PIXELS = {2: 1600, 3: 700}
# The opacity at these parts of the least support.
_FADING = (0.25, 1.0), (0.25, 1.0)
# The line of the depth of investigation is a running median over so many electrodes.
_SMOOTHED_OVER = 5
# A flatter section is exaggerated up to the first number of times, then cut into up to the second
# number of parts, and then exaggerated further.
_FLATTEST, _MILD_EXAGGERATION, _MOST_STRETCHES = 0.08, 3, 8
# A linear scale ends at this multiple of the 99th percentile, so that small bodies keep a shape.
_HEADROOM = 1.15


@dataclass(frozen=True)
class Panel:
    """A section or a slice in the user's coordinates, with the points and the line to mark."""

    image: Floats
    opacity: Floats | None
    extent: Extent
    labels: tuple[str, str]
    electrodes: Floats
    title: str = ""
    investigated: Floats | None = None
    exaggeration: float = 1.0

    @property
    def aspect(self) -> float:
        """Its height over its width."""
        left, right, bottom, top = self.extent
        return self.exaggeration * (top - bottom) / (right - left)

    def stretches(self) -> list["Panel"]:
        """Cut a long section into parts that are high enough to read, from left to right."""
        count, columns = _stretches(self.aspect), self.image.shape[1]
        edges, places = (
            columns * np.arange(count + 1) // count,
            np.linspace(*self.extent[:2], columns + 1),
        )
        return [
            replace(
                self,
                image=self.image[:, first:last],
                opacity=None if self.opacity is None else self.opacity[:, first:last],
                extent=(places[first], places[last], *self.extent[2:]),
                title="" if first else self.title,
            )
            for first, last in pairwise(edges)
        ]


@dataclass(frozen=True)
class Picture:
    """The vertical sections, the slices at constant depth, the colour scale and the contours."""

    sections: list[Panel]
    slices: list[Panel]
    limits: tuple[float, float]
    colours: str
    label: str
    contours: list[float]
    is_linear: bool = False
    is_of_ip: bool = False
    title: str | None = None


def model_picture(
    comm: MPI.Intracomm,
    site: SiteSummary,
    corners: Floats,
    fields: Mapping[str, Floats],
    investigated: Floats | None,
    shown: PlotOptions,
) -> Picture:
    """Sample the part of a model that lies under the electrodes. Collective."""
    if shown.show not in fields:
        raise InputError(f"this result has no {shown.show}, only {', '.join(fields)}")
    if shown.depths and site.frame.dimension == 2:
        raise InputError("--depths is for the slices of a volume, and this is a section")
    quantity, opacity = QUANTITIES[shown.show], None
    if shown.limits and not (shown.limits[0] or quantity.is_linear):
        raise InputError(f"--limits: the scale of {shown.show} is logarithmic, and cannot reach 0")
    supporting = "ip_support" if is_of_ip(shown.show) else "support"
    if not shown.no_fade and quantity.fades and supporting in fields:
        support = np.nan_to_num(fields[supporting] / LEAST_SUPPORT, nan=1.0)
        opacity = np.interp(np.log(np.maximum(support, 1e-9)), np.log(_FADING[0]), _FADING[1])
    view = _View(
        comm,
        site,
        corners,
        np.nan_to_num(fields[shown.show]),
        opacity,
        _window(site, shown.extent),
        shown.exaggeration,
    )
    low, high = shown.limits or view.limits(quantity)
    label = quantity.label.format(power="²³"[site.frame.dimension - 2])
    kind = quantity.is_linear, is_of_ip(shown.show)
    colours = _known_colours(shown.colours) if shown.colours else quantity.colours
    scale = (low, high), colours, label, quantity.contours(low, high), *kind, shown.title
    if site.frame.is_plan:
        return Picture([view.plan(corners, np.arange(len(corners)))], [], *scale)
    if site.frame.dimension == 2:
        return Picture([view.section(0, None if shown.no_fade else investigated)], [], *scale)
    slices = [view.slice(depth) for depth in shown.depths or view.slice_depths()]
    return Picture([view.section(0), view.section(1)], slices, *scale)


def _window(site: SiteSummary, extent: tuple[float, ...] | None) -> Floats:
    """Return the horizontal limits of a picture, in the model's coordinates."""
    if not extent:
        return site.window
    frame, ends = site.frame, np.reshape(extent, (-1, 2)).T
    if ends.shape != site.window.shape:
        wanted = "two numbers, along the line" if len(extent) == 4 else "four numbers, for x and y"
        raise InputError(f"--extent: this model needs {wanted}")
    origin = frame.origin[:2] if len(extent) == 4 else frame.abscissa(site.positions)[1]
    window: Floats = ends - origin
    if (window[0] >= site.window[1]).any() or (window[1] <= site.window[0]).any():
        whole = ",".join(f"{end:.8g}" for end in (site.window + origin).T.ravel())
        raise InputError(f"--extent lies beside the model, whose whole extent is {whole}")
    return window


def _known_colours(name: str) -> str:
    # Imported late: Matplotlib is large.
    from matplotlib import colormaps

    if name not in colormaps:
        raise InputError(f"--colours: Matplotlib has no {name!r}; try viridis, turbo or Spectral_r")
    return name


@dataclass(frozen=True)
class _View:
    comm: MPI.Intracomm
    site: SiteSummary
    corners: Floats
    values: Floats
    opacity: Floats | None
    window: Floats
    exaggeration: float | None

    @cached_property
    def corner_depths(self) -> Floats:
        flat = self.corners.reshape(-1, self.corners.shape[2])
        return self.site.topography.depth(flat).reshape(self.corners.shape[:2])

    def limits(self, quantity: Quantity) -> tuple[float, float]:
        """Return the ends of the colour scale, which a few extreme cells do not stretch."""
        plan = self.corners.mean(axis=1)[:, :-1]
        inside = ((plan > self.window[0]) & (plan < self.window[1])).all(axis=1)
        inside &= self.corner_depths.mean(axis=1) < self.site.imaged_depth
        inside |= not self.comm.allreduce(bool(inside.any()), MPI.LOR)
        inside &= self.values > 0
        # By edge length: by count the cells at the electrodes would decide, by volume the deepest.
        weights = np.ptp(self.corners[inside], axis=1).max(axis=1)
        decades = np.log10(self.values[inside])
        counts, edges = np.histogram(decades, 20_000, (-22, 22), weights=weights)
        share = np.cumsum(sum_in_place(self.comm, counts.astype(float)))
        low, high = 10 ** edges[np.searchsorted(share, np.array([0.01, 0.99]) * share[-1])]
        if quantity.is_linear:
            return 0.0, _HEADROOM * high
        if quantity.is_centred:
            high = max(high, 1 / low)
            low = 1 / high
        stretch = max(1.0, quantity.least_range * low / high) ** 0.5
        return low / stretch, high * stretch

    def slice_depths(self) -> list[float]:
        """Return depths near the surface, or else among the buried electrodes."""
        parts, depths = _SLICE_DEPTHS, self.site.topography.depth(self.site.positions)
        if depths.max() > self.site.imaged_depth / 2 or (self.site.is_closed and np.ptp(depths)):
            parts = np.linspace(depths.min(), depths.max(), 9)[1::2] / self.site.imaged_depth
        return [float(f"{part * self.site.imaged_depth:.2g}") for part in parts]

    def slice(self, depth: float) -> Panel:
        crossed, polygons = cut(self.corners, self.corner_depths - depth)
        top = "top" if self.site.is_closed else "surface"
        return self.plan(polygons, crossed, f"{depth:g} m below the {top}")

    def plan(self, polygons: Floats, cells: Ints, title: str = "") -> Panel:
        """Return polygons as seen from above."""
        origin = self.site.frame.origin[:2]
        extent = tuple((self.window + origin).T.ravel())
        images = self._images(polygons[..., :2] + origin, cells, extent)
        electrodes = self.site.positions[:, :2] + origin
        return Panel(*images, extent, ("x (m)", "y (m)"), electrodes, title)

    def section(self, along: int, investigated: Floats | None = None) -> Panel:
        """Return the vertical section along one axis, down to the shown depth."""
        frame, positions = self.site.frame, self.site.positions
        name, start = frame.abscissa(positions, along)
        shift, through = np.array([start, frame.origin[2]]), np.median(positions[:, :-1], axis=0)
        through = self.window.mean(axis=0) if self.site.is_closed else through
        polygons, title = self.corners, ""
        cells: Ints = np.arange(len(polygons))
        if frame.dimension == 3:
            across = 1 - along
            cells, polygons = cut(self.corners, self.corners[..., across] - through[across])
            polygons, positions = polygons[..., [along, 2]], np.empty((0, 2))
            digits = 1 if self.site.imaged_depth > 2 else 3
            place = round(through[across] + frame.origin[across], digits) + 0.0
            title = f"{'xy'[across]} = {place:.{digits}f} m"

        def surface(count: int) -> Floats:
            trace = np.tile(through, (count, 1))
            trace[:, along] = np.linspace(self.window[0, along], self.window[1, along], count)
            return self.site.topography(trace) + shift[1]

        heights = surface(400)
        bottom, sky = (
            heights.min() - self.site.imaged_depth,
            heights.max() + 0.06 * self.site.imaged_depth,
        )
        extent = (*self.window[:, along] + start, bottom, sky)
        aspect = (sky - bottom) / (extent[1] - extent[0])
        exaggeration = self.exaggeration or _exaggeration(aspect)
        if exaggeration != 1:
            title = f"{title}  Vertical exaggeration {exaggeration:g}".strip()
        image, opacity = self._images(polygons + shift, cells, extent, exaggeration)
        image[
            np.linspace(bottom, sky, len(image))[:, None]
            < surface(image.shape[1]) - self.site.imaged_depth
        ] = np.nan
        labels = f"{name} (m)", "Elevation (m)"
        line = None if investigated is None else self._line(investigated[:, 2])
        line = None if line is None else line + shift
        return Panel(image, opacity, extent, labels, positions + shift, title, line, exaggeration)

    def _line(self, depths: Floats) -> Floats | None:
        """Return the depth of investigation along a section, unless electrodes are in holes."""
        if self.site.has_boreholes:
            return None
        order = np.argsort(self.site.positions[:, 0])
        along = self.site.positions[order, :1]
        padded = np.pad(depths[order], _SMOOTHED_OVER // 2, "edge")
        smooth = np.median(np.lib.stride_tricks.sliding_window_view(padded, _SMOOTHED_OVER), axis=1)
        return np.c_[along, self.site.topography(along) - smooth]

    def _images(
        self, polygons: Floats, cells: Ints, extent: Extent, exaggeration: float = 1.0
    ) -> tuple[Floats, Floats | None]:
        """Return the values and the opacities of some cells as pixels."""
        sides = np.diff(extent)[[2, 0]] * [exaggeration, 1]
        longest = _PIXELS[self.site.frame.dimension] * _stretches(sides[0] / sides[1])
        rows, columns = np.maximum(longest * sides / sides.max(), 100)

        def pixels(values: Floats) -> Floats:
            return rasterise(self.comm, polygons, values[cells], extent, (int(rows), int(columns)))

        return pixels(self.values), None if self.opacity is None else pixels(self.opacity)


def _exaggeration(aspect: float) -> int:
    wanted = _FLATTEST / aspect
    return int(np.ceil(max(min(wanted, _MILD_EXAGGERATION), wanted / _MOST_STRETCHES)))


def _stretches(aspect: float) -> int:
    return int(np.clip(np.ceil(_FLATTEST / aspect - 1e-6), 1, _MOST_STRETCHES))
