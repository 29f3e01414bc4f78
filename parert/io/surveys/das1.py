"""The .Data files of MPT's DAS-1, in ERTLab's layout."""

import re
from array import array
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from parert.ert.survey.ip_format import IpFormat, gate_edges
from parert.ert.survey.notes import listed, warning
from parert.ert.survey.numbering import marked_remote, with_remote
from parert.ert.survey.survey import Survey, Unsettled
from parert.io.surveys.hints import Hints
from parert.io.text.decoding import Text
from parert.io.text.rows import Block, is_number, quote, to_number, unread_lines
from parert.parallel.arrays import Flags, Floats
from parert.parallel.errors import InputError

_KEYWORD = re.compile(r"#(\w+)[\s=]*((?:[^\s!,]|, *)*)")
_WINDOW = re.compile(r"data_ip_win(d|\d+)_col")
_HEADER_LINES = 500
_REMOTE_TYPES, _SKIPPED = (-1, -2), 1


def is_das1(text: Text, hints: Hints) -> bool:
    """Tell whether the file has DAS-1's keyword #elec_start."""
    return any(line.lower().startswith("#elec_start") for line in islice(text.lines, _HEADER_LINES))


def read_das1(text: Text, hints: Hints) -> Survey:
    """Read a survey, with all the electrodes that it lists."""
    file = _File(text)
    if file.number("data_appres", 1) != 1:
        raise InputError(
            f"{text.path}: a DAS-1 file whose #data_appres is not 1, which parert does not read; "
            "export resistances"
        )
    axes = [file.column(f"elec_{axis}_col") for axis in "xyz"]
    table = file.rows("elec", [*file.address("elec_cable_col", "elec_id_col"), *axes], 5)
    electrodes = table.coordinates(table.values[:, 2:])
    row_of = {tuple(address): row for row, address in enumerate(table.values[:, :2].tolist())}
    last_of = [row_of[tuple(address)] for address in table.values[:, :2].tolist()]
    table.require(np.arange(len(last_of)) == last_of, "this electrode is listed again below")

    places = [
        p for one in "abmn" for p in file.address(f"data_{one}_cable_col", f"data_{one}_elec_col")
    ]
    chosen = _value_columns(file, max(places))
    block = file.rows("data", [*places, *chosen.values()], len(places))
    addresses = block.values[:, :8].reshape(-1, 2).tolist()
    readings = np.array([row_of.get(tuple(one), -2) for one in addresses]).reshape(-1, 4)
    block.require((readings >= 0).all(axis=1), "an electrode is not listed after #elec_start")
    columns: dict[str, Floats] = dict(zip(chosen, block.values[:, 8:].T, strict=True))
    with np.errstate(all="ignore"):
        for name, divisor in (("dev", np.abs(columns["r"])), ("i", 1000)):
            if name in columns:
                columns[name] = columns[name] / divisor
    survey = Survey(electrodes, readings, columns, format="das1")
    survey = replace(survey, ip_format=_ip_format(file)) if survey.has_ip else survey
    survey = _accounted(survey, file, {*places, *chosen.values()})
    kinds, skips = (_of_electrodes(file, f"elec_{name}_col") for name in ("type", "skip"))
    survey = _with_skipped(survey, skips == _SKIPPED)
    is_remote = np.isin(kinds, _REMOTE_TYPES)
    if is_remote.any():
        survey = survey.noting(f"{is_remote.sum()} electrode(s) are remote, by #elec_type_col")
    return with_remote(survey, np.flatnonzero(is_remote | marked_remote(electrodes)))


class _File:
    """The keywords of a file, and the blocks between them."""

    def __init__(self, text: Text) -> None:
        self.text, self.width = text, 0
        self.keywords = {
            match[1].lower(): (line, match[2])
            for line, content in enumerate(text.lines, 1)
            if (match := _KEYWORD.match(content))
        }

    def line(self, keyword: str) -> int:
        if keyword not in self.keywords:
            raise InputError(f"{self.text.path}: a DAS-1 file without #{keyword}; is it cut short?")
        return self.keywords[keyword][0]

    def number(self, keyword: str, default: float) -> float:
        line, value = self.keywords.get(keyword, (0, ""))
        if value and not (is_number(value) and abs(to_number(value)) < 1e6):
            raise self.text.error(line, f"{quote(value)} is not a number; correct it")
        return to_number(value) if value else default

    def columns(self, keyword: str) -> list[int]:
        """Return the places, from 0, of as many columns as a keyword lists."""
        line, value = self.keywords.get(keyword, (0, ""))
        numbers = value.replace(",", " ").split()
        if not all(re.fullmatch(r"[-+]?\d{1,6}(\.0*)?", number) for number in numbers):
            raise self.text.error(line, f"{quote(value)} names no columns; correct it")
        return [int(float(number)) - 1 for number in numbers if float(number) >= 1]

    @property
    def has_phases(self) -> bool:
        """Whether it was measured at one frequency or at several, and not with pulses."""
        return bool({"sf", "sj"} & self.keywords.keys())

    def column(self, keyword: str) -> int:
        """Return the place, from 0, of a column that must be there."""
        if not (places := self.columns(keyword)):
            raise self.text.error(self.line(keyword), f"#{keyword} names no column")
        return places[0]

    def address(self, cable: str, electrode: str) -> list[int]:
        """Return the columns of an electrode's cable and number. Without cables, both are one."""
        has_cable = self.number(cable, 0) >= 1
        return [self.column(cable if has_cable else electrode), self.column(electrode)]

    def rows(self, kind: str, places: list[int], required: int) -> Block:
        """Return some columns of a block. After the required ones, a failure leaves NaN."""
        values, lines = array("d"), array("q")
        for line, content in self._lines(kind):
            numbers, star, _ = content.partition("*")
            fields = numbers.replace(",", " ").split()
            self.width = max(self.width, len(fields))
            if len(fields) <= max(places[:required] if star else places):
                raise self.text.error(line, f"{len(fields)} fields are too few; is it cut short?")
            for order, place in enumerate(places):
                cell = "nan" if star and order >= required else fields[place]
                if not is_number(cell):
                    raise self.text.error(line, f"{quote(cell)} is not a number; correct the row")
                values.append(to_number(cell))
            lines.append(line)
        if not lines:
            raise self.text.error(self.line(f"{kind}_start"), "no rows follow")
        return Block.of(self.text.path, values, lines)

    def _lines(self, kind: str) -> Iterator[tuple[int, str]]:
        starts = [one for one in self.text.lines if one.lower().startswith(f"#{kind}_start")]
        if len(starts) > 1:
            raise self.text.error(
                self.line(f"{kind}_start"),
                "a second such block, which parert does not read",
            )
        for line in range(self.line(f"{kind}_start") + 1, self.line(f"{kind}_end")):
            if (content := self.text.lines[line - 1].partition("!")[0]).strip():
                yield line, content


def _value_columns(file: _File, last_address: int) -> dict[str, int]:
    chosen = {"r": file.column("data_res_col")}
    keywords = {"dev": "data_std_res_col", "i": "data_i_curr_col"}
    for keyword in file.keywords:
        if window := _WINDOW.fullmatch(keyword):
            keywords["ip1" if window[1] == "d" else f"ip{window[1]}"] = keyword
    if file.has_phases:
        # Each frequency has its phase after its resistance.
        phases = [
            place for name in keywords if "ip" in name for place in file.columns(keywords[name])
        ]
        later = [place for place in phases if place > chosen["r"]] or phases
        chosen |= {"ip": min(later)} if later else {}
        keywords = {name: key for name, key in keywords.items() if "ip" not in name}
    chosen |= {name: file.column(key) for name, key in keywords.items() if file.columns(key)}
    # No keyword names the column of apparent resistivities: only the comment above the rows does.
    start = file.line("data_start")
    heading = " ".join(file.text.lines[start : start + 4]).lower()
    if "appres" in heading and chosen["r"] == last_address + 2:
        chosen["rhoa_instrument"] = last_address + 1
    return chosen


def _of_electrodes(file: _File, keyword: str) -> Floats:
    """Return a column of the electrodes, or one zero if the file lacks it."""
    places = file.columns(keyword)[:1]
    return file.rows("elec", places, 1).values[:, 0] if places else np.zeros(1)


def _with_skipped(survey: Survey, is_skipped: Flags) -> Survey:
    if not is_skipped.any():
        return survey
    if is_skipped.all():
        return survey.noting(warning("#elec_skip_col marks every electrode, and is not applied"))
    valid = 1.0 - is_skipped[survey.readings].any(axis=1)
    numbers = listed(1 + np.flatnonzero(is_skipped))
    return replace(survey, columns=survey.columns | {"valid": valid}).noting(
        f"#elec_skip_col has a {_SKIPPED} for electrode(s) {numbers}: their readings are not valid"
    )


def _ip_format(file: _File) -> IpFormat:
    if file.has_phases:
        return IpFormat(
            unit={1000.0: "mrad", 1.0: "rad"}.get(file.number("data_ip_scale", 1000), "")
        )
    unit = {1000.0: "mV/V", 100.0: "%", 1.0: "V/V"}.get(file.number("data_ip_scale", 1000), "")
    widths = (file.number(f"tw{gate:02}", 0) for gate in range(1, 100))
    return IpFormat(unit=unit, sign=1, edges=gate_edges(file.number("tipdly", 0), widths))


def _accounted(survey: Survey, file: _File, read: set[int]) -> Survey:
    """Add what the file holds besides."""
    text = file.text
    others = ", ".join(str(place + 1) for place in range(file.width) if place not in read)
    notes = [f"Not read: the field(s) {others} of each reading"] if others else []
    notes += unread_lines(text, range(file.line("data_end") + 1, len(text.lines) + 1))
    if (scale := file.number("sxcale", 1)) != 1:
        notes.append(warning(f"#SXcale is {scale:g}, and is not applied; see --electrodes"))
    if file.number("elec_elev_col", 0) >= 1:
        message = (
            f"{text.path}, line {file.line('elec_elev_col')}: the column of the terrain "
            "is not read; give the surface with --topography or --surface"
        )
        survey = replace(survey, unsettled=(Unsettled(message),))
    return survey.noting(*notes)
