"""All lines of a site in one file: their models, or one horizon."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.spatial import cKDTree

from parert.ert.survey.notes import naming
from parert.ert.units.found import FoundHorizon
from parert.export import boundaries, rasters, tables, vtu
from parert.export.cuts import Grid, grid_of, imaged_cells, nodes_within
from parert.export.fields import exported_fields
from parert.io.site import SiteLine
from parert.options.export import ExportOptions
from parert.parallel.arrays import Floats
from parert.parallel.errors import InputError
from parert.parallel.log import Log
from parert.plot.scale import round_step

_log = Log(__name__)

# By default a surface is blank beyond this part of the usual line's length from all lines.
_REACH = 0.2
# The most points that a surface is drawn through.
_MOST_POINTS = 2000


def site_file(
    kind: str, lines: Sequence[SiteLine], options: ExportOptions, system: str | None
) -> bytes:
    """Return the content of a file of all lines."""
    if others := [flag for flag in options.cuts if flag != "--boundary"]:
        raise InputError(f"{others[0]} is for one model; give the folder of one line")
    if options.boundary:
        return _horizon_file(kind, lines, options, system)
    if kind not in (*tables.KINDS, "vtu") or options.show != ExportOptions.show:
        raise InputError(
            "the models of a site go into a .csv, .xyz or .vtu, with every quantity. For a grid, "
            "give --boundary, or the folder of one line"
        )
    if kind == "vtu":
        return _unstructured(lines, options).encode()
    return _table({line.name: _columns(line, options) for line in lines})


def _columns(line: SiteLine, options: ExportOptions) -> dict[str, Floats]:
    result = line.result
    with naming(line.name):
        fields = exported_fields(result, options)
        grid = grid_of(result, options) if options.spacing else None
    return tables.model_columns(
        result, grid, grid.sampled(result, fields) if grid else fields, options
    )


def _table(by_line: Mapping[str, Mapping[str, Floats]]) -> bytes:
    """Return one table, with NaN in the columns that a line lacks."""
    names = dict.fromkeys(name for columns in by_line.values() for name in columns)
    parts = (
        tables.table_text(
            {name: columns.get(name, np.nan * columns["x"]) for name in names}, label, not number
        )
        for number, (label, columns) in enumerate(by_line.items())
    )
    return "".join(parts).encode(errors="replace")


def _unstructured(lines: Sequence[SiteLine], options: ExportOptions) -> str:
    if options.spacing:
        raise InputError("the .vtu of a site holds its cells; leave out --spacing")
    if len({line.result.cells.shape[1] for line in lines}) > 1:
        raise InputError(
            "the site has both sections and volumes, which one .vtu cannot hold; export a .csv, or "
            "invert the crooked lines with --chainage"
        )
    points: list[Floats] = []
    cells, parts = [], []
    for number, line in enumerate(lines, 1):
        result = line.result
        imaged = imaged_cells(result)
        cells.append(result.cells[imaged] + sum(map(len, points)))
        points.append(result.on_map(result.points))
        with naming(line.name):
            fields = {name: one[imaged] for name, one in exported_fields(result, options).items()}
        parts.append(fields | {"line": np.full(len(imaged), number)})
    joined = {
        name: np.concatenate([part.get(name, np.nan * part["resistivity"]) for part in parts])
        for name in dict.fromkeys(name for part in parts for name in part)
    }
    return vtu.vtu_text(
        np.vstack(points), np.vstack(cells), vtu.simplex(cells[0]), joined, at_points=False
    )


def _horizon_file(
    kind: str, lines: Sequence[SiteLine], options: ExportOptions, system: str | None
) -> bytes:
    kinds = (*tables.KINDS, *rasters.KINDS, *boundaries.LINES)
    boundaries.check_kind(kind, kinds, "a site's horizon", options)
    having = [line for line in lines if _has_horizon(line, options.boundary)]
    if not having:
        raise InputError(
            f"--boundary {options.boundary}: no line has such a horizon; invert with --boundaries "
            f"{options.boundary} to ask for it"
        )
    if lacking := [line.name for line in lines if line not in having]:
        _log.warning(
            "Left out, because their boundary %d is no horizon: %s",
            options.boundary,
            ", ".join(lacking),
        )
    points = {}
    for line in having:
        with naming(line.name):
            own = replace(options, spacing=None) if kind in rasters.KINDS else options
            points[line.name] = boundaries.boundary_points(line.result, own)
    if kind in tables.KINDS:
        return _table(
            {
                name: dict(zip(boundaries.COLUMNS, rows.T, strict=True))
                for name, (rows, _) in points.items()
            }
        )
    if kind in rasters.KINDS:
        return _surface(
            kind, having, np.vstack([rows for rows, _ in points.values()]), options, system
        )
    if any(line.result.site.frame.dimension == 3 for line in having):
        raise InputError(f"a .{kind} holds lines, and some of these horizons are of volumes")
    pieces = [
        one for rows, numbers in points.values() for one in boundaries.pieces_of(rows, numbers)
    ]
    return boundaries.lines_file(kind, pieces, options, system)


def _has_horizon(line: SiteLine, number: int | None) -> bool:
    units = line.result.units
    by_number = dict(zip(units.numbers, units.boundaries, strict=True)) if units else {}
    return isinstance(by_number.get(number or 0), FoundHorizon)


def _surface(
    kind: str, lines: Sequence[SiteLine], rows: Floats, options: ExportOptions, system: str | None
) -> bytes:
    """Return a grid between the points of a horizon, which is blank far from them."""
    spacing = float(np.median([line.result.site.spacing for line in lines]))
    reach = options.reach or _REACH * float(np.median([np.ptp(line.stations) for line in lines]))
    step = options.spacing or round_step(spacing)
    low, high = rows[:, :2].min(axis=0), rows[:, :2].max(axis=0)
    x = nodes_within(np.r_[low[0] - reach, high[0] + reach], step)
    y = nodes_within(np.r_[low[1] - reach, high[1] + reach], step, len(x))
    nodes = np.stack(np.meshgrid(x, y), axis=-1)
    is_near = cKDTree(rows[:, :2]).query(nodes)[0] <= reach
    name = boundaries.SHOWN[options.show]
    some = rows[:: 1 + len(rows) // _MOST_POINTS]
    # As kriging with a linear variogram. Its nugget lets lines differ where they cross.
    values = some[:, boundaries.COLUMNS.index(name)]
    surface = RBFInterpolator(some[:, :2] - low, values, kernel="linear", smoothing=spacing)
    image = np.full(is_near.shape, np.nan)
    image[is_near] = surface(nodes[is_near] - low)
    _log.info("The surface is blank beyond %.3g m from the lines; --reach changes that", reach)
    grid = Grid(across=x, up=y, step=step, is_map=True, points=rows[:0], cells=np.zeros(0, int))
    return rasters.raster(kind, grid, image, name, system)
