"""The options for reading a survey's files."""

from dataclasses import dataclass
from pathlib import Path

from parert.options import kinds
from parert.options.fields import Group, option


@dataclass(frozen=True, kw_only=True)
class ReadOptions(Group):
    """The format of the files, and the positions that other files add to them."""

    title = "the survey"

    format: str | None = option(
        None, kinds.word, "The file's format, if its content is not to decide.", "NAME"
    )
    electrodes: tuple[Path, ...] = option(
        (),
        kinds.paths,
        "A table of positions that replace the file's; one table, or one for each file.",
        "F",
        repeatable=True,
    )
    topography: Path | None = option(
        None, kinds.path, "A table of points on the surface, as x z or x y z.", "F"
    )
    surface: float | None = option(None, kinds.finite, "The elevation of flat ground, in m.", "Z")
    remote: tuple[int, ...] = option(
        (), kinds.numbers, "The electrodes, counted from 1, that are at infinity.", "85"
    )
