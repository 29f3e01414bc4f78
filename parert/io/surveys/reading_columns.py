"""The columns of a table of readings: which are read, in what unit, and which are not."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np

from parert.ert.survey.notes import warning
from parert.ert.survey.survey import Survey, half_space_factors
from parert.io.surveys.hints import SKIPPED, Hints
from parert.io.text.decoding import Text
from parert.io.text.headings import Heading, listed
from parert.io.text.rows import Block
from parert.io.text.table import Table
from parert.io.text.units import UNITS, plain, to_si
from parert.parallel.arrays import Floats
from parert.parallel.errors import InputError

ROLES = dict(zip(("a", "b", "m", "n", "c1", "c2", "p1", "p2"), "abmnabmn", strict=True))
_AXES = {"x": "x", "y": "y", "z": "z", "elev": "z", "elevation": "z"}
POSITIONS = {
    **{f"spa{4 * i + j + 1}": "abmn"[j] + "xyz"[i] for i in range(3) for j in range(4)},
    **{word + name: role + axis for name, role in ROLES.items() for word, axis in _AXES.items()},
    **{name + word: role + axis for name, role in ROLES.items() for word, axis in _AXES.items()},
}
VALUES = {
    **{name: name for name in ("r", "rhoa", "k", "u", "i", "sp", "err", "dev", "valid")},
    **{name: name for name in ("ip", "iperr")},
    **dict.fromkeys(("resistance", "transferresistance"), "r"),
    **dict.fromkeys(("ra", "appres", "apprho", "rhoapp", "apparentresistivity"), "rhoa"),
    **dict.fromkeys(("appresistivity", "apparentres"), "rhoa"),
    **dict.fromkeys(("v", "vp", "vmn", "voltage"), "u"),
    **dict.fromkeys(("in", "iab", "current"), "i"),
    **dict.fromkeys(("error", "std"), "err"),
    **dict.fromkeys(("var", "devrho"), "dev"),
    **dict.fromkeys(("chargeability", "phase"), "ip"),
    "inuse": "valid",
}
# These hold resistances in one program, and apparent resistivities in the next.
_AMBIGUOUS = ("rho", "res", "resistivity")
_WINDOW = r"ip(\d+)"


@dataclass(frozen=True)
class Dialect:
    """How an instrument heads its columns.

    Attributes:
        format: The name of the format.
        names: Ours for its own headings; None for one that only looks like ours.
        window: What its IP windows are called.
        units: Those that it omits.
        is_instrument: Whether its apparent resistivity is the instrument's own.
    """

    format: str
    names: Mapping[str, str | None] = field(default_factory=dict)
    window: str = _WINDOW
    units: dict[str, str] = field(default_factory=dict)
    is_instrument: bool = True

    def meaning(self, heading: Heading) -> tuple[str | None, str]:
        """Return our name for a column, if it has one, and its unit."""
        if heading.by_hand:
            own = self.names.get(heading.name) if not is_reading_name(heading.name) else None
            return own or PLAIN._name(heading), heading.unit
        if self._name(heading) is None and heading.name not in self.names:
            heading = heading.with_bare_unit
            # A letter for an electrode or an axis may look like a unit, as in V_A or x_N.
            if plain(heading.unit) in ("a", "m") and self._name(heading) in VALUES:
                return None, ""
        return self._name(heading), heading.unit

    def _name(self, heading: Heading) -> str | None:
        name, unit = heading.name, plain(heading.unit)
        if name in self.names:
            return self.names[name]
        if window := re.fullmatch(self.window, name):
            return f"ip{window[1]}"
        if name in _AMBIGUOUS:
            return {"ohm": "r", "ohmm": "rhoa"}.get(unit)
        if name in ROLES:
            if unit in UNITS["length"]:
                return ROLES[name] + "x"
            axis = {"x": "x", "y": "y", "z": "z", "": "", "el": "", "#": ""}.get(unit)
            return None if axis is None else ROLES[name] + axis
        return VALUES.get(name) or POSITIONS.get(name)


PLAIN = Dialect("table", is_instrument=False)


def is_reading_name(name: str) -> bool:
    """Tell whether ``--columns`` can give this name to a column of readings."""
    return name in VALUES or name in ROLES or name in POSITIONS or bool(re.fullmatch(_WINDOW, name))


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
    """

    table: Table
    dialect: Dialect
    block: Block
    values: dict[str, Floats]
    absolute_error: str | None
    unread: list[int]
    notes: list[str]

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
            if name in POSITIONS.values() or name in ("ab2", "mn2", "ab", "mn"):
                scale = (
                    1.0 if plain(unit) in ("x", "y", "z") else to_si("length", unit, table.where)
                )
                notes += [f"Lengths are in {unit}: turned into metres"] if scale != 1 else []
            elif name == "err" and (absolute := error_base(unit)):
                scale = to_si(absolute, unit, table.where)
            else:
                scale = to_si(re.sub(r"_\w+", "", name), unit, table.where)
            values[name] *= scale
        unread = [
            place
            for place, heading in enumerate(table.headings)
            if place not in places
            and heading.name not in besides
            and (heading.text or any(table.texts(place, 100)))
        ]
        notes = [*dict.fromkeys(notes), *unread_note(table, unread), *table.unread_below]
        columns = cls(table, dialect, block, values, absolute, unread, notes)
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

    def given_to(self, survey: Survey) -> Survey:
        """Return a survey with the values that are left, and the notes."""
        survey = replace(survey, columns=dict(self.values), format=self.dialect.format)
        survey = with_relative_errors(survey, self.absolute_error, self.table.where)
        survey = as_instrument(survey) if self.dialect.is_instrument else survey
        return survey.noting(*self.notes)

    def _check_values(self) -> None:
        names = self.values.keys()
        if {"r", "rhoa"} & {re.sub(r"_\d+", "", name) for name in names} or {"u", "i"} <= names:
            return
        for heading in (self.table.headings[place] for place in self.unread):
            if heading.with_bare_unit.name in _AMBIGUOUS:
                raise InputError(
                    f"{self.table.where}: the column {heading.name} may hold resistances or "
                    f"apparent resistivities; give --columns '{heading.text}=r' or "
                    f"'{heading.text}=rhoa'"
                )
        if self.unread:
            advice = "name it with --columns 'HEADING=r', or rhoa, u or i"
            self.notes.append(warning(f"No column holds the readings. {self.unread_hint}{advice}"))


def unread_note(table: Table, places: list[int], file: str = "") -> list[str]:
    """Return a note that names these columns, if there are any."""
    headings = [
        table.headings[place]._replace(text=table.headings[place].text or str(place + 1))
        for place in places
    ]
    where = f" of {file}" if file else ""
    return [f"Not read: the column(s) {listed(headings)}{where}"] if places else []


def notes_on_feet(text: Text, notes: Sequence[str]) -> list[str]:
    """Return a warning if a file's first lines speak of feet, and no note of converting them."""
    if not any(note.startswith("Lengths are in") for note in notes):
        for line, content in enumerate(islice(text.lines, 30), 1):
            if re.search(r"(?<![a-z])(feet|ft)\b", content, re.IGNORECASE):
                return [
                    warning(
                        f"Line {line} speaks of feet, but lengths are taken as metres. --columns "
                        "gives a column a unit, as in x=x/ft, and --electrodes other positions"
                    )
                ]
    return []


def with_renamed_values(survey: Survey, hints: Hints) -> Survey:
    """Apply entries of ``--columns`` such as r=rhoa, to a format that has no headings."""
    columns = dict(survey.columns)
    for entry in hints.options.columns:
        old, new = entry[0].lower(), Heading.of(entry[1])
        if entry in hints.used or old not in columns or new.name not in (*VALUES, ""):
            continue
        values, name = columns.pop(old), VALUES.get(new.name)
        columns |= {name: values * to_si(name, new.unit, "--columns")} if name else {}
        hints.applied.add(entry)
    return replace(survey, columns=columns)


def error_base(unit: str) -> str | None:
    """Return the value that an error of this unit belongs to, or None for a fraction."""
    return next((name for name in ("r", "rhoa") if plain(unit) in UNITS[name]), None)


def with_relative_errors(survey: Survey, base: str | None, where: str) -> Survey:
    """Return the survey with its errors, which have the unit of r or of rhoa, as fractions."""
    if base is None:
        return survey
    values = {"r": survey.measured, "rhoa": survey.column("rhoa")}
    size, other = values[base], values["r" if base == "rhoa" else "rhoa"]
    with np.errstate(all="ignore"):
        if size is None:
            factors = survey.column("k")
            if other is None or (factors is None and survey.labels):
                raise InputError(
                    f"{where}: the errors have the unit of {base}, which no column holds; "
                    "--columns can leave them unread"
                )
            if factors is None:
                flat = np.zeros(len(survey.electrodes))
                factors = half_space_factors(survey.electrodes, flat, survey.readings)
            size = other * factors if base == "rhoa" else other / factors
        errors = survey.columns["err"] / np.abs(size)
    return replace(survey, columns=survey.columns | {"err": errors})


def as_instrument(survey: Survey) -> Survey:
    """Set an instrument's apparent resistivity aside, if it also gives what it measured."""
    if survey.measured is None or "rhoa" not in survey.columns:
        return survey
    # Its factor is that of nominal positions on a surface, and sometimes of the wrong sign.
    columns = dict(survey.columns)
    columns["rhoa_instrument"] = columns.pop("rhoa")
    return replace(survey, columns=columns)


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
            first, second = headings[chosen[name][0]].text, headings[place].text
            raise InputError(
                f"{table.where}: the columns {first!r} and {second!r} both hold {name}; choose one "
                f"by its number, with --columns {chosen[name][0] + 1}={name} or {place + 1}={name}"
            )
        chosen[name] = place, unit
    return chosen
