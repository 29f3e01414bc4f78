"""One boundary of a model, as a table, a grid of its depth, or a line."""

import io
import json

import numpy as np
from scipy.spatial import cKDTree

from parert.ert.units.found import FoundHorizon, FoundUnits
from parert.ert.units.report import Stations, stations_of
from parert.export import rasters
from parert.export.cuts import Grid, map_axes, nodes_within, step_of
from parert.io.stored import StoredResult
from parert.options.export import ExportOptions
from parert.parallel.arrays import Flags, Floats
from parert.parallel.errors import InputError
from parert.parallel.log import Log

_log = Log(__name__)

LINES = ("dxf", "geojson")
_TABLES, _RASTERS = ("csv", "xyz"), ("tif", "tiff", "grd")
_COLUMNS = ("x", "y", "z", "depth", "deviation")
# What --show takes for a grid. Its default stands for the depth.
_SHOWN = {ExportOptions.show: "depth", "depth": "depth", "elevation": "z", "deviation": "deviation"}


def boundary_file(
    kind: str, result: StoredResult, options: ExportOptions, system: str | None
) -> bytes:
    """Return the content of a file of the boundary that the options name."""
    units, index = _chosen(result, options.boundary)
    is_horizon = isinstance(units.boundaries[index], FoundHorizon)
    _check(kind, options, result.site.frame.dimension, is_horizon)
    step = step_of(result, options)
    plan, is_covered = _positions(result, step)
    stations = stations_of(units, index, plan)
    is_kept = is_covered[stations.numbers] if is_horizon else np.ones(len(stations.depths), bool)
    if options.blank:
        is_kept &= stations.depths <= _investigated(result, stations.plan)
    if not is_kept.any():
        raise InputError(f"boundary {options.boundary} has no point that this file could hold")
    if is_horizon and (lacking := is_covered.sum() - is_kept.sum()):
        why = "has ended" + " or lies below the depth of investigation" * options.blank
        _log.info("The horizon %s at %d of %d places", why, lacking, is_covered.sum())
    rows, numbers = _rows(result, stations)[is_kept], stations.numbers[is_kept]
    if kind in _TABLES:
        return _table(rows)
    if kind in _RASTERS:
        x, y = map_axes(result, step)
        values = np.full((len(y), len(x)), np.nan)
        values.flat[numbers] = rows[:, _COLUMNS.index(_SHOWN[options.show])]
        grid = Grid(across=x, up=y, step=step, is_map=True, points=rows[:0], cells=numbers[:0])
        return rasters.raster(kind, grid, values, _SHOWN[options.show], system)
    lines = [
        one for one in np.split(rows, 1 + np.flatnonzero(np.diff(numbers) > 1)) if len(one) > 1
    ]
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


def _check(kind: str, options: ExportOptions, dimension: int, is_horizon: bool) -> None:
    kinds = (*_TABLES, *(LINES if dimension == 2 else _RASTERS * is_horizon))
    if kind not in kinds:
        what = (
            f"{'a horizon' if is_horizon else 'a body'} in a {('section', 'volume')[dimension - 2]}"
        )
        raise InputError(f"--boundary: the file of {what} must end in .{', .'.join(kinds)}")
    if kind not in _RASTERS and options.show != ExportOptions.show:
        raise InputError(f"--show is for a .tif or a .grd; a .{kind} holds every quantity")
    if options.show not in _SHOWN:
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
    rows: Floats = np.c_[site.frame.to_user(local), stations.depths, stations.deviations]
    return rows.round(6) + 0.0


def _table(rows: Floats) -> bytes:
    content = io.BytesIO()
    np.savetxt(content, rows, "%.14g", ",", header=",".join(_COLUMNS), comments="")
    return content.getvalue()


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
