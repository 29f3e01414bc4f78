"""Columns of coordinates: what they are called, and how they become x, y and elevation."""

import re
from dataclasses import replace

import numpy as np

from parert.ert.survey.mistakes import WIDEST_STEP, look_like_degrees
from parert.ert.survey.position_table import Electrodes
from parert.io.surveys.utm_zones import Zones, epsg_code, zone_note
from parert.io.text.headings import Heading
from parert.io.text.rows import Block
from parert.io.text.units import notes_on_lengths, to_si
from parert.parallel.arrays import Floats
from parert.parallel.errors import InputError

NAMES = {
    **{name: name for name in ("x", "y", "z", "buried", "remote", "depth")},
    **dict.fromkeys(("easting", "east", "utmx", "utme"), "east"),
    **dict.fromkeys(("northing", "north", "utmy", "utmn"), "north"),
    **dict.fromkeys(("longitude", "lon", "long"), "longitude"),
    **dict.fromkeys(("latitude", "lat"), "latitude"),
    **dict.fromkeys(("elevation", "elev", "ele", "altitude", "alt", "height"), "z"),
    **dict.fromkeys(("nominal", "xequi"), "nominal"),
    **dict.fromkeys(("label", "electrode", "number", "id", "no", "nr"), "label"),
}
# Less certain headings, which count only where no column has one of the names above.
_GUESSES = {
    "east": r"(utm|grid|local)?(easting|east|e)|rechtswert",
    "north": r"(utm|grid|local)?(northing|north|n)|hochwert",
    "x": r"x(coord|coordinate|pos|position)|(pos|coord)x|distance|dist|chainage|position",
    "y": r"y(coord|coordinate|pos|position)|(pos|coord)y",
    "z": r"z(coord|coordinate|pos|position)|(pos|coord|utm)z|h|topo|topography|rl|masl|h(ö|oe)he"
    r"|(ortho|orthometric|ground|surface|msl|gps|point)?(height|ht|h|elev|elevation|altitude)(msl)?",
    "depth": r"d",
}
# The columns that give a position in plan, the most trusted first.
PLANS = (("east", "north"), ("x", "y"), ("x",), ("longitude", "latitude"))
_HIGHEST_GROUND = 9000.0


def is_position_name(name: str) -> bool:
    """Tell whether ``--columns`` can give this name to a column of positions."""
    return name in NAMES


def meanings(headings: list[Heading]) -> list[tuple[str | None, str]]:
    """Return our name for each column, if it has one, and its unit."""
    headings = [one if one.name in NAMES else one.with_bare_unit for one in headings]
    names = [NAMES.get(one.name) for one in headings]
    by_hand = {name for name, one in zip(names, headings, strict=True) if one.by_hand}
    names = [
        None if name in by_hand and not one.by_hand else name
        for name, one in zip(names, headings, strict=True)
    ]
    guessed: dict[int, str] = {}
    has_plan = any(set(plan) <= {*names} for plan in PLANS if len(plan) > 1)
    for name, pattern in _GUESSES.items():
        fitting = [
            place
            for place, one in enumerate(headings)
            if not (names[place] or one.by_hand) and re.fullmatch(pattern, one.name)
        ]
        # In a wide table, a lone d or a distance is most likely something else.
        is_wanted = name == "z" or (len(headings) < 4 if name == "depth" else not has_plan)
        if len(fitting) == 1 and name not in names and is_wanted:
            guessed[fitting[0]] = name
    if {"east", "north"} <= {*names, *guessed.values()}:
        guessed = {place: name for place, name in guessed.items() if name not in ("x", "y")}
    return [(names[place] or guessed.get(place), one.unit) for place, one in enumerate(headings)]


def located(
    block: Block, columns: dict[str, Floats], units: dict[str, str], in_plan: bool, zones: Zones
) -> Electrodes:
    """Return the points of named columns: those of one plan, and perhaps z and a depth."""
    where, notes = f"{block.path}, line {block.lines[0]}", []
    columns = dict(columns)
    for name in [name for name in columns if name not in ("longitude", "latitude")]:
        scale = to_si("length", units[name], where)
        columns[name] = scale * columns[name]
        notes += notes_on_lengths(units[name], scale)
    crs = None
    if is_projected := "latitude" in columns:
        plan, zone = zones.to_utm(block, columns.pop("longitude"), columns.pop("latitude"))
        columns, notes = {"x": plan[:, 0], "y": plan[:, 1]} | columns, [zone_note(zone), *notes]
        crs = epsg_code(zone)
    depths = columns.pop("depth", None)
    if depths is not None:
        columns["z"] = columns.get("z", 0) - block.coordinates(depths)
        notes.append("The column of depth is subtracted from the elevation, or from the surface")
    names = [{"east": "x", "north": "y"}.get(name, name) for name in columns]
    values = replace(block, values=np.column_stack(list(columns.values())))
    positions, more = to_xyz(values, names, in_plan or is_projected or "east" in columns)
    return Electrodes.at(positions, depths=depths, crs=crs, notes=(*dict.fromkeys(notes), *more))


def to_xyz(
    block: Block, names: list[str] | None, in_plan: bool = False
) -> tuple[Floats, list[str]]:
    """Return x, y and elevation, and a note if the meaning of a column had to be chosen."""
    width = block.values.shape[1]
    second = "y" if in_plan or block.values[:, -1].min() > _HIGHEST_GROUND else "z"
    names = names or {1: ["x"], 2: ["x", second], 3: ["x", "y", "z"]}.get(width)
    if names is None:
        raise InputError(
            f"{block.path}, line {block.lines[0]}: {width} coordinate(s) where x z, or x y z "
            "should stand; name them, as in --columns 1=label,2=x,3=y,4=z"
        )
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


def refuse_degrees(points: Floats, file: object, headings: tuple[str, str] | None) -> None:
    """Refuse degrees that pass as metres. With ``headings``, --columns can name the two."""
    if not look_like_degrees(points):
        return
    advice = "Give a table with the columns latitude and longitude as --electrodes"
    if headings:
        x, y = headings
        advice = (
            f"If so, give --columns '{x}=longitude,{y}=latitude', or the other way round; "
            f"if they are metres, --columns '{x}=x'"
        )
    raise InputError(
        f"{file}: as metres, the points would be less than {1000 * WIDEST_STEP:g} mm apart, at x = "
        f"{points[0, 0]:.4g}. Are these degrees? {advice}"
    )
