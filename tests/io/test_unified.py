import re

import numpy as np
import pytest
import surveys

from parert import InputError
from parert.ert.geometry.site import Site
from parert.ert.survey.survey import Survey
from parert.io.surveys.points import read_points
from parert.io.surveys.registry import read_survey
from parert.io.surveys.writing import write_survey

CLEAN = """\
# a line on a slope, 5 °C
4# electrodes
# x z
0 10.5
1 10.25
2 10
3 9.75
2
# a b m n r err
1 4 2 3 12.5 0.02
1 0 3 4 -.25e+001 0.05
"""


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "survey.dat"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_survey(path)

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.rstrip() + "\n0\n\x1a",
        CLEAN.replace("\n", "\r\n\r\n").encode("latin-1"),
        CLEAN.replace("\n", "\r").encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace(" ", ","),
        CLEAN.replace(" ", ", "),
        CLEAN.replace(" ", ";").replace(".", ","),
        CLEAN.replace(" ", "\t").replace(".", ",").upper(),
        CLEAN.replace("a b m n r err", "C1 C2 P1 P2 rho/Ohm error/%").replace("0.0", ""),
        CLEAN.replace("x z", "x y").replace("1 4 2", "1.0 4.0 2.0"),
    ],
)
def test_one_survey_however_it_was_saved(read, content):
    survey = read(content)
    assert survey.electrodes.tolist() == [[0, 0, 10.5], [1, 0, 10.25], [2, 0, 10], [3, 0, 9.75]]
    assert survey.readings.tolist() == [[0, 3, 1, 2], [0, -1, 2, 3]]
    assert list(survey.columns) == ["r", "err"]
    assert survey.columns["r"].tolist() == [12.5, -2.5]
    assert survey.columns["err"] == pytest.approx([0.02, 0.05])


@pytest.mark.parametrize(
    ("heading", "row", "resistance"),
    [
        ("", "1 4 2 3 62.83185", 10),
        ("# a b m n rhoa", "2 1 3 4 188.4956", 10),
        ("# a b m n rhoa", "1 2 3 4 188.4956", -10),
        ("# a b m n rhoa k", "1 2 3 4 200 20", -10),
        ("# a b m n r rhoa", "1 4 2 3 0 62.83185", 10),
        ("# m n a b i/mA u/V", "2 3 1 4 50 0.5", 10),
        ("# a m rhoa", "1 2 62.83185", 10),
    ],
)
def test_every_kind_of_value_gives_the_resistance(read, heading, row, resistance):
    survey = read(f"4\n0 0\n1 0\n2 0\n3 0\n1\n{heading}\n{row}\n")
    factors = Site.of(survey).geometric_factors
    assert survey.resistances_with(factors) == pytest.approx([resistance], rel=1e-6)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("4# el", "5# el", "line 8: 1 value(s) where the electrodes above have 2"),
        ("4# el", "3# el", "line 7: expected the number of readings"),
        ("4# el", "99999999999999# el", "line 2: more than the limit"),
        ("\n2\n#", "\n3\n#", "ends after 2 of 3 readings"),
        ("\n2\n#", "\n1\n#", "line 11: more rows follow"),
        ("12.5", "12.5x", "line 10: '12.5x' among the readings is not a number"),
        ("12.5", "1_2", "is not a number"),
        ("1 4 2 3", "1 5 2 3", "line 10: electrodes are whole numbers from 1 to 4"),
        ("1 0 3 4", "1 0 3.5 4", "line 11: electrodes are whole"),
        ("2 10\n", "2 nan\n", "line 6: a coordinate is not finite"),
        (" r err", " r", "6 values, but the heading names 5"),
        (" r err", " r z", "column r twice"),
        (" r err", " r/furlong err", "'furlong'"),
        ("# a b", "# q b", "names no column a or m"),
        ("x z", "x/yd z/yd", "length is in 'yd'"),
        ("10.25", "10\0", "NUL"),
        (CLEAN, "", "the file is empty"),
    ],
)
def test_damage_is_named_with_its_line(read, old, new, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(CLEAN.replace(old, new))


def test_random_damage_is_read_or_refused_but_never_crashes(read):
    rng, refused = np.random.default_rng(0), 0
    for _ in range(400):
        content = bytearray(CLEAN.encode())
        place = rng.integers(len(content))
        content[place : place + rng.integers(3)] = rng.bytes(rng.integers(3))
        try:
            assert read(bytes(content)).readings.shape == (2, 4)
        except InputError:
            refused += 1
    assert 100 < refused < 400


@pytest.mark.parametrize("seed", range(5))
def test_a_written_survey_reads_back_exactly(tmp_path, seed):
    rng = np.random.default_rng(seed)
    readings, flat = surveys.scheme(7), [1, seed % 2, 1]
    columns = {name: rng.lognormal(0, 9, len(readings)) for name in ("r", "ip", "err")}
    survey = Survey(
        rng.normal(5e5, 9, (7, 3)) * flat, readings, columns, rng.normal(size=(seed, 3)) * flat
    )
    write_survey(tmp_path / "copy.ohm", survey, "unified")
    copy = read_survey(tmp_path / "copy.ohm")
    for name in ("electrodes", "readings", "topography", "columns"):
        np.testing.assert_equal(getattr(copy, name), getattr(survey, name))


def test_a_y_that_may_be_an_elevation_is_pointed_out(read):
    text = "3\n# x y z\n0 5 0\n1 6 0\n2 6.5 0\n1\n1 0 2 3 10\n"
    assert "name the columns x z y" in read(text).notes[0]
    assert read(text.replace("x y z", "x z y")).electrodes[:, 2].tolist() == [5, 6, 6.5]


def test_a_table_of_points_may_name_its_columns(tmp_path):
    (tmp_path / "gps.csv").write_text("Z,X,Y\n3,1,2\n6,4,5\n")
    assert read_points(tmp_path / "gps.csv").positions.tolist() == [[1, 2, 3], [4, 5, 6]]
