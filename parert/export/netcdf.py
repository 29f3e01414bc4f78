"""A whole series as one NetCDF file, which is written one survey at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np

from parert import __version__
from parert.ert.series.timeline import Timeline
from parert.export.cuts import Grid, grid_of, imaged_cells
from parert.export.fields import exported_fields
from parert.io.atomic import replacing
from parert.io.result import FIELDS, RESULT
from parert.io.stored import StoredResult, read_result
from parert.mesh.simplices import signed_volumes
from parert.options.export import ExportOptions
from parert.parallel.arrays import Floats, Ints

FORMAT_VERSION = 1
# What the baseline has of the fields that only later surveys store.
_OF_BASELINE = {"ratio": 1.0, "ratio_deviation": 0.0}
_SECONDS_A_DAY = 86_400


@dataclass(frozen=True, kw_only=True)
class _Places:
    """Where the models are given.

    Attributes:
        axes: The names of the dimensions.
        cells: The cell of each place, or -1.
        grid: The places, if they are no cells.
        coordinates: By name, the dimensions, the values and the unit of what describes them.
    """

    axes: tuple[str, ...]
    cells: Ints
    grid: Grid | None
    coordinates: dict[str, tuple[tuple[str, ...], Floats, str]]


def write_netcdf(
    path: Path,
    folders: Sequence[Path],
    timeline: Timeline,
    options: ExportOptions,
    system: str | None,
) -> None:
    """Write the results in some folders, which share a mesh. The first is the baseline's."""
    baseline = read_result(folders[0] / RESULT)
    places = _on_grid(baseline, options) if options.cuts or options.spacing else _in_cells(baseline)
    names = list(read_result(folders[-1] / RESULT).fields)
    with replacing(path) as draft, h5netcdf.File(draft, "w") as file:
        file.attrs.update(source=f"parert {__version__}", format_version=FORMAT_VERSION)
        if system:
            file.attrs["crs_wkt"] = system
        file.dimensions = {
            "time": len(folders),
            **dict(zip(places.axes, places.cells.shape, strict=True)),
        }
        _write_times(file, timeline, folders)
        for name, (axes, values, unit) in places.coordinates.items():
            file.create_variable(name, axes, data=values).attrs["units"] = unit
        variables = {name: _variable(file, name, places, baseline) for name in names}
        for number, folder in enumerate(folders):
            result = read_result(folder / RESULT)
            fields = exported_fields(result, options)
            if not number:
                ones = np.ones(result.cell_count)
                fields |= {name: value * ones for name, value in _OF_BASELINE.items()}
            on_grid = places.grid and places.grid.sampled(result, fields)
            for name in variables.keys() & fields.keys():
                variables[name][number] = on_grid[name] if on_grid else fields[name][places.cells]


def _in_cells(result: StoredResult) -> _Places:
    cells = imaged_cells(result)
    corners = result.corners[cells]
    coordinates = _coordinates(result, ("cell",), result.site.frame.to_user(corners.mean(axis=1)))
    coordinates["size"] = ("cell",), np.abs(signed_volumes(corners)), f"m{corners.shape[2]}"
    return _Places(axes=("cell",), cells=cells, grid=None, coordinates=coordinates)


def _on_grid(result: StoredResult, options: ExportOptions) -> _Places:
    grid = grid_of(result, options)
    axes = ("y", "x") if grid.is_map else ("z", "distance")
    coordinates = _coordinates(result, axes, grid.points)
    coordinates[axes[0]] = axes[:1], grid.up, "m"
    coordinates[axes[1]] = axes[1:], grid.across, "m"
    return _Places(axes=axes, cells=grid.cells, grid=grid, coordinates=coordinates)


def _coordinates(
    result: StoredResult, axes: tuple[str, ...], points: Floats
) -> dict[str, tuple[tuple[str, ...], Floats, str]]:
    site = result.site
    values = dict(zip("xyz", np.moveaxis(result.on_map(points), -1, 0), strict=True))
    if not site.frame.is_plan:
        depths = site.topography.depth(site.frame.to_local(points.reshape(-1, 3)))
        values["depth"] = depths.reshape(points.shape[:-1])
    return {name: (axes, one, "m") for name, one in values.items()}


def _write_times(file: Any, timeline: Timeline, folders: Sequence[Path]) -> None:
    if timeline.kind == "dates":
        seconds = np.rint(_SECONDS_A_DAY * timeline.values).astype(np.int64)
        times = file.create_variable("time", ("time",), data=seconds)
        times.attrs["units"] = "seconds since 1970-01-01 00:00:00"
    else:
        times = file.create_variable("time", ("time",), data=timeline.values)
        times.attrs["long_name"] = "day" if timeline.kind == "days" else "running number"
    names = [folder.name.encode(errors="replace").decode() for folder in folders]
    file.create_variable("survey", ("time",), h5py.string_dtype())[:] = np.array(names, object)


def _variable(file: Any, name: str, places: _Places, baseline: StoredResult) -> Any:
    variable = file.create_variable(
        name, ("time", *places.axes), np.float32, fillvalue=np.nan, chunks=(1, *places.cells.shape)
    )
    variable.attrs["units"] = FIELDS[name][1].format(dimension=baseline.site.frame.dimension) or "1"
    others = [one for one in places.coordinates if one not in places.axes]
    variable.attrs["coordinates"] = " ".join(["survey", *others])
    return variable
