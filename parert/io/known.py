"""Tables of interfaces and of borehole logs, from files or from arrays."""

from pathlib import Path

import numpy as np

from parert.ert.model.known import PointTable
from parert.io.text.decoding import Text
from parert.io.text.rows import Rows, split_fields
from parert.parallel.arrays import Floats
from parert.parallel.errors import InputError

_SYNONYMS = {"elevation": "z", "resistivity": "rho", "error": "err"}
_INTERFACE = ("x z", "x y z")
_LOG = ("x z rho", "x y z rho", "x y z rho err")


def read_interface(source: Path | Floats) -> PointTable:
    """Return the points of an interface."""
    return _table(source, "--interface", _INTERFACE)


def read_boundary_depths(source: Path | Floats) -> PointTable:
    """Return the points at which a horizon is known."""
    return _table(source, "--boundary-depth", _INTERFACE)


def read_log(source: Path | Floats) -> PointTable:
    """Return the points of a log, with the columns rho and perhaps err."""
    table = _table(source, "--borehole-log", _LOG)
    if not (table.columns["rho"] > 0).all():
        raise InputError(f"{table.name}: a resistivity is not positive")
    errors = table.columns.get("err", np.empty(0))
    if not ((errors > 0) & (errors <= 1)).all():
        raise InputError(f"{table.name}: err must be a fraction above 0 and up to 1, such as 0.2")
    return table


def _table(source: Path | Floats, flag: str, layouts: tuple[str, ...]) -> PointTable:
    name, names, values = flag, None, source
    if isinstance(values, Path):
        name, (names, values) = str(values), _read(values)
    unnamed = {len(layout.split()): layout.split() for layout in layouts}
    if not values.size or values.ndim != 2 or not (names or values.shape[1] in unnamed):
        raise InputError(f"{name}: it needs rows of {', or of '.join(layouts)}")
    names = names or unnamed[values.shape[1]]
    plain = ["z" if one == "depth" else one for one in names]
    is_known = {*layouts[0].split()} <= {*plain} <= {*layouts[-1].split()}
    if not (is_known and len({*plain}) == len(plain) == values.shape[1]):
        raise InputError(
            f"{name}: its {values.shape[1]} columns are headed {' '.join(names)}; the headings "
            f"can be {layouts[-1]}, with depth in place of z, and {layouts[0]} are needed"
        )
    if not np.isfinite(values).all():
        raise InputError(f"{name}: a value is not finite")
    return PointTable(name=name, columns=dict(zip(names, values.T, strict=True)))


def _read(path: Path) -> tuple[list[str] | None, Floats]:
    """Return the headings if the file has any, and the numbers."""
    rows, names = Rows(Text.of(path)), None
    if rows.fields and not rows.leading:
        names = _headings(rows.fields)
        rows.advance()
    elif rows.comments:
        # A comment is a header only if it names the columns.
        words = _headings(split_fields(rows.comments[-1]))
        names = words if "x" in words and len(words) == len(rows.fields) else None
    return names, rows.block(None, "points").values


def _headings(words: list[str]) -> list[str]:
    return [_SYNONYMS.get(word.lower(), word.lower()) for word in words]
