"""Cutting one quantity of a model into sections and maps.

All ranks sample the pixels together. Smoothing them takes longer, so it is left to a function that
only the rank which draws them calls.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.spatial import cKDTree

from parert.ert.geometry.trace import Trace
from parert.ert.posterior.appraisal import LEAST_SUPPORT
from parert.options.plot import PlotOptions
from parert.parallel.arrays import Floats, Ints
from parert.plot.panel import Panel, default_exaggeration, stretch_count
from parert.plot.quantities import QUANTITIES, is_of_ip
from parert.plot.raster import Extent, pixel_centres, rasterise
from parert.plot.shown_model import ShownModel
from parert.plot.slices import cut
from parert.plot.smoothing import smoothed

# Along the longer side of a panel that has a row to itself, and of one that shares it.
_WIDE_PIXELS, _NARROW_PIXELS, _FEWEST_PIXELS = 1300, 520, 100
# The opacity at these parts of the least support. It is cut off at 1 only after the blur, which
# would otherwise fade ground above the depth of investigation.
_FADING = (0.25, 2.0), (0.25, 1.375)
# A smooth picture is blurred over this part of the size of each cell, by the model's dimension.
_BLUR = {2: 0.3, 3: 0.22}
# The line of the depth of investigation is the median at so many of the nearest electrodes.
_NEAREST = 5
# The air above a section, as a part of its depth.
_SKY = 0.06


@dataclass(frozen=True)
class View:
    """A model, the choices for its picture, and the horizontal limits of that, (2, axes)."""

    model: ShownModel
    shown: PlotOptions
    window: Floats

    @property
    def map_extent(self) -> Extent:
        """What a map covers, in the survey's x and y."""
        (left, bottom), (right, top) = self.window + self.model.site.frame.origin[:2]
        return left, right, bottom, top

    def map(self, depth: float | None, traces: dict[str, Trace]) -> Callable[[], Panel]:
        """Return a volume's slice at a depth; or, without one, a level 2D model itself."""
        site, title = self.model.site, ""
        if depth is not None:
            title = f"{depth:g} m below the {'top' if site.is_closed else 'surface'}"
        origin, sides = site.frame.origin[:2], np.ptp(self.window, axis=0)[::-1]
        shape = _shape(sides, _WIDE_PIXELS if depth is None else _NARROW_PIXELS)
        layers = self.layers_in_plan(depth, shape)
        panel = partial(
            Panel,
            extent=self.map_extent,
            labels=("x (m)", "y (m)"),
            title=title,
            electrodes=site.positions[:, :2] + origin,
            logs=self._logs_on_map(depth) + np.r_[origin, 0],
            traces={letter: trace.corners + origin for letter, trace in traces.items()},
        )

        def finish() -> Panel:
            image, opacity = self.finished(layers, sides / shape, [0, 0])
            places = self.map_places(shape), np.array(depth or 0.0)
            image *= self.of_units(*places)
            scores = self._scores(*places)
            return panel(image=image, opacity=opacity, boundaries=scores)

        return finish

    def section(self, trace: Trace, letter: str = "", is_alone: bool = True) -> Callable[[], Panel]:
        """Return the vertical section along a trace, down to the shown depth."""
        site, depth = self.model.site, self.model.depth
        (left, right), datum = trace.reached[[0, -1]], site.frame.origin[2]
        heights = site.topography(trace.at(trace.evenly(400))) + datum
        extent = left, right, heights.min() - depth, heights.max() + _SKY * depth
        sides = np.array([extent[3] - extent[2], right - left])
        exaggeration = self.shown.exaggeration or default_exaggeration(sides[0] / sides[1])
        drawn = sides * [exaggeration, 1]
        rows = stretch_count(drawn[0] / drawn[1], sides[1] / site.spacing)
        shape = _shape(drawn, _WIDE_PIXELS * rows if is_alone else _NARROW_PIXELS)
        layers = self._layers_along(trace, extent, shape)

        along, up = pixel_centres(extent, shape)
        plan = trace.at(along)
        surface = site.topography(plan) + datum
        names = [f"{letter}\N{EN DASH}{letter}\N{PRIME}" * bool(letter), trace.place]
        names.append(f"Vertical exaggeration {exaggeration:g}" * (exaggeration != 1))
        investigated = self._investigated(plan, (right - left) / len(along))
        panel = partial(
            Panel,
            extent=extent,
            labels=(f"{trace.axis} (m)", "Elevation (m)"),
            title=",  ".join(filter(None, names)),
            electrodes=self._beside(trace, site.positions, 0.6 * site.spacing),
            investigated=None if investigated is None else np.c_[along, surface - investigated],
            logs=self._beside(trace, self._logs, site.spacing),
            exaggeration=exaggeration,
            rows=rows,
        )

        def finish() -> Panel:
            image, opacity = self.finished(layers, sides / shape, [1, 0])
            depths = surface - up[:, None]
            image *= self.of_units(plan, depths)
            image[depths > depth] = np.nan
            if self.shown.section:
                image[:, ~site.covers(plan)] = np.nan
            scores = self._scores(plan, depths)
            scores = {key: np.where(np.isnan(image), np.nan, one) for key, one in scores.items()}
            return panel(image=image, opacity=opacity, boundaries=scores)

        return finish

    def layers_in_plan(self, depth: float | None, shape: tuple[int, int]) -> Floats:
        """Return the raw pixels of a map, (layer, row, column), for ``finished``."""
        model, cells = self.model, self._cells_in(self.window)
        polygons = model.corners[cells]
        if depth is not None:
            crossed, polygons = cut(polygons, model.corner_depths[cells] - depth)
            cells = cells[crossed]
        polygons = polygons[..., :2] + model.site.frame.origin[:2]
        return rasterise(model.comm, polygons, self._layers[:, cells], self.map_extent, shape)

    def finished(
        self, layers: Floats, pixel: Floats, is_upright: list[int]
    ) -> tuple[Floats, Floats | None]:
        """Return the values and the opacity of raw pixels, smoothed unless cells are asked for.

        Args:
            layers: The value, the cell's width and height, and perhaps the opacity of each pixel.
            pixel: The size of one along each axis, in m.
            is_upright: For each axis, 1 if it is vertical and else 0.
        """
        images = [layers[0], *layers[3:]]
        if self.shown.style != "cells":
            blur = _BLUR[self.model.site.frame.dimension]
            radii = [blur * layers[1 + up] / one for up, one in zip(is_upright, pixel, strict=True)]
            # A radius that jumped from cell to cell would draw the outlines again.
            radii = [smoothed(radius, radii) for radius in radii]
            images = [smoothed(image, radii) for image in images]
        values = images[0] if QUANTITIES[self.shown.show].is_linear else np.exp(images[0])
        return values.copy(), np.minimum(images[1], 1) if len(images) > 1 else None

    @cached_property
    def _layers(self) -> Floats:
        """What ``finished`` needs of each cell, (layer, cell). A value of -inf is not drawn."""
        model, quantity = self.model, QUANTITIES[self.shown.show]
        values = np.nan_to_num(model.values(self.shown.show))
        if self._has_sharp_units and model.unit_factors is not None:
            values = model.unit_factors
        if not quantity.is_linear:
            with np.errstate(divide="ignore"):
                values = np.log(np.maximum(values, 0))
        sizes = model.boxes[1] - model.boxes[0]
        layers = [values, sizes[:, :-1].mean(axis=1), sizes[:, -1]]
        supporting = "ip_support" if is_of_ip(self.shown.show) else "support"
        if not self.shown.no_fade and quantity.fades and supporting in model.fields:
            support = np.nan_to_num(model.fields[supporting] / LEAST_SUPPORT, nan=1.0)
            logarithms = np.log(np.maximum(support, 1e-9))
            layers.append(np.interp(logarithms, np.log(_FADING[0]), _FADING[1]))
        return np.array(layers)

    @property
    def _has_sharp_units(self) -> bool:
        """Whether the cells give only the smooth field, to which each pixel adds its unit."""
        is_asked = self.shown.show == "resistivity" and self.shown.style != "cells"
        return is_asked and self.model.units is not None

    def of_units(self, plan: Floats, depths: Floats) -> Floats | float:
        """Return what the units multiply the finished pixels at some places by."""
        units = self.model.units
        return np.exp(units.logarithms(plan, depths)) if units and self._has_sharp_units else 1.0

    def _scores(self, plan: Floats, depths: Floats) -> dict[int, Floats]:
        units = self.model.units
        return dict(zip(units.numbers, units.scores(plan, depths), strict=True)) if units else {}

    def map_places(self, shape: tuple[int, int]) -> Floats:
        """Return the model's x and y of each pixel of a map."""
        places = np.stack(np.meshgrid(*pixel_centres(self.map_extent, shape)), axis=-1)
        return places - self.model.site.frame.origin[:2]

    def _cells_in(self, window: Floats) -> Ints:
        low, high = (ends[:, : window.shape[1]] for ends in self.model.boxes)
        return np.flatnonzero(((high >= window[0]) & (low <= window[1])).all(axis=1))

    def _layers_along(self, trace: Trace, extent: Extent, shape: tuple[int, int]) -> Floats:
        """Return the raw pixels of a section, one straight part of its trace after another."""
        model, parts = self.model, []
        width = (extent[1] - extent[0]) / shape[1]
        columns = np.rint((trace.reached - extent[0]) / width).astype(int)
        legs = zip(pairwise(trace.corners), pairwise(columns), trace.reached, strict=False)
        for (first, last), (begin, end), start in legs:
            if begin == end:
                continue
            direction = (last - first) / np.linalg.norm(last - first)
            cells = self._cells_in(np.sort([first, last], axis=0))
            polygons = model.corners[cells]
            if len(direction) == 2:
                aside = (polygons[..., :2] - first) @ np.array([-direction[1], direction[0]])
                crossed, polygons = cut(polygons, aside)
                cells = cells[crossed]
            along = start + (polygons[..., :-1] - first) @ direction
            flat = np.stack([along, polygons[..., -1] + model.site.frame.origin[2]], axis=-1)
            part = extent[0] + begin * width, extent[0] + end * width, *extent[2:]
            layers = self._layers[:, cells]
            parts.append(rasterise(model.comm, flat, layers, part, (shape[0], end - begin)))
        return np.concatenate(parts, axis=-1)

    def _investigated(self, plan: Floats, step: float) -> Floats | None:
        """Return the depth of investigation under evenly spaced places; NaN far from electrodes."""
        site, known = self.model.site, self.model.investigated_by(self.shown.show)
        if known is None or self.shown.no_fade or site.has_boreholes:
            return None
        count, electrodes = min(_NEAREST, len(known)), site.positions[:, :-1]
        gaps, nearest = cKDTree(electrodes).query(plan, count)
        width = max(round(2 * site.spacing / step), 1)
        depths = uniform_filter1d(np.median(known[nearest, 2], axis=1), width)
        # Beyond the last electrode, all the nearest lie on one side.
        is_among = ((plan >= electrodes.min(axis=0)) & (plan <= electrodes.max(axis=0))).all(axis=1)
        return np.where(is_among & (gaps[:, 0] < depths), depths, np.nan)

    def _beside(self, trace: Trace, rows: Floats, reach: float) -> Floats:
        """Return the rows whose points lie near a section, with its coordinates in their place."""
        frame = self.model.site.frame
        along, gaps = trace.project(rows[:, : frame.dimension - 1])
        heights = rows[:, frame.dimension - 1] + frame.origin[2]
        is_near = gaps <= (reach if frame.dimension == 3 else 1e-6 * reach)
        return np.c_[along, heights, rows[:, frame.dimension :]][is_near]

    @property
    def _logs(self) -> Floats:
        logs, dimension = self.model.logs, self.model.site.frame.dimension
        is_drawn = logs is not None and self.shown.show == "resistivity"
        return logs if logs is not None and is_drawn else np.empty((0, dimension + 1))

    def _logs_on_map(self, depth: float | None) -> Floats:
        """Return the samples near a depth, with the nearest last, so that it is drawn on top."""
        logs, site = self._logs, self.model.site
        if depth is None:
            return logs
        gaps = np.abs(site.topography.depth(logs[:, :3]) - depth)
        order = np.argsort(-gaps)
        return logs[order[gaps[order] <= site.spacing / 2]][:, [0, 1, 3]]


def _shape(sides: Floats, longest: int) -> tuple[int, int]:
    rows, columns = np.maximum(longest * sides / sides.max(), _FEWEST_PIXELS)
    return int(rows), int(columns)
