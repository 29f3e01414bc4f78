"""Logs, interfaces, times and temperatures, however they are saved and whatever their units."""

import logging
from datetime import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import samples

import parert
from parert import InputError
from parert.io.known import read_interface, read_log
from parert.io.temperatures import read_temperatures
from parert.io.times import timeline_of

FAULTS = samples.FAULTS / "side_files"
NAMES = [Path(name) for name in ("s1.ohm", "s2.ohm", "s10.ohm")]
MAY = timeline_of(NAMES, FAULTS / "times.csv", True)
LINE = samples.FAULTS / "reading" / "flat20.ohm"
NEW = "qwz"


@pytest.fixture(autouse=True)
def _notes(caplog):
    caplog.set_level(logging.INFO, "parert")


def written(folder, text):
    (folder / "table.csv").write_text(text)
    return folder / "table.csv"


@pytest.mark.parametrize("name", ["log-comment.txt", "log-units.csv", "log-error-cell.csv"])
def test_a_log_has_its_depths(name, caplog):
    columns = read_log(FAULTS / name).columns
    assert (columns["depth"].tolist(), columns["rho"].tolist()) == ([2.5, 6], [20, 100])
    assert ("line(s) 2 lack a value" in caplog.text) == ("error" in name)


@pytest.mark.parametrize(
    "text",
    [
        "Borehole 7, drilled 2024\n\nx;Depth;Resistivity;Soil\n14;2,5;20;clay\n14;6;100;wet sand",
        "x depth rho\nm cm ohm-m\n14 250 20  # clay\n14 600 100\n",
        "x, elevation, depth, EC (mS/m)\n14, 90, 2.5, 50\n14 90 6 10\n",
    ],
)
def test_a_log_may_have_a_title_remarks_and_other_quantities(text, tmp_path):
    columns = read_log(written(tmp_path, text)).columns
    assert np.array(list(columns.values())) == pytest.approx(
        np.array([[14, 14], [2.5, 6], [20, 100]])
    )
    assert list(columns) == ["x", "depth", "rho"]


@pytest.mark.parametrize(
    ("name", "elapsed"),
    [("times-index.csv", [0, 7, 60]), ("times-two-columns.csv", [0, 5.8125, 21.770833])],
)
def test_columns_of_times_go_by_their_headings(name, elapsed):
    assert timeline_of(NAMES, FAULTS / name, True).elapsed == pytest.approx(elapsed)


@pytest.mark.parametrize(
    "text",
    [
        "hours\n0\n12\n96\n",
        "survey;time (min)\n3;5760\n1;0\n2;720\n",
        "s1.ohm,5/13/2024 2:00 AM\ns2.ohm,5/13/2024 2:00 PM\ns10.ohm,5/17/2024 2:00 AM\n",
        "s1 13.05.2024 02:00 dry\ns2 13.05.2024 14:00 after rain\ns10 17.05.2024 02:00\n",
        "file date time\ns1 2024-05-13 02:00\ns2 2024-05-13 14:00\ns10 2024-05-17 02:00",
        "s1.ohm,2024-05-13,02:00\ns2.ohm,2024-05-13,14:00\ns10.ohm,2024-05-17,02:00\n",
        "2024-05-13 02:00 UTC\n2024-05-13 16:00 UTC+2\n2024-05-17T02:00:00Z\n",
        'remark,when\nwet,13 May 2024\n,"May 13, 2024 12:00"\ndry,17-May-2024\n',
        "Times of the surveys\n20240513\n20240513T1200\n20240517\n",
    ],
)
def test_times_may_be_written_in_many_ways(text, tmp_path):
    assert timeline_of(NAMES, written(tmp_path, text), True).elapsed == pytest.approx([0, 0.5, 4])


def test_where_day_and_month_could_be_swapped_a_flag_has_to_say(tmp_path):
    path = written(tmp_path, "01/02/2024\n02/02/2024\n03/02/2024\n")
    with pytest.raises(InputError, match=r"line 1: in '01/02/2024' .* give --date-order"):
        timeline_of(NAMES, path, True)
    assert timeline_of(NAMES, path, True, "dmy").elapsed.tolist() == [0, 1, 2]
    assert timeline_of(NAMES, path, True, "mdy").elapsed.tolist() == [0, 31, 60]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,0\n2,7\n3,60\n", "line 1: these may be decimal numbers"),
        ("13/05/2024\n05/14/2024\n15/05/2024\n", "line 2: .* there is no month 14"),
        ("2024-03-01 10:00 CET\n2024-04-01 10:00 CEST\n2024-05-01 10:00 CEST\n", "as in .02:00"),
        ("timestamp\n1715265000\n1715266000\n1715267000\n", "line 2: .* too large for days"),
        ("s1.ohm 0\ns2.ohm 1\ns2.ohm 2\ns10.ohm 3\n", "the lines 2, 3 all name s2.ohm"),
        ("file,start date,end date\ns1.ohm,2024-05-01,2024-05-02\n", "could each give the time"),
    ],
)
def test_times_that_could_mean_two_things_are_refused(text, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        timeline_of(NAMES, written(tmp_path, text), True)


def test_surveys_of_one_name_are_told_apart_by_their_folders(tmp_path):
    names = [Path("may/data.ohm"), Path("june/data.ohm")]
    path = written(tmp_path, "june\\data.ohm,31\nmay/data.ohm,0\n")
    assert timeline_of(names, path, True).elapsed.tolist() == [0, 31]
    with pytest.raises(InputError, match="write each with its folder"):
        timeline_of(names, written(tmp_path, "data.ohm,0\ndata.ohm,31\n"), True)


def test_names_in_the_shells_order_stop_a_coupled_series_and_warn_any_other(caplog):
    with pytest.raises(InputError, match=r"s2.ohm \(no. 2\) is not later than s10.ohm"):
        timeline_of(sorted(NAMES), None, True)
    assert timeline_of(sorted(NAMES), None, False).elapsed.tolist() == [0, 1, 2]
    assert "s2.ohm (no. 2) is not later" in caplog.text


def test_a_time_of_day_in_a_name_is_no_running_number():
    names = [Path(f"site_{day}.2024_{clock}.ohm") for day, clock in
             (("15.03", "0800"), ("16.03", "0900"), ("20.09", "1500"))]  # fmt: skip
    timeline = timeline_of(names, None, True)
    labels = ["2024-03-15 08:00", "2024-03-16 09:00", "2024-09-20 15:00"]
    assert list(map(timeline.label, timeline.values)) == labels
    short = [Path(name) for name in ("240315_0800.ohm", "240316_0900.ohm", "240920_1500.ohm")]
    assert timeline_of(short, None, True).elapsed.tolist() == [0, 1, 2]


def test_temperatures_have_the_units_of_their_headings(tmp_path):
    found = read_temperatures(FAULTS / "temps-cm-F.csv", MAY, 0.02)
    assert found.depths == pytest.approx([0.1, 2])
    assert found.celsius[0] == pytest.approx([12.508, 7.603], abs=1e-3)
    assert read_temperatures(FAULTS / "temps-units.csv", MAY, 0.02).celsius[0] == pytest.approx(
        12 + 5 * 8 / 35
    )
    wide = "Date;Time;T_10cm (K);T 2 m (°F);Battery\n"
    wide += "1.5.2024;0:00;283.15;41;12\n20.6.2024;0:00;283.15;41;11"
    found = read_temperatures(written(tmp_path, wide), MAY, 0.02)
    assert found.depths == pytest.approx([0.1, 2])
    assert found.celsius[0] == pytest.approx([10, 5])


def of_survey(flag, part):
    return lambda path: getattr(parert.read_survey(LINE, **{flag: path}), part)


def of_points(read):
    return lambda path: np.array([one for _, one in sorted(read(path).columns.items())])


def of_temperatures(path):
    found = read_temperatures(path, MAY, 0.02)
    return np.vstack([found.depths, found.celsius])


X = 2.0 * np.arange(20)
LENGTHS = {"m": 1, "cm": 100, "ft": 1 / 0.3048}
MOMENTS = [datetime(2024, 5, 1), datetime(2024, 6, 5, 12)]
# For each kind: its reader, and the heading, the values and the other units of each column.
KINDS = {
    "log": (
        of_points(read_log),
        [
            ("x", [14, 14, 15], LENGTHS),
            ("y", [1, 1, 1.5], LENGTHS),
            ("depth", [2.5, 6, 8], LENGTHS),
            ("rho", [20, 100, 150], {"ohm m": 1, "ohm cm": 100}),
            ("err", [0.1, 0.2, 0.2], {"%": 100}),
        ],
    ),
    "interface": (
        of_points(read_interface),
        [("x", [0, 12.5, 30], LENGTHS), ("elevation", [-3, -4.5, -4], LENGTHS)],
    ),
    "times": (
        lambda path: timeline_of(NAMES, path, True).values,
        [
            ("file", ["s10.ohm", "s1.ohm", "s2.ohm"], {}),
            ("time", [60, 0, 7.5], {"days": 1, "h": 24, "min": 1440}),
        ],
    ),
    "temperatures": (
        of_temperatures,
        [
            ("date", MOMENTS * 2, {}),
            ("depth", [0.1, 0.1, 2, 2], LENGTHS),
            ("temperature", [11, 17.5, 7, 9], {"°C": 1, "°F": (1.8, 32), "K": (1, 273.15)}),
        ],
    ),
    "topography": (
        of_survey("topography", "topography"),
        [("x", X[::4], LENGTHS), ("elevation", 90 + np.sin(X[::4]), LENGTHS)],
    ),
    "track": (
        of_survey("electrodes", "electrodes"),
        [
            ("nominal", [0, 10, 38], LENGTHS),
            ("easting", [100, 108, 130.4], LENGTHS),
            ("northing", [50, 56, 72.8], LENGTHS),
            ("elevation", [9, 9.5, 8], LENGTHS),
        ],
    ),
}


def saved(folder, columns, random):
    """Write columns as a workbook, or as text with some separator and decimal mark."""
    rows = list(zip(*([heading, *values] for heading, values in columns), strict=True))
    if not (form := random.integers(5)):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(folder / "table.xlsx")
        return folder / "table.xlsx"
    separator, mark = [(",", "."), (";", ","), ("\t", ","), ("\t", ".")][form - 1]

    def text(cell):
        return str(cell) if isinstance(cell, str | datetime) else f"{cell:.10g}".replace(".", mark)

    return written(folder, "\n".join(separator.join(map(text, row)) for row in rows))


@pytest.mark.parametrize("kind", KINDS)
def test_columns_in_any_order_unit_and_form_give_the_same(kind, tmp_path):
    (read, columns), random = KINDS[kind], np.random.default_rng(0)
    original = read(saved(tmp_path, [column[:2] for column in columns], random))
    for _ in range(25):
        others = []
        for heading, values, units in (columns[at] for at in random.permutation(len(columns))):
            if units:
                unit = random.choice(list(units))
                scale, shift = np.r_[units[unit], 0][:2]
                form = random.choice(["{} ({})", "{} [{}]", "{}/{}"])
                heading, values = form.format(heading, unit), scale * np.array(values) + shift
            others.append((heading.upper() if not units else heading, values))
        assert read(saved(tmp_path, others, random)) == pytest.approx(original), others


@pytest.mark.parametrize("kind", KINDS)
def test_a_column_that_is_renamed_added_or_in_an_unknown_unit_is_named(kind, tmp_path, caplog):
    (read, columns), random = KINDS[kind], np.random.default_rng(0)
    columns = [column[:2] for column in columns]
    original = read(saved(tmp_path, columns, random))

    def outcome(others):
        caplog.clear()
        try:
            path = saved(tmp_path, others, random)
            found = read(path)
        except InputError as error:
            assert str(tmp_path) in str(error)
            return None, str(error)
        flag = {"topography": "topography", "track": "electrodes"}.get(kind)
        notes = parert.read_survey(LINE, **{flag: path}).notes if flag else ()
        return found, caplog.text + " ".join(notes)

    for place, (heading, values) in enumerate(columns):
        added = NEW, random.uniform(1, 9, len(values))
        found, said = outcome([*columns[:place], added, *columns[place:]])
        assert found is None or found == pytest.approx(original), place
        assert NEW in said, (place, said)

        found, said = outcome([*columns[:place], (NEW, values), *columns[place + 1 :]])
        is_same = (
            found is not None and found.shape == original.shape and np.allclose(found, original)
        )
        assert is_same or NEW in said, (heading, said)

        if KINDS[kind][1][place][2]:
            strange = f"{heading} ({NEW})", values
            found, said = outcome([*columns[:place], strange, *columns[place + 1 :]])
            assert found is None and NEW in said, (heading, said)
