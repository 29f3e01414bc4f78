"""Tables of positions: electrodes or topography."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from parert.ert.survey.numbering import marked_remote
from parert.ert.survey.position_table import Electrodes
from parert.io.text.decoding import Text
from parert.io.text.rows import Block, Rows
from parert.io.text.table import Heading, Table
from parert.io.text.units import to_si
from parert.parallel.arrays import Floats
from parert.parallel.errors import InputError

_NAMES = {
    **{name: name for name in ("x", "y", "z", "buried", "remote")},
    **dict.fromkeys(("easting", "east", "utmx", "utme"), "east"),
    **dict.fromkeys(("northing", "north", "utmy", "utmn"), "north"),
    **dict.fromkeys(("longitude", "lon", "long"), "longitude"),
    **dict.fromkeys(("latitude", "lat"), "latitude"),
    **dict.fromkeys(("elevation", "elev", "ele", "altitude", "alt", "height"), "z"),
    **dict.fromkeys(("nominal", "xequi"), "nominal"),
    **dict.fromkeys(("label", "electrode", "number", "id", "no", "nr"), "label"),
    "depth": "depth",
}
# The pairs of columns that give a position in plan, the most trusted first.
_PLANS = (("east", "north"), ("x", "y"), ("x",), ("longitude", "latitude"))
_HIGHEST_GROUND = 9000.0


def read_points(path: Path, in_plan: bool = False) -> Electrodes:
    """Read a table with named columns, or rows of x z, of x y z, or of a number and x y z."""
    text = Text.of(path)
    table = Table.find(text, _is_header)
    points = _named(table, in_plan) if table else _unnamed(text, in_plan)
    return replace(points, remote=points.remote | marked_remote(points.positions))


def to_xyz(
    block: Block, names: list[str] | None, in_plan: bool = False
) -> tuple[Floats, list[str]]:
    """Return x, y and elevation, and a note if the meaning of a column had to be chosen."""
    width = block.values.shape[1]
    where = f"{block.path}, line {block.lines[0]}"
    second = "y" if in_plan or block.values[:, -1].min() > _HIGHEST_GROUND else "z"
    names = names or {1: ["x"], 2: ["x", second], 3: ["x", "y", "z"]}.get(width)
    if names is None or len(names) != width or len(set(names)) != width:
        expected = " ".join(names) if names else "x z, or x y z"
        raise InputError(f"{where}: {width} coordinate(s) where {expected} should stand")
    if not set(names) <= {"x", "y", "z"}:
        raise InputError(f"{where}: coordinates must be in metres, not {' '.join(names)}")
    values, notes = block.coordinates(block.values), []
    if set(names) == {"x", "y"} and not in_plan:
        x, y = (values[:, names.index(name)] for name in "xy")
        # Many files call the elevation y. Only a grid in plan has many points to each x
        # without being boreholes, which lie below zero.
        if (2 * len(np.unique(x)) <= len(x) and y.max() > 0) or np.median(y) > _HIGHEST_GROUND:
            notes.append("The columns x y are taken as a plan, on flat ground")
        else:
            names = ["z" if name == "y" else name for name in names]
            notes += ["The second coordinate, y, is taken as the elevation"] if y.any() else []
    points = np.zeros((len(values), 3))
    points[:, ["xyz".index(name) for name in names]] = values
    x, y, z = points.T
    if width == 3 and np.ptp(y) and not z.any() and (np.diff(x) > 0).all():
        notes.append(
            "y is taken as a position in plan. If it is the elevation, name the columns x z y"
        )
    return points, notes


def _is_header(headings: list[Heading]) -> bool:
    """Tell a header from a title that mentions x and y."""
    names = [_NAMES.get(heading.name) for heading in headings]
    coordinates = {"x", "y", "z", "depth", *(name for plan in _PLANS for name in plan)} & set(names)
    return len(coordinates) > 1 and any(set(plan) <= coordinates for plan in _PLANS)


def _named(table: Table, in_plan: bool) -> Electrodes:
    places: dict[str, int] = {}
    for place, heading in enumerate(table.headings):
        name = _NAMES.get(heading.name)
        if name and places.setdefault(name, place) != place and name != "label":
            raise InputError(f"{table.where}: two columns hold {name}; rename one")
    plan = next(plan for plan in _PLANS if set(plan) <= places.keys())
    extras = [name for name in ("z", "depth", "buried", "remote", "nominal") if name in places]
    block = table.numbers([places[name] for name in (*plan, *extras)])
    columns = dict(zip((*plan, *extras), block.values.T, strict=True))
    for name in columns.keys() - {"longitude", "latitude", "buried", "remote"}:
        columns[name] *= to_si("length", table.headings[places[name]].unit, table.where)
    notes = [_project(block, columns)] if "latitude" in plan else []
    if "depth" in columns:
        columns["z"] = columns.get("z", 0) - columns["depth"]
        notes.append("The column depth is subtracted from the elevation, or from 0")
    axes = [*plan, *(["z"] if "z" in columns else [])]
    names = ["z" if name == "z" else "xy"[place] for place, name in enumerate(axes)]
    coordinates = replace(block, values=np.column_stack([columns[name] for name in axes]))
    positions, more = to_xyz(coordinates, names, in_plan or plan[0] != "x")
    flags = {name: np.nan_to_num(columns[name]) != 0 for name in {"buried", "remote"} & {*extras}}
    return Electrodes(
        positions,
        flags.get("remote", np.zeros(len(positions), dtype=bool)),
        flags.get("buried"),
        _labels(table, places["label"]) if "label" in places else (),
        block.coordinates(columns["nominal"]) if "nominal" in columns else None,
        (*notes, *more),
    )


def _labels(table: Table, place: int) -> tuple[str, ...]:
    rows = [(line, "".join(cells[place : place + 1])) for line, cells in table.rows()]
    labels = [re.sub(r"\b0+(?=\d)|\.0*$", "", " ".join(cell.split())) for _, cell in rows]
    counts = Counter(labels)
    for (line, _), label in zip(rows, labels, strict=True):
        if counts[label] > 1:
            raise table.text.error(line, f"two rows have the label {label!r}; correct one")
    return tuple(labels)


def _project(block: Block, columns: dict[str, Floats]) -> str:
    """Turn degrees into metres in place, and return a note that names the zone."""
    import utm

    latitude, longitude = columns["latitude"], columns["longitude"]
    block.require(
        (latitude >= -80) & (latitude <= 84) & (np.abs(longitude) <= 180),
        "not a latitude from -80 to 84 and a longitude, in degrees; or give x and y in metres",
    )
    zone = utm.from_latlon(latitude[0], longitude[0])[2:]
    longitude[:], latitude[:] = utm.from_latlon(latitude, longitude, *zone)[:2]
    return (
        f"Latitudes and longitudes are taken as WGS 84, and turned into UTM zone {zone[0]}{zone[1]}"
    )


def _unnamed(text: Text, in_plan: bool) -> Electrodes:
    rows = Rows(text)
    last_text = None
    while rows.fields and len(rows.leading) < len(rows.fields):
        last_text = rows.line, len(rows.fields)
        rows.advance()
    if last_text and last_text[1] == len(rows.fields) and len(rows.fields) > 2:
        raise text.error(last_text[0], "the columns must be named x z, or x y z; rename them")
    start, count = rows.line, rows.lone
    rows.advance()
    if count is None or len(rows.fields) == 1 or "," in text.lines[start - 1]:
        count = None
        rows.go_to(start)
    block = rows.block(None, "points")
    if not len(block.lines):
        raise InputError(f"{text.path}: holds no points; it needs rows of x z, or of x y z")
    if count not in (None, len(block.lines)):
        raise text.error(start, f"declares {count:g} points, but {len(block.lines)} follow")
    values, notes = block.values, []
    if _opens_with_count(values):
        block = Block(block.path, values[1:], block.lines[1:])
        notes.append(f"The first row of {text.path.name} is taken as UBC's count and top elevation")
    elif values.shape[1] == 4 and np.array_equal(values[:, 0], np.arange(1, len(values) + 1)):
        block = replace(block, values=values[:, 1:])
    positions, more = to_xyz(block, None, in_plan)
    return Electrodes(positions, np.zeros(len(positions), dtype=bool), notes=(*notes, *more))


def _opens_with_count(values: Floats) -> bool:
    if values.shape[1] != 2 or not 1 < values[0, 0] == len(values) - 1:
        return False
    steps = np.diff(values[:, 0])
    return bool(steps[0] <= 0 and (steps[1:] > 0).all())
