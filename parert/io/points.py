"""Tables of positions: electrodes or topography."""

from pathlib import Path

import numpy as np

from parert.io.rows import Block, Rows, is_number, split_fields
from parert.parallel.arrays import Floats
from parert.parallel.errors import InputError


def read_points(path: Path) -> Floats:
    """Read rows of x z or of x y z, with or without a line that names the columns."""
    rows = Rows(path)
    headings = rows.comments
    if rows.fields and not any(map(is_number, rows.fields)):
        headings = [" ".join(rows.fields)]
        if coordinate_names(headings) is None:
            raise rows.error("the columns must be named x z or x y z")
        rows.advance()
    block = rows.block(None, "points")
    if not len(block.lines):
        raise InputError(f"{path}: holds no points")
    return to_xyz(block, coordinate_names(headings))[0]


def coordinate_names(comments: list[str]) -> list[str] | None:
    """Return the names in the last comment that names only coordinates, if there is one."""
    for comment in reversed(comments):
        names = [name.removesuffix("/m") for name in split_fields(comment.lower())]
        if names and all(name.partition("/")[0] in ("x", "y", "z") for name in names):
            return names
    return None


def to_xyz(block: Block, names: list[str] | None) -> tuple[Floats, list[str]]:
    """Return x, y and elevation, and a note if the meaning of a column had to be chosen."""
    width = block.values.shape[1]
    where = f"{block.path}, line {block.lines[0]}"
    names = names or {1: ["x"], 2: ["x", "z"], 3: ["x", "y", "z"]}.get(width)
    if names is None or len(names) != width or len(set(names)) != width:
        expected = " ".join(names) if names else "x z, or x y z"
        raise InputError(f"{where}: {width} coordinate(s) where {expected} should stand")
    if not set(names) <= {"x", "y", "z"}:
        raise InputError(f"{where}: coordinates must be in metres, not {' '.join(names)}")
    block.require_coordinates()
    notes = []
    if set(names) == {"x", "y"}:
        x, y = (block.values[:, names.index(name)] for name in "xy")
        # Many files call the elevation y. Only a grid in plan has many points to each x
        # without being boreholes, which lie below zero.
        if 2 * len(np.unique(x)) <= len(x) and y.max() > 0:
            notes.append("The columns x y are taken as a plan, on flat ground")
        else:
            names = ["z" if name == "y" else name for name in names]
            notes += ["The second coordinate, y, is taken as the elevation"] if y.any() else []
    points = np.zeros((len(block.values), 3))
    points[:, ["xyz".index(name) for name in names]] = block.values
    x, y, z = points.T
    if width == 3 and np.ptp(y) and not z.any() and (np.diff(x) > 0).all():
        notes.append(
            "y is taken as a position in plan. If it is the elevation, name the columns x z y"
        )
    return points, notes
