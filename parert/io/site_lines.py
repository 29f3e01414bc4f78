"""The lines of a site, as the command line or a TOML file lists them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from parert.ert.survey.notes import naming
from parert.ert.survey.survey import Survey
from parert.io.config import checked_values
from parert.io.text.toml import read_toml
from parert.options import kinds
from parert.options.verbs import READ, SITE
from parert.parallel.errors import InputError

# What holds for the whole job, or for its report.
_NOT_OF_A_LINE = {"output", "overwrite", "resume", "limits"}


@dataclass(frozen=True, kw_only=True)
class Line:
    """One survey of a site.

    Attributes:
        name: What the report calls it.
        files: Those that are joined to make it, unless it is given as a ``survey``.
        survey: One that is in memory.
        options: Its own, which win over those of the site.
        defaults: Those of its TOML file, over which the site's win.
    """

    name: str
    files: tuple[Path, ...] = ()
    survey: Survey | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    defaults: Mapping[str, Any] = field(default_factory=dict)


def site_lines(given: Sequence[Path | Survey]) -> list[Line]:
    """Return a line for each survey or file, and those that each TOML file lists."""
    lines = []
    for number, one in enumerate(given, 1):
        if isinstance(one, Survey):
            lines.append(Line(name=Path(one.source).stem or f"line-{number}", survey=one))
        elif one.suffix.lower() == ".toml":
            lines += _listed(one)
        else:
            lines.append(Line(name=one.stem, files=(one,)))
    if not lines:
        raise InputError("a site needs at least one line")
    names = [line.name for line in lines]
    return [
        replace(line, name=f"{line.name}-{number}") if names.count(line.name) > 1 else line
        for number, line in enumerate(lines, 1)
    ]


def _listed(path: Path) -> list[Line]:
    top = read_toml(path)
    tables = top.pop("line", None)
    if not (isinstance(tables, list) and tables and all(isinstance(one, dict) for one in tables)):
        raise InputError(f"{path}: it lists no line; give each a [[line]] with its data = FILE")
    offered = {name: one for name, one in (READ | SITE).items() if name not in _NOT_OF_A_LINE}
    defaults = checked_values(path, top, offered)
    lines = []
    for number, table in enumerate(tables, 1):
        with naming(f"{path}, line no. {number}"):
            if not table.get("data"):
                raise InputError("it has no data = FILE")
            files = tuple(path.parent / one for one in kinds.paths(table.pop("data")))
            name = kinds.word(table.pop("name", files[0].stem))
        options = checked_values(path, table, offered)
        lines.append(Line(name=name, files=files, options=options, defaults=defaults))
    return lines
