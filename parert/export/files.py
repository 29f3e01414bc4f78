"""Writing a finished result in the format that a file's name says."""

from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from parert.export import rasters, tables, vtu
from parert.export.boundaries import LINES, boundary_file
from parert.export.cuts import Grid, grid_of, imaged_cells
from parert.export.fields import exported_fields
from parert.export.site import site_file
from parert.io.atomic import check_writable, write_bytes, write_text
from parert.io.result import RESULT, result_folder
from parert.io.series_summary import read_series_summary
from parert.io.site import is_site, read_site
from parert.io.stored import StoredResult, read_result
from parert.io.summary import crs_of, read_summary
from parert.options.export import ExportOptions
from parert.parallel.arrays import Floats, Ints
from parert.parallel.errors import InputError
from parert.parallel.log import Log
from parert.plot.quantities import cell_values

_log = Log(__name__)

KINDS = (*tables.KINDS, "vtu", *rasters.KINDS)
# In m. UTM on a continent's own datum, such as ETRS89, differs by less from UTM on WGS 84.
_SAME_SYSTEM = 2.0


def export_folder(folder: Path, path: Path, options: ExportOptions, overwrite: bool) -> None:
    """Export the result in a folder, or a whole series or site."""
    if is_site(folder):
        lines, kind = read_site(folder), path.suffix.lower()[1:]
        _check_reach(options, is_surface=bool(options.boundary) and kind in rasters.KINDS)
        system = _coordinate_system(options, lines[0].result, lines[0].summary, has_map_axes=True)
        _write(path, site_file(kind, lines, options, system), system, overwrite)
        return
    if path.suffix.lower() == ".nc":
        _export_series(folder, path, options, overwrite)
        return
    folder = result_folder(folder)
    write_export(path, read_result(folder / RESULT), read_summary(folder), options, overwrite)


def _export_series(folder: Path, path: Path, options: ExportOptions, overwrite: bool) -> None:
    # Imported late: no other export needs the library for it.
    from parert.export.netcdf import write_netcdf

    if options.boundary or options.show != ExportOptions.show:
        raise InputError(f"{path}: a .nc holds every quantity; leave out --show and --boundary")
    _check_reach(options)
    folders, timeline = read_series_summary(folder)
    baseline, summary = read_result(folders[0] / RESULT), read_summary(folders[0])
    system = _coordinate_system(options, baseline, summary, has_map_axes=True)
    check_writable([path], overwrite)
    write_netcdf(path, folders, timeline, options, system)
    _log.info("Wrote %s", path)


def write_export(
    path: Path,
    result: StoredResult,
    summary: Mapping[str, Any],
    options: ExportOptions,
    overwrite: bool,
) -> None:
    """Write a model, and beside a table or a Surfer grid its coordinate system, if it has one."""
    kind = path.suffix.lower()[1:]
    _check(path, kind, options)
    if options.boundary:
        system = _coordinate_system(options, result, summary, has_map_axes=True)
        content = boundary_file(kind, result, options, system)
    else:
        system, content = _model_file(kind, result, summary, options)
    _write(path, content, system, overwrite)


def _write(path: Path, content: bytes, system: str | None, overwrite: bool) -> None:
    kind = path.suffix.lower()[1:]
    beside = [path.with_suffix(".prj")] if system and kind not in ("tif", "tiff", "geojson") else []
    # Several exports may share one description.
    others = [
        one for one in beside if not (one.is_file() and one.read_bytes() == str(system).encode())
    ]
    check_writable([path, *others], overwrite)
    write_bytes(path, content)
    for one in others:
        write_text(one, str(system))
    _log.info("Wrote %s", " and ".join(map(str, [path, *beside])))


def _model_file(
    kind: str, result: StoredResult, summary: Mapping[str, Any], options: ExportOptions
) -> tuple[str | None, bytes]:
    """Return the coordinate system, and the content of the file."""
    fields = exported_fields(result, options)
    is_grid = kind in rasters.KINDS or options.cuts or options.spacing
    grid = grid_of(result, options) if is_grid else None
    has_map_axes = not (grid and kind in rasters.KINDS and not grid.is_map)
    system = _coordinate_system(options, result, summary, has_map_axes)
    if grid:
        fields = grid.sampled(result, fields)
    if grid and kind in rasters.KINDS:
        return system, _raster(kind, grid, fields, options.show, system)
    if kind in tables.KINDS:
        return system, tables.table_text(
            tables.model_columns(result, grid, fields, options)
        ).encode()
    return system, _unstructured(result, grid, fields).encode()


def _check_reach(options: ExportOptions, is_surface: bool = False) -> None:
    if options.reach and not is_surface:
        raise InputError("--reach is for the .tif or .grd of a site's --boundary")


def _check(path: Path, kind: str, options: ExportOptions) -> None:
    _check_reach(options)
    if options.boundary:
        return
    if kind in LINES:
        raise InputError(f"{path}: a .{kind} holds a boundary; give --boundary, or another name")
    if kind == "nc":
        raise InputError(f"{path}: a .nc holds a whole series; export the folder of that")
    if kind not in KINDS:
        raise InputError(f"{path}: the name must end in one of .{', .'.join(KINDS)}")
    if kind in rasters.KINDS and options.log_at:
        raise InputError(f"{path}: a log is no grid; write it as .csv, .xyz or .vtu")
    if kind not in rasters.KINDS and options.show != ExportOptions.show:
        raise InputError(f"--show is for a .tif or a .grd; a .{kind} holds every quantity")


def _coordinate_system(
    options: ExportOptions, result: StoredResult, summary: Mapping[str, Any], has_map_axes: bool
) -> str | None:
    """Return its description, if it is given, or known from the survey's latitudes."""
    if not has_map_axes:
        if options.crs:
            raise InputError("the axes of a vertical grid are no x and y; leave out --crs")
        return None
    code = crs_of(summary)
    if options.crs:
        system, (x, y) = (
            rasters.well_known_text(options.crs),
            result.on_map(result.site.frame.origin)[:2],
        )
        if code and rasters.shift_between(code, system, x, y) > _SAME_SYSTEM:
            raise InputError(
                f"--crs {options.crs} would put the model in the wrong place: its coordinates are "
                f"in {code}, and are not converted. Leave out --crs, and reproject in your GIS"
            )
        return system
    if not code:
        return None
    _log.info("The coordinates are in %s", code)
    return rasters.well_known_text(code) if find_spec("rasterio") else None


def _raster(
    kind: str, grid: Grid, fields: Mapping[str, Floats], name: str, system: str | None
) -> bytes:
    values = cell_values(fields, name)
    if np.isnan(values).all():
        raise InputError("the data support nothing in this cut; leave out --blank")
    return rasters.raster(kind, grid, values, name, system)


def _unstructured(result: StoredResult, grid: Grid | None, fields: Mapping[str, Floats]) -> str:
    if not grid:
        cells = imaged_cells(result)
        points, kind = result.on_map(result.points), vtu.simplex(result.cells)
        values = {name: one[cells] for name, one in fields.items()}
        return vtu.vtu_text(points, result.cells[cells], kind, values, at_points=False)
    nodes, holders = np.arange(grid.cells.size).reshape(grid.cells.shape), grid.cells.ravel()
    corners: list[Ints] = [nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, 1:], nodes[1:, :-1]]
    kind = vtu.QUADRANGLE
    if nodes.shape[1] == 1:
        corners, kind = [nodes[:-1], nodes[1:]], vtu.LINE
    joined = np.column_stack([corner.ravel() for corner in corners])
    joined = joined[(holders[joined] >= 0).all(axis=1)]
    values = {name: one.ravel() for name, one in fields.items()}
    return vtu.vtu_text(
        result.on_map(grid.points.reshape(-1, 3)), joined, kind, values, at_points=True
    )
