"""The parts of a model that are exported: its cells, or its values on a regular grid."""

from dataclasses import dataclass

import numpy as np

from parert.ert.model.known import in_model_axes
from parert.io.result import StoredResult
from parert.mesh.locate import containing_cells
from parert.options.export import ExportOptions
from parert.parallel.arrays import Flags, Floats, Ints
from parert.parallel.errors import InputError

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


def imaged_cells(result: StoredResult) -> Ints:
    """Return the cells whose centres lie under the electrodes, and not in the padding."""
    centres = result.site.frame.to_local(result.points)[result.cells].mean(axis=1)
    return np.flatnonzero(_is_imaged(result, centres))


def grid_of(result: StoredResult, options: ExportOptions) -> Grid:
    """Return the cut that the options ask for, or else a 2D model's own plane."""
    site, frame = result.site, result.site.frame
    step = options.spacing or _round_step(site.spacing / 4)
    if frame.is_plan and options.cuts:
        raise InputError(f"a level cross-section has no {options.cuts[0]}; leave that out")
    if frame.dimension == 2 and options.cuts and not options.log_at:
        raise InputError(f"{options.cuts[0]} is for a volume, and this model is a section itself")
    if options.log_at:
        if len(options.log_at) < frame.dimension - 1:
            raise InputError("--log-at: this model is a volume, so it needs x and y")
        trace = in_model_axes(frame, site.positions, np.array([[*options.log_at, 0.0]]))[:, :-1]
        return _vertical(result, trace, np.zeros(1), step)
    if options.section:
        corners = np.array(options.section) - frame.origin[:2]
        reached = np.r_[0, np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1))]
        along = _nodes(reached[[0, -1]], step)
        trace = np.column_stack([np.interp(along, reached, axis) for axis in corners.T])
        return _vertical(result, trace, along, step)
    if frame.is_plan or options.cuts:
        return _map(result, options, step)
    if frame.dimension == 3:
        raise InputError("a grid of a volume needs --depth, --elevation or --section")
    start = frame.abscissa(site.positions)[1]
    along = _nodes(site.window[:, 0] + start, step)
    return _vertical(result, along[:, None] - start, along, step)


def _vertical(result: StoredResult, trace: Floats, along: Floats, step: float) -> Grid:
    heights, datum = result.site.topography(trace), result.site.frame.origin[2]
    up = _nodes(datum + np.array([heights.min() - _depth(result), heights.max()]), step, len(along))
    local = np.empty((len(up), len(along), trace.shape[1] + 1))
    local[..., :-1], local[..., -1] = trace, up[:, None] - datum
    return _located(result, local, along, up, step, is_map=False)


def _map(result: StoredResult, options: ExportOptions, step: float) -> Grid:
    site, origin = result.site, result.site.frame.origin
    x = _nodes(site.window[:, 0] + origin[0], step)
    y = _nodes(site.window[:, 1] + origin[1], step, len(x))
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
    cells[is_imaged] = containing_cells(
        frame.to_local(result.points)[result.cells], nodes[is_imaged]
    )
    if (cells < 0).all():
        low, high = np.percentile(frame.to_user(result.site.positions), [0, 100], axis=0)
        raise InputError(
            f"the cut misses the imaged ground, which reaches {_depth(result):.3g} m deep "
            f"under x = {low[0]:.10g} to {high[0]:.10g} and y = {low[1]:.10g} to {high[1]:.10g}"
        )
    cells, points = cells.reshape(local.shape[:2]), frame.to_user(local)
    return Grid(across=across, up=up, step=step, is_map=is_map, points=points, cells=cells)


def _is_imaged(result: StoredResult, points: Floats) -> Flags:
    site = result.site
    if site.is_closed:
        return np.ones(len(points), dtype=bool)
    margin = 1e-9 * site.spacing
    plan, (low, high) = points[:, :-1], site.window
    is_under = ((plan >= low - margin) & (plan <= high + margin)).all(axis=1)
    return np.asarray(is_under & (site.topography.depth(points) <= _depth(result)))


def _depth(result: StoredResult) -> float:
    """Return that of the pictures, or the median depth of investigation if it is greater."""
    investigated = 0 if result.investigated is None else np.median(result.investigated[:, 2])
    return max(result.site.imaged_depth, float(investigated))


def _nodes(ends: Floats, step: float, others: int = 1) -> Floats:
    """Return the multiples of a step within a range, for a grid with so many of them abreast."""
    low, high = ends
    if (high - low) / step * others > _MOST_NODES:
        raise InputError(f"the grid would have over {_MOST_NODES:,} nodes; give a larger --spacing")
    nodes = step * np.arange(np.ceil(low / step - 1e-9), np.floor(high / step + 1e-9) + 1)
    if not len(nodes):
        raise InputError(f"--spacing {step:g} is larger than the model")
    return nodes


def _round_step(wanted: float) -> float:
    decade = 10.0 ** np.floor(np.log10(wanted))
    return float(max(one for one in decade * np.array([1, 2, 2.5, 5]) if one <= 1.05 * wanted))
