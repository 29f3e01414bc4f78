"""One boundary of a model, as a table, a grid of its depth, or a line."""

import json

import numpy as np
from scipy.spatial import cKDTree

from parert.ert.units.found import FoundHorizon, FoundUnits
from parert.ert.units.report import Stations, stations_of
from parert.export import rasters, tables
from parert.export.cuts import Grid, map_axes, nodes_within, step_of
from parert.io.stored import StoredResult
from parert.options.export import ExportOptions
from parert.parallel.arrays import Flags, Floats, Ints
from parert.parallel.errors import InputError
from parert.parallel.log import Log

_log = Log(__name__)

LINES = ("dxf", "geojson")
COLUMNS = ("x", "y", "z", "depth", "deviation")
# What --show takes for a grid. Its default stands for the depth.
SHOWN = {ExportOptions.show: "depth", "depth": "depth", "elevation": "z", "deviation": "deviation"}


def boundary_file(
    kind: str, result: StoredResult, options: ExportOptions, system: str | None
) -> bytes:
    """Return the content of a file of the boundary that the options name."""
    units, index = _chosen(result, options.boundary)
    is_horizon = isinstance(units.boundaries[index], FoundHorizon)
    is_section = result.site.frame.dimension == 2
    kinds = (*tables.KINDS, *(LINES if is_section else rasters.KINDS * is_horizon))
    what = f"{'a horizon' if is_horizon else 'a body'} in a {'section' if is_section else 'volume'}"
    check_kind(kind, kinds, what, options)
    rows, numbers = boundary_points(result, options)
    if kind in tables.KINDS:
        return tables.table_text(dict(zip(COLUMNS, rows.T, strict=True))).encode()
    if kind in LINES:
        return lines_file(kind, pieces_of(rows, numbers), options, system)
    step = step_of(result, options)
    x, y = map_axes(result, step)
    values = np.full((len(y), len(x)), np.nan)
    values.flat[numbers] = rows[:, COLUMNS.index(SHOWN[options.show])]
    grid = Grid(across=x, up=y, step=step, is_map=True, points=rows[:0], cells=numbers[:0])
    return rasters.raster(kind, grid, values, SHOWN[options.show], system)


def boundary_points(result: StoredResult, options: ExportOptions) -> tuple[Floats, Ints]:
    """Return the COLUMNS of that boundary's points, and their numbers along it or on its grid."""
    units, index = _chosen(result, options.boundary)
    is_horizon = isinstance(units.boundaries[index], FoundHorizon)
    plan, is_covered = _positions(result, step_of(result, options))
    stations = stations_of(units, index, plan)
    is_kept = is_covered[stations.numbers] if is_horizon else np.ones(len(stations.depths), bool)
    if options.blank:
        is_kept &= stations.depths <= _investigated(result, stations.plan)
    if not is_kept.any():
        raise InputError(f"boundary {options.boundary} has no point that this file could hold")
    if is_horizon and (lacking := is_covered.sum() - is_kept.sum()):
        why = "has ended" + " or lies below the depth of investigation" * options.blank
        _log.info("The horizon %s at %d of %d places", why, lacking, is_covered.sum())
    return _rows(result, stations)[is_kept], stations.numbers[is_kept]


def pieces_of(rows: Floats, numbers: Ints) -> list[Floats]:
    """Return the points of a section's boundary as lines without gaps."""
    return [one for one in np.split(rows, 1 + np.flatnonzero(np.diff(numbers) > 1)) if len(one) > 1]


def lines_file(kind: str, lines: list[Floats], options: ExportOptions, system: str | None) -> bytes:
    """Return the content of a file of one of the LINES."""
    name = f"boundary_{options.boundary}"
    return (_dxf(lines, name) if kind == "dxf" else _geojson(lines, name, system)).encode()


def _chosen(result: StoredResult, number: int | None) -> tuple[FoundUnits, int]:
    if not (units := result.units):
        raise InputError(
            "--boundary: this model is smooth, and has no boundary; invert with --boundaries 1 to "
            "ask for a horizon"
        )
    if number is None or number not in units.numbers:
        raise InputError(f"--boundary {number}: this model has only {len(units.numbers)}")
    return units, units.numbers.index(number)


def check_kind(kind: str, kinds: tuple[str, ...], what: str, options: ExportOptions) -> None:
    """Refuse a suffix that is none of some kinds, and a --show that does not suit it."""
    if kind not in kinds:
        raise InputError(f"--boundary: the file of {what} must end in .{', .'.join(kinds)}")
    if kind not in rasters.KINDS and options.show != ExportOptions.show:
        raise InputError(f"--show is for a .tif or a .grd; a .{kind} holds every quantity")
    if options.show not in SHOWN:
        raise InputError("--show: a boundary's grid holds its depth, elevation or deviation")


def _positions(result: StoredResult, step: float) -> tuple[Floats, Flags]:
    """Return the horizontal positions of a horizon's points, and which lie among the electrodes."""
    site = result.site
    electrodes = site.positions[:, :-1]
    if site.frame.dimension == 2:
        start = site.frame.picture_origin(site.positions)[0]
        plan = nodes_within(site.window[:, 0] + start, step)[:, None] - start
    else:
        nodes = np.stack(np.meshgrid(*map_axes(result, step)), axis=-1).reshape(-1, 2)
        plan = nodes - site.frame.origin[:2]
    margin = 1e-6 * site.spacing + site.spacing * (np.ptp(electrodes, axis=0) < site.spacing)
    low, high = electrodes.min(axis=0) - margin, electrodes.max(axis=0) + margin
    return plan, ((plan >= low) & (plan <= high)).all(axis=1)


def _investigated(result: StoredResult, plan: Floats) -> Floats:
    if result.investigated is None:
        raise InputError("--blank needs the appraisal, which this result lacks")
    return result.investigated[cKDTree(result.site.positions[:, :-1]).query(plan)[1], 2]


def _rows(result: StoredResult, stations: Stations) -> Floats:
    site = result.site
    local = np.c_[stations.plan, site.topography(stations.plan) - stations.depths]
    rows: Floats = np.c_[
        result.on_map(site.frame.to_user(local)), stations.depths, stations.deviations
    ]
    return rows.round(6) + 0.0


def _dxf(lines: list[Floats], name: str) -> str:
    """Return 3D polylines in release 12 of the format, which every CAD program reads."""
    pairs: list[tuple[int, object]] = [(0, "SECTION"), (2, "ENTITIES")]
    for line in lines:
        pairs += [(0, "POLYLINE"), (8, name), (66, 1), (10, 0), (20, 0), (30, 0), (70, 8)]
        for x, y, z in line[:, :3].tolist():
            pairs += [(0, "VERTEX"), (8, name), (10, x), (20, y), (30, z), (70, 32)]
        pairs += [(0, "SEQEND"), (8, name)]
    pairs += [(0, "ENDSEC"), (0, "EOF")]
    return "".join(f"{code:3}\n{value}\n" for code, value in pairs)


def _geojson(lines: list[Floats], name: str, system: str | None) -> str:
    """Return a feature for each line. A known system is turned into longitudes and latitudes."""
    features = []
    for line in lines:
        points = line[:, :3].copy()
        if system:
            points[:, :2] = rasters.in_degrees(system, points[:, :2])
        features.append(
            {
                "type": "Feature",
                "geometry": {"type": "LineString", "coordinates": points.tolist()},
                "properties": {"depth": line[:, 3].tolist(), "deviation": line[:, 4].tolist()},
            }
        )
    return json.dumps({"type": "FeatureCollection", "name": name, "features": features}) + "\n"
