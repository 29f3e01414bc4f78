"""The columns of a table of readings: which are read, in what unit, and which are not."""

import re
from dataclasses import dataclass, replace

import numpy as np

from parert.ert.survey.ip_format import IpFormat
from parert.ert.survey.notes import warning
from parert.ert.survey.survey import Survey
from parert.io.surveys.hints import SKIPPED
from parert.io.surveys.ip_headings import with_unit_of_headings
from parert.io.surveys.reading_names import AMBIGUOUS, POSITIONS, ROLES, SPACINGS, Dialect
from parert.io.surveys.values import as_instrument, error_base, with_relative_errors
from parert.io.text.headings import listed
from parert.io.text.rows import Block
from parert.io.text.table import Table, unread_note
from parert.io.text.units import notes_on_lengths, plain, to_si
from parert.parallel.arrays import Floats, Ints
from parert.parallel.errors import InputError


@dataclass(frozen=True)
class Columns:
    """The columns that are read, in SI units.

    Attributes:
        table: Where they come from.
        dialect: How they were named.
        block: Their rows, for messages.
        values: By our name.
        absolute_error: What ``err`` has to be divided by, r or rhoa, if it is no fraction.
        unread: The places of the other columns.
        notes: What was converted, and what was not read.
        ip_format: What the headings say of IP, which keeps its unit.
    """

    table: Table
    dialect: Dialect
    block: Block
    values: dict[str, Floats]
    absolute_error: str | None
    unread: list[int]
    notes: list[str]
    ip_format: IpFormat

    @classmethod
    def of(cls, table: Table, dialect: Dialect, besides: tuple[str, ...] = ()) -> "Columns":
        """Read a table. The caller reads the columns that have the names ``besides``."""
        chosen = _chosen(table, dialect)
        places = [place for place, _ in chosen.values()]
        # An instrument that gives positions has its own mark for a remote electrode.
        away = ("b", "n") if dialect.is_instrument else ("b", "n", "bx", "nx")
        block = table.numbers(places, [chosen[name][0] for name in away if name in chosen])
        values = dict(zip(chosen, block.values.T, strict=True))
        notes, absolute = [], None
        for name, (_, unit) in chosen.items():
            unit = unit or dialect.units.get(name, "")
            if name in POSITIONS.values() or name in SPACINGS:
                scale = (
                    1.0 if plain(unit) in ("x", "y", "z") else to_si("length", unit, table.where)
                )
                notes += notes_on_lengths(unit, scale)
            elif name == "err" and (absolute := error_base(unit)):
                scale = to_si(absolute, unit, table.where)
            else:
                scale = to_si(re.sub(r"_\w+", "", name), unit, table.where)
            values[name] *= scale
        unread = [
            place
            for place, heading in enumerate(table.headings)
            if place not in places and heading.name not in besides and not table.is_blank(place)
        ]
        notes = [*dict.fromkeys(notes), *unread_note(table, unread), *table.unread_below]
        named = {
            name: table.headings[at]._replace(unit=unit) for name, (at, unit) in chosen.items()
        }
        usual = IpFormat(unit=dialect.units.get("ip", ""), sign=dialect.ip_sign)
        ip_format = with_unit_of_headings(usual, named)
        columns = cls(table, dialect, block, values, absolute, unread, notes, ip_format)
        columns._check_values()
        return columns

    def require(self, names: tuple[str, ...], problem: str) -> None:
        """Refuse a table without these columns."""
        if missing := [name for name in names if name not in self.values]:
            raise InputError(
                f"{self.table.where}: {problem}: no column holds {', '.join(missing)}. "
                f"{self.unread_hint}name it with --columns 'HEADING={missing[0]}'"
            )

    @property
    def unread_hint(self) -> str:
        """The beginning of advice on a missing column."""
        others = listed([self.table.headings[place] for place in self.unread])
        return f"If it is one of {others}, " if others else "Export it too, or "

    def take_numbers(self) -> Floats:
        """Take out the numbers of A, B, M and N. One that is remote is infinite."""
        away = np.full(len(self.block.lines), np.inf)
        return np.column_stack([self.values.pop(role, away) for role in "abmn"])

    def take_readings(self, electrodes: int) -> Ints:
        """Take out A, B, M and N, which count from 1 to ``electrodes``. Return them from 0."""
        self.require(tuple("abmn"), "an electrode's number is missing")
        numbers = self.take_numbers()
        numbers[np.isposinf(numbers)] = 0
        return self.block.electrode_numbers(numbers, electrodes) - 1

    def given_to(self, survey: Survey) -> Survey:
        """Return the survey with the columns that were not taken out, their format and notes."""
        survey = replace(survey, columns=dict(self.values), format=self.dialect.format)
        survey = replace(survey, ip_format=self.ip_format)
        survey = with_relative_errors(survey, self.absolute_error, self.table.where)
        survey = as_instrument(survey) if self.dialect.is_instrument else survey
        return survey.noting(*self.notes)

    def _check_values(self) -> None:
        names = self.values.keys()
        if {"r", "rhoa"} & {re.sub(r"_\d+", "", name) for name in names} or {"u", "i"} <= names:
            return
        for heading in (self.table.headings[place] for place in self.unread):
            if heading.with_bare_unit.name in AMBIGUOUS:
                raise InputError(
                    f"{self.table.where}: the column {heading.name} may hold resistances or "
                    f"apparent resistivities; give --columns '{heading.text}=r' or "
                    f"'{heading.text}=rhoa'"
                )
        if self.unread:
            advice = "name it with --columns 'HEADING=r', or rhoa, u or i"
            self.notes.append(warning(f"No column holds the readings. {self.unread_hint}{advice}"))


def _chosen(table: Table, dialect: Dialect) -> dict[str, tuple[int, str]]:
    """Return the place and the unit of each column that is read, by our name."""
    headings = table.headings
    meanings = [(None, "") if one.name == SKIPPED else dialect.meaning(one) for one in headings]
    has_positions = any(name == "ax" for name, _ in meanings)
    by_hand = {name for (name, _), one in zip(meanings, headings, strict=True) if one.by_hand}
    chosen: dict[str, tuple[int, str]] = {}
    for place, (name, unit) in enumerate(meanings):
        if not name or (has_positions and name in ROLES):
            continue
        if name in by_hand and not headings[place].by_hand:
            continue
        if name in chosen:
            raise table.twice_named(name, chosen[name][0], place)
        chosen[name] = place, unit
    return chosen
