"""What the user says about files that cannot speak for themselves."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from parert.io.surveys.utm_zones import Zones
from parert.io.text.decoding import Text
from parert.io.text.headings import Heading
from parert.io.text.rows import Block
from parert.io.text.table import Table
from parert.io.text.units import plain
from parert.io.text.workbook import text_or_sheet
from parert.options.reading import ReadOptions
from parert.parallel.arrays import Floats, Ints
from parert.parallel.errors import InputError

# The name of a column that is not to be read.
SKIPPED = "-"


@dataclass(frozen=True)
class Hints:
    """The options that readers follow.

    Attributes:
        options: Those for reading.
        in_plan: Whether two coordinates are x and y, and never a profile.
        is_of_section: Whether a table is for R2, which writes a section as x, z and zero.
        used: The entries of ``--columns`` and ``--sheet`` that have matched in some file.
        applied: The entries of ``--columns`` that have renamed values which had no heading.
        zones: The UTM zones that the files so far have been turned into.
    """

    options: ReadOptions = field(default_factory=ReadOptions)
    in_plan: bool = False
    is_of_section: bool = False
    used: set[object] = field(default_factory=set)
    applied: set[object] = field(default_factory=set)
    zones: Zones = field(default_factory=Zones)

    def renamed(
        self, headings: Sequence[Heading], is_name: Callable[[str], bool], by_number: bool = True
    ) -> list[Heading]:
        """Return the headings with the names of ``--columns``, as far as these suit the table."""
        result = list(headings)
        entries = self.options.columns
        numbered = [Heading.of(target).name for key, target in entries if key.isdecimal()]
        # A number alone does not say which table it means: that of the other numbers, or readings.
        by_number = by_number and any(map(is_name, [name for name in numbered if name] or ["r"]))
        for key, target in entries:
            given = Heading.of(target)
            if target != SKIPPED and not is_name(given.name):
                continue
            is_exact = any(heading.text == key for heading in headings)
            for place, heading in enumerate(headings):
                if key.isdecimal():
                    is_meant = by_number and key == str(place + 1)
                else:
                    is_meant = heading.text == key if is_exact else _is_called(heading, key)
                if is_meant:
                    unit = given.unit or heading.with_bare_unit.unit
                    unit = "" if plain(unit) in ("x", "y", "z") else unit
                    result[place] = Heading(given.name or SKIPPED, unit, heading.text, True)
                    self.used.add((key, target))
        return result

    def table(
        self,
        text: Text,
        is_name: Callable[[str], bool],
        is_header: Callable[[list[Heading]], bool],
    ) -> Table | None:
        """Return the table whose headings pass ``is_header`` once they are renamed."""
        trial = replace(self, used=set())
        table = Table.find(text, lambda one: is_header(trial.renamed(one, is_name, False)))
        if table is None and self.options.columns:
            table = Table.any(text)
        if table is None or not is_header(trial.renamed(table.headings, is_name)):
            return None
        return replace(table, headings=self.renamed(table.headings, is_name))

    def electrode_numbers(self, block: Block, numbers: Floats, most: int = 2**31) -> Ints:
        """Return a block's electrode numbers, which --count-from describes, from 1; 0 is remote."""
        return block.electrode_numbers(numbers, most, first=self.first_electrode)

    @property
    def first_electrode(self) -> int:
        """The number that the readings give to the first electrode."""
        return 0 if self.options.count_from == "0" else 1

    def text(self, path: Path, qualifies: Callable[[Text], object]) -> tuple[Text, list[str]]:
        """Return a file's text, and notes. Of a workbook it is the one sheet that qualifies."""

        def offered(names: list[str]) -> list[str]:
            chosen = [name for name in names if name in self.options.sheet] or names
            self.used.update(chosen)
            return chosen

        return text_or_sheet(path, qualifies, "choose one with --sheet", offered)

    def check_used(self, files: str) -> None:
        """Refuse an entry that has had no effect."""
        for name in self.options.sheet:
            if name not in self.used:
                raise InputError(f"{files}: no workbook has the sheet {name!r} of --sheet")
        for key, target in self.options.columns:
            if (key, target) not in self.used | self.applied:
                raise InputError(
                    f"{files}: --columns {key}={target} has no effect: there is no column {key!r}, "
                    f"or {target!r} is no name that parert knows for its table"
                )


def _is_called(heading: Heading, key: str) -> bool:
    """Tell whether a key is a heading, apart from its case, its punctuation and its unit."""
    wanted = Heading.of(key)
    is_named = bool(wanted.name) and wanted.name == heading.name
    return is_named and plain(wanted.unit) in ("", plain(heading.unit))
