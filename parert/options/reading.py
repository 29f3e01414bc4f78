"""The options for reading a survey's files."""

from dataclasses import dataclass
from pathlib import Path

from parert.options import kinds
from parert.options.fields import Group, option


@dataclass(frozen=True, kw_only=True)
class ReadOptions(Group):
    """The format of the files, and the positions that other files add to them."""

    heading = "the survey"

    format: str | None = option(
        None, kinds.word, "The file's format, if its content is not to decide.", "NAME"
    )
    columns: tuple[tuple[str, str], ...] = option(
        (),
        kinds.column_names,
        "What columns hold, by their heading or number. The name - leaves one unread.",
        "Height=z,5=u/mV",
        repeatable=True,
    )
    sheet: tuple[str, ...] = option(
        (), kinds.words, "The sheet to read, where a workbook has several.", "NAME", repeatable=True
    )
    count_from: str | None = option(
        None,
        kinds.one_of("0", "1"),
        "The number of the first electrode in the readings. The number below it is a remote one.",
        "{0,1}",
    )
    order: str | None = option(
        None, kinds.electrode_order, "What the file's A, B, M and N really are.", "amnb"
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
    chainage: bool = option(
        False,
        kinds.switch,
        "Straighten a bent line: x is then the distance along it. Exports map the model back.",
    )
    remote: tuple[int | str, ...] = option(
        (),
        kinds.remote_electrodes,
        "The electrodes, counted from 1, that are at infinity; or b or n, for every reading's.",
        "85",
    )
