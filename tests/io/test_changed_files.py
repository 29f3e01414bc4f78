"""Columns and blocks that are renamed, reordered or added: the same survey, or a word about it."""

import re
from dataclasses import dataclass

import numpy as np
import pytest
import samples

import parert
from parert import InputError

NEW = "qwz"


def fault(name):
    return (samples.FAULTS / name).read_text()


@dataclass
class Tabled:
    """A file with a table: what marks its heading, what divides its cells, and how many rows."""

    text: str
    mark: str
    separator: str
    rows: int
    prefix: str = ""
    has_units: bool = False

    def changed(self, change):
        """Return the file after ``change`` has had the cells of each line, and whether it heads."""
        lines = self.text.split("\n")
        start = next(n for n, line in enumerate(lines) if self.mark in line)
        for n in range(start, start + 1 + self.has_units + self.rows):
            kind = (
                "heading" if n == start else "units" if self.has_units and n == start + 1 else "row"
            )
            prefix = self.prefix if kind != "row" else ""
            cells = lines[n].removeprefix(prefix).split(self.separator.strip(" ") or None)
            lines[n] = prefix + self.separator.join(change(cells, kind))
        return "\n".join(lines)

    @property
    def headings(self):
        line = next(line for line in self.text.split("\n") if self.mark in line)
        return line.removeprefix(self.prefix).split(self.separator.strip(" ") or None)


FILES = samples.FILES
HILL = "".join(f"{2 * n} {n * n / 8}\n" for n in range(6))
UNIFIED = "6\n# x z\n" + HILL + "6\n# a b m n r err\n" + samples.rows("{A} {B} {M} {N} {r} 0.02")
LIPPMANN = re.sub(r"(?m)^\*( +mA)", r"* - - - - -\1", fault("lippmann.tx0"))
SURVEYS = {
    "unified": Tabled(UNIFIED, "a b m", " ", 6, "# "),
    "unified positions": Tabled(UNIFIED, "x z", " ", 6, "# "),
    "syscal": Tabled(
        "El-array,Spa.1,Spa.2,Spa.3,Spa.4,Rho ,Dev., M  ,Vp  ,In  \n"
        + samples.rows("Mixed / non conventional,{a},{b},{m},{n},{rhoa},0.5,1.5,{mv},200.0"),
        "Spa.1",
        ",",
        6,
    ),
    "syscal III": Tabled(FILES["syscal III"], "xA", ",", 6),
    "abem": Tabled(FILES["abem"].replace("\t\n", "\n"), "MeasID", "\t", 6),
    "table": Tabled(FILES["table"], "C1", ",", 6),
    "table positions": Tabled(FILES["table positions"], "ax", " ", 6),
    "ohmpi": Tabled(fault("ohmpi.csv"), "vmn", ",", 3),
    "prime": Tabled(fault("prime.tab"), "pt_line", "\t", 3),
    "ares": Tabled(fault("ares.2dm"), "C1[el]", "\t", 3),
    "electra": Tabled(fault("electra.ele"), "Status", "\t", 4, "#", has_units=True),
    "lippmann": Tabled(LIPPMANN, "* num", " ", 3, "* ", has_units=True),
    "sounding": Tabled(fault("sounding.csv"), "AB/2", ",", 8),
}
GPS = "Point,Easting,Northing,Elevation\n" + "".join(
    f"{n + 1},{500000 + 1.6 * n},{5600000 + 1.2 * n},{90 + n * n / 8}\n" for n in (3, 0, 5, 1, 4, 2)
)
ALL_TEXTS = FILES | {name: fault(name) for name in samples.OTHER_FORMATS}


@pytest.fixture
def outcome(tmp_path):
    def outcome(text, table=None):
        """Return what decides the model, or None if that is refused; and all that is said."""
        (tmp_path / "survey").write_text(text)
        (tmp_path / "gps").write_text(table or samples.ELECTRODES)
        try:
            survey = parert.read_survey(tmp_path / "survey")
            if survey.labels or table:
                survey = parert.read_survey(tmp_path / "survey", electrodes=tmp_path / "gps")
        except InputError as error:
            assert str(error).startswith(str(tmp_path))
            return None, str(error).replace(str(tmp_path), "")
        said = " ".join([*survey.notes, *(one.message for one in survey.unsettled)])
        if survey.unsettled or (survey.measured is None and survey.column("rhoa") is None):
            return None, said
        places = np.vstack([survey.electrodes, [np.nan] * 3])[survey.readings].reshape(-1, 12)
        return np.c_[places, survey.resistances], said

    return outcome


def is_same(one, other):
    return (
        one is not None
        and one.shape == other.shape
        and np.allclose(one, other, rtol=1e-4, equal_nan=True)
    )


@pytest.fixture(params=[*SURVEYS, "positions"])
def trial(request, outcome):
    """A table, the survey that it gives, and a function that reads it after a change."""
    if request.param == "positions":
        table = Tabled(GPS, "Point", ",", 6)
        return (
            table,
            outcome(FILES["syscal"], GPS)[0],
            lambda how: outcome(FILES["syscal"], table.changed(how)),
        )
    table = SURVEYS[request.param]
    return table, outcome(table.text)[0], lambda how: outcome(table.changed(how))


def test_a_renamed_column_is_named_and_never_changes_the_survey(trial):
    table, original, read = trial
    for place, old in enumerate(table.headings):

        def rename(cells, kind, place=place):
            return [
                NEW if kind == "heading" and at == place else one for at, one in enumerate(cells)
            ]

        survey, said = read(rename)
        assert survey is None or is_same(survey, original), old
        assert NEW in said, (old, said)


def test_reordered_columns_give_the_same_survey(trial):
    table, original, read = trial
    rng = np.random.default_rng(0)
    for _ in range(8):
        order = rng.permutation(len(table.headings))
        survey, said = read(lambda cells, kind, order=order: [cells[at] for at in order])
        assert is_same(survey, original), (order, said)


def test_an_added_column_is_named_and_never_changes_the_survey(trial):
    table, original, read = trial
    rng = np.random.default_rng(0)
    for place in rng.integers(len(table.headings) + 1, size=6):

        def add(cells, kind, place=place):
            cell = {"heading": NEW, "units": "-", "row": f"{rng.uniform(1, 9):.2f}"}[kind]
            return [*cells[:place], cell, *cells[place:]]

        survey, said = read(add)
        assert survey is None or is_same(survey, original), place
        assert NEW in said, (place, said)


@pytest.mark.parametrize("name", ALL_TEXTS)
def test_an_added_block_is_named_by_its_line(outcome, name):
    text, rng = ALL_TEXTS[name], np.random.default_rng(0)
    original, notes = outcome(text)
    assert original is not None
    for heading in ("", f"{NEW} block\n", "Topography\n"):
        for width in (1, 2, 3):
            rows = "".join(
                " ".join(map(str, row)) + "\n" for row in rng.uniform(3, 9, (3, width)).round(2)
            )
            survey, said = outcome(text + heading + rows)
            assert survey is None or is_same(survey, original), (heading, width)
            assert said != notes and re.search(r"line \d|lines from \d", said), (
                heading,
                width,
                said,
            )


@pytest.mark.parametrize("name", [name for name in ALL_TEXTS if ALL_TEXTS[name].count("\n") > 3])
def test_a_column_added_without_a_heading_never_changes_the_survey_in_silence(outcome, name):
    text = ALL_TEXTS[name]
    original, notes = outcome(text)
    lines = text.split("\n")
    counts = [len(re.findall(r"-?\d[\d.]*", line)) for line in lines]
    widest = [n for n, count in enumerate(counts) if count == max(counts[len(lines) // 2 :])]
    for n in widest:
        lines[n] += ("\t" if "\t" in lines[n] else "," if lines[n].count(",") > 3 else " ") + "0.37"
    survey, said = outcome("\n".join(lines))
    assert said != notes or is_same(survey, original)
