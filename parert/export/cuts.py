"""The parts of a model that are exported: its cells, or its values on a regular grid."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from parert.ert.geometry.trace import Trace, line_trace
from parert.ert.model.known import PointTable, in_model_axes
from parert.ert.survey.notes import log_notes
from parert.io.stored import StoredResult
from parert.mesh.locate import containing_cells
from parert.options.export import ExportOptions
from parert.parallel.arrays import Flags, Floats, Ints
from parert.parallel.errors import InputError
from parert.plot.scale import multiples, round_step

_MOST_NODES = 20_000_000
# A node on the surface is looked up this part of a step below it, so that it lies in a cell.
_JUST_INSIDE = 1e-4


@dataclass(frozen=True, kw_only=True)
class Grid:
    """Nodes in rows and columns, both of which rise.

    Attributes:
        across: The coordinate of each column: x, or the distance along a section.
        up: That of each row: y, or the elevation.
        step: The distance between nodes.
        is_map: Whether those are x and y.
        points: The survey's x, y and z of each node, (rows, columns, 3).
        cells: The cell that holds it, or -1 outside the imaged ground.
    """

    across: Floats
    up: Floats
    step: float
    is_map: bool
    points: Floats
    cells: Ints

    def sampled(self, result: StoredResult, fields: Mapping[str, Floats]) -> dict[str, Floats]:
        """Return some fields of a result on this grid's mesh, at its nodes."""
        local = result.site.frame.to_local(self.points)
        return {
            name: result.at_points(name, one, local, self.cells) for name, one in fields.items()
        }


def imaged_cells(result: StoredResult) -> Ints:
    """Return the cells whose centres lie under the electrodes, and not in the padding."""
    return np.flatnonzero(_is_imaged(result, result.corners.mean(axis=1)))


def grid_of(result: StoredResult, options: ExportOptions) -> Grid:
    """Return the cut that the options ask for, or else the section along the survey's line."""
    site, frame = result.site, result.site.frame
    step = step_of(result, options)
    if frame.is_plan and options.cuts:
        raise InputError(f"a level cross-section has no {options.cuts[0]}; leave that out")
    if frame.dimension == 2 and options.cuts and not options.log_at:
        raise InputError(f"{options.cuts[0]} is for a volume, and this model is a section itself")
    if options.log_at:
        if len(options.log_at) < frame.dimension - 1:
            raise InputError("--log-at: this model is a volume, so it needs x and y")
        place = dict(zip("xy", np.array(options.log_at)[:, None], strict=False))
        log = PointTable(name="--log-at", columns=place)
        log_notes(log.offset_notes(site))
        trace = in_model_axes(frame, site.positions, np.array([[*options.log_at, 0.0]]))[:, :-1]
        return _vertical(result, trace, np.zeros(1), step)
    if not options.section and (frame.is_plan or options.cuts):
        return _map(result, options, step)
    line = line_trace(site, site.window)
    if not (section := Trace.through(site, np.array(options.section)) if options.section else line):
        raise InputError("a grid of a volume needs --depth, --elevation or --section")
    along = nodes_within(section.reached[[0, -1]], step)
    return _vertical(result, section.at(along), along, step)


def map_axes(result: StoredResult, step: float) -> tuple[Floats, Floats]:
    """Return the survey's x of each column of a map, and its y of each row."""
    window = result.site.window + result.site.frame.origin[:2]
    x = nodes_within(window[:, 0], step)
    return x, nodes_within(window[:, 1], step, len(x))


def step_of(result: StoredResult, options: ExportOptions) -> float:
    """Return the distance between nodes."""
    return options.spacing or round_step(result.site.spacing / 4)


def _vertical(result: StoredResult, trace: Floats, along: Floats, step: float) -> Grid:
    heights, datum = result.site.topography(trace), result.site.frame.origin[2]
    up = nodes_within(
        datum + np.array([heights.min() - result.shown_depth, heights.max()]), step, len(along)
    )
    local = np.empty((len(up), len(along), trace.shape[1] + 1))
    local[..., :-1], local[..., -1] = trace, up[:, None] - datum
    return _located(result, local, along, up, step, is_map=False)


def _map(result: StoredResult, options: ExportOptions, step: float) -> Grid:
    site, origin = result.site, result.site.frame.origin
    x, y = map_axes(result, step)
    local = np.stack(np.meshgrid(x - origin[0], y - origin[1]), axis=2)
    if options.depth is not None:
        heights = site.topography(local.reshape(-1, 2)).reshape(local.shape[:2]) - options.depth
        local = np.dstack([local, heights])
    elif options.elevation is not None:
        local = np.dstack([local, np.full(local.shape[:2], options.elevation - origin[2])])
    return _located(result, local, x, y, step, is_map=True)


def _located(
    result: StoredResult, local: Floats, across: Floats, up: Floats, step: float, is_map: bool
) -> Grid:
    frame, nodes = result.site.frame, local.reshape(-1, local.shape[2]).copy()
    nodes[:, -1] -= 0 if frame.is_plan else _JUST_INSIDE * step
    cells, is_imaged = np.full(len(nodes), -1), _is_imaged(result, nodes)
    cells[is_imaged] = containing_cells(result.corners, nodes[is_imaged])
    if (cells < 0).all():
        low, high = np.percentile(frame.to_user(result.site.positions), [0, 100], axis=0)
        raise InputError(
            f"the cut misses the imaged ground, which reaches {result.shown_depth:.3g} m deep "
            f"under x = {low[0]:.10g} to {high[0]:.10g} and y = {low[1]:.10g} to {high[1]:.10g}"
        )
    cells, points = cells.reshape(local.shape[:2]), frame.to_user(local)
    return Grid(across=across, up=up, step=step, is_map=is_map, points=points, cells=cells)


def _is_imaged(result: StoredResult, points: Floats) -> Flags:
    site = result.site
    if site.is_closed:
        return np.ones(len(points), dtype=bool)
    return site.covers(points[:, :-1]) & (site.topography.depth(points) <= result.shown_depth)


def nodes_within(ends: Floats, step: float, others: int = 1) -> Floats:
    """Return the multiples of a step within a range, for a grid with so many of them abreast."""
    low, high = ends
    if (high - low) / step * others > _MOST_NODES:
        raise InputError(f"the grid would have over {_MOST_NODES:,} nodes; give a larger --spacing")
    nodes = multiples(low, high, step)
    if not len(nodes):
        raise InputError(f"--spacing {step:g} is larger than the model")
    return nodes
