"""The times of a series, and its temperatures."""

from datetime import date
from pathlib import Path

import numpy as np
import pytest

from parert import InputError
from parert.io.temperatures import read_temperatures
from parert.io.times import timeline_of
from parert.options.series import SeriesOptions

NAMES = [Path(name) for name in ("a.dat", "b 2.dat", "c.dat")]
DATES = timeline_of(NAMES, ["2024-05-01", "2024-05-02", "2024-05-05"], True)


def written(folder, text):
    (folder / "table.csv").write_text(text)
    return folder / "table.csv"


@pytest.mark.parametrize(
    ("names", "kind", "elapsed"),
    [
        ("L1-2008-05-09.data L1-2008-05-15.data L1-2008-06-01.data", "dates", [0, 6, 23]),
        ("20240228_0600.bin 20240228_1800.bin 20240301_0600.bin", "dates", [0, 0.5, 2]),
        ("p_2024-01-01T06-00-00.ohm p_2024-01-01T12-00-00.ohm", "dates", [0, 0.25]),
        ("00.dat 01.dat 04.dat", "numbers", [0, 1, 4]),
        ("17031501.csv 17040301.csv 17051601.csv", "numbers", [0, 1, 2]),
        ("line9.dat line3.dat wet.dat", "numbers", [0, 1, 2]),
    ],
)
def test_names_give_times(names, kind, elapsed):
    timeline = timeline_of([Path(name) for name in names.split()], None, True)
    assert (timeline.kind, timeline.elapsed.tolist()) == (kind, pytest.approx(elapsed))


@pytest.mark.parametrize(
    "text",
    [
        "0\n0.5\n4\n",
        "days\r\n10\r\n10,5\r\n14\r\n",
        "# UTC\n2024-05-01\n2024-05-01 12:00\n2024-05-05T02:00:00+02:00\n\n",
        'file,time\nc.dat,2024-05-05\n"b 2.dat","2024-05-01 12:00"\na.dat,2024-05-01\n'
        "d.dat,2025-01-01",
        "a.dat;0\nb 2.dat;0,5\nc.dat;4\n",
        "a.dat 0\nb 2.dat\t0.5\nc.dat, 4\n",
    ],
)
def test_files_give_times(text, tmp_path):
    assert timeline_of(NAMES, written(tmp_path, text), True).elapsed == pytest.approx([0, 0.5, 4])


@pytest.mark.parametrize(
    "given",
    [
        np.array([3, 4, 7.0]),
        [date(2024, 5, day) for day in (1, 2, 5)],
        np.datetime64("2024-05-01T00:00") + np.array([0, 1, 4]) * 1440,
    ],
)
def test_lists_give_times(given):
    assert timeline_of(NAMES, SeriesOptions(times=given).times, True).elapsed.tolist() == [0, 1, 4]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0\n1\n", "2 times for 3 surveys"),
        ("0\n2\n2\n", r"c.dat \(day 2\) is not later than b 2.dat"),
        (
            "01.05.2024\n02.05.2024\n03.05.2024\n",
            "line 1: in '01.05.2024' the day or the month may",
        ),
        ("2024-05-01\n2024-05-32\n2024-06-01\n", "line 2: '2024-05-32' is no date"),
        ("2024-05-01\n3\n2024-06-01\n", "line 2: '3' is no date"),
        ("a.dat 0\nb.dat 1\nc.dat 2\n", "names surveys, but not b 2.dat"),
    ],
)
def test_unfit_times_are_refused(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        timeline_of(NAMES, written(tmp_path, text), True)


def test_dates_out_of_order_stop_only_a_coupled_series():
    names = [Path("2024-05-02.dat"), Path("2024-05-01.dat")]
    assert timeline_of(names, None, False).kind == "numbers"
    with pytest.raises(InputError, match="in the order of their times"):
        timeline_of(names, None, True)


@pytest.mark.parametrize(
    "text",
    [
        "2024-05-01 0 10\n2024-05-01 2 5\n2024-05-05 0 18\n2024-05-05 2 5\n",
        "2024-05-01 0 10,0\n2024-05-01 2,0 5,0\n2024-05-05 0 18,0\n2024-05-05 2 5\n",
        "Time,Depth (m),Temperature\n2024-04-30 00:00,0,8\n2024-05-05,0,18\n"
        "2024-01-01,2,5\n2025-01-01,2,5",
        "date;0 m;2,0\n2024-05-01;10,0;5\n2024-05-03;14;\n2024-05-05;18;5\n",
    ],
)
def test_temperatures_are_interpolated_in_time_and_depth(text, tmp_path):
    found = read_temperatures(written(tmp_path, text), DATES, 0.02)
    assert found.celsius == pytest.approx(np.array([[10, 5], [12, 5], [18, 5]]))
    expected = np.log([0.86 / 0.7, 0.73 / 0.65, 1])
    assert found.warming(2, np.array([0, 1, 9])) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 0 10\n4 0 12\n", "its times are days, and those of the surveys are dates"),
        ("2024-05-01 0 10\n2024-05-04 0 12\n", "the surveys need 2024-05-01 to 2024-05-05"),
        ("2024-05-01 0 283\n2024-05-05 0 285\n", "must be in °C"),
        ("2024-05-01 -1 10\n2024-05-05 -1 12\n", "depths count downwards"),
        ("time level value\n2024-05-01 10 0\n", "its headings must be"),
        ("2024-05-01 0\n", "line 1: it has 2 values"),
        ("", "no temperatures"),
    ],
)
def test_unfit_temperatures_are_refused(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read_temperatures(written(tmp_path, text), DATES, 0.02)
