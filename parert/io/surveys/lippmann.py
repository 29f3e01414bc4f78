"""The .tx0 files of Lippmann's GeoTest."""

import re
from dataclasses import replace
from itertools import islice

import numpy as np

from parert.ert.survey.numbering import marked_remote, with_remote
from parert.ert.survey.survey import Survey
from parert.io.surveys.hints import Hints
from parert.io.surveys.reading_columns import Columns
from parert.io.surveys.reading_names import Dialect, is_reading_name
from parert.io.text.decoding import Text
from parert.io.text.headings import Heading
from parert.io.text.rows import is_number, miscount_notes, split_fields, to_number
from parert.io.text.table import Table
from parert.io.text.units import to_si
from parert.parallel.arrays import Floats
from parert.parallel.errors import InputError

_LIPPMANN = Dialect(
    "lippmann",
    {"rho": "rhoa", "du": "dev", "phi": "ip", "utx": None, "stacks": None},
    units={"i": "mA", "u": "mV", "dev": "%", "ip": "mrad"},
)
_ELECTRODE = re.compile(r"\*\s*Electrode\s*\[\s*(\d{1,5})\]\s*x\s+y\s+z\s*\((\w+)\)\s*=(.*)", re.I)
_DATA = re.compile(r"\*\s*Data\s*\*\*", re.IGNORECASE)
_HEADER_LINES = 500
# The reading's number and its four electrodes come first, and have no unit.
_WITHOUT_UNIT = 5


def is_lippmann(text: Text, hints: Hints) -> bool:
    """Tell whether the file lists electrodes as GeoTest does."""
    return any(_ELECTRODE.match(line) for line in islice(text.lines, _HEADER_LINES))


def read_lippmann(text: Text, hints: Hints) -> Survey:
    """Read a survey, with the positions that its header lists."""
    electrodes = _electrodes(text)
    table = _table(text)
    table = replace(table, headings=hints.renamed(table.headings, is_reading_name))
    columns = Columns.of(table.with_failed_rows(), _LIPPMANN)
    readings = columns.take_readings(len(electrodes))
    placed = np.r_[np.isfinite(electrodes[:, 0]), True][readings].all(axis=1)
    columns.block.require(placed, "the header gives one of these electrodes no position")
    survey = columns.given_to(Survey(np.nan_to_num(electrodes), readings))
    declared = re.search(r"^\*\s*Count\s*=\s*(\d{1,12})", text.head(table.line), re.M)
    if declared:
        survey = survey.noting(*miscount_notes(int(declared[1]), len(readings)))
    return with_remote(survey, np.flatnonzero(marked_remote(survey.electrodes)))


def _electrodes(text: Text) -> Floats:
    """Return the positions in the order of their numbers, with NaN for a number that has none."""
    found: dict[int, list[float]] = {}
    for line, content in enumerate(text.lines, 1):
        if match := _ELECTRODE.match(content):
            fields, number = split_fields(match[3]), int(match[1])
            scale = to_si("length", match[2], f"{text.path}, line {line}")
            place = [scale * to_number(one) for one in fields if is_number(one)]
            if len(place) != 3 or not (np.abs(place) < 1e9).all() or not number:
                raise text.error(line, "expected an electrode's number from 1, and its x, y and z")
            if found.setdefault(number, place) != place:
                raise text.error(line, f"electrode {number} has another position above")
    if not found:
        raise InputError(f"{text.path}: no line '* Electrode [ 1] x y z (m) =' gives a position")
    electrodes = np.full((max(found), 3), np.nan)
    electrodes[np.array(list(found)) - 1] = list(found.values())
    return electrodes


def _table(text: Text) -> Table:
    """Return the rows below '* Data', and the two starred lines of names and units."""
    start = next((n for n, line in enumerate(text.lines, 1) if _DATA.match(line)), len(text.lines))
    full = (n for n in range(start, len(text.lines)) if text.lines[n].strip())
    starred = [n for n in islice(full, 2) if text.lines[n].startswith("*")]
    if len(starred) < 2:
        raise InputError(f"{text.path}: no line '* Data ****' with names and units below it")
    names, units = (text.lines[n][1:].split() for n in starred)
    lacking = len(names) - len(units)
    if lacking not in (0, _WITHOUT_UNIT):
        raise text.error(
            starred[0] + 1,
            f"the names {' '.join(names)} do not match the {len(units)} units below them",
        )
    units = [""] * lacking + units
    # Only its case tells the count n from the electrode N.
    own = {"U(Tx)": "utx"} | ({} if "a" in names else {"n": "stacks"})
    headings = [
        Heading(own.get(name, Heading.of(name).name), unit.strip("-"), name)
        for name, unit in zip(names, units, strict=False)
    ]
    table = Table(text, headings, " ", starred[0] + 1, starred[1] + 1)
    return table.until(lambda line: line.startswith("*"))
