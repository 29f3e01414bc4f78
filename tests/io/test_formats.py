"""The readers and writers of all formats."""

import csv
import re
from dataclasses import replace

import numpy as np
import pytest
import samples
import surveys
from commands import loaded

from parert import InputError
from parert.ert.geometry.site import Site
from parert.ert.survey.survey import REMOTE, Survey
from parert.io.surveys.points import read_points
from parert.io.surveys.registry import read_survey
from parert.io.surveys.writing import write_survey

FILES = samples.FILES


@pytest.fixture
def load(tmp_path):
    def load(content, electrodes=None, *flags):
        (tmp_path / "survey").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        if electrodes:
            (tmp_path / "gps").write_text(electrodes)
            flags = (*flags, "--electrodes", tmp_path / "gps")
        return loaded(tmp_path / "survey", *flags)

    return load


def places(survey):
    return np.vstack([survey.electrodes, [np.nan] * 3])[survey.readings]


def resistances(survey):
    return survey.resistances_with(Site.of(survey).geometric_factors)


def with_separator(text, separator):
    """Save the rows of numbers as a spreadsheet does, and a table's header too."""
    old = "," if re.search(r"\d,\d", text) or "USER" in text else "\t" if "\t" in text else " +"
    if "Mixed" in text and old == " +":
        return text
    return re.sub(old, separator, text)


def with_decimal_commas(text):
    text = with_separator(text, ";")
    return text if "Mixed" in text and ";" not in text else re.sub(r"(?<=\d)\.(?=\d)", ",", text)


SAVED = {
    "as it is": lambda text: text,
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "old mac": lambda text: text.replace("\n", "\r").encode("utf-8-sig"),
    "unicode": lambda text: text.encode("utf-16"),
    "capitals": str.upper,
    "lower case": str.lower,
    "empty rows": lambda text: text.replace("\n", "\n \n"),
    "no last newline": str.rstrip,
    "title": lambda text: "2026 survey of the meadow, line 3\n\n" + text,
    "wordy title": lambda text: "A line with 2 m spacing in x and y\n" + text,
    "fenced": lambda text: f"```\n{text}```\n",
    "tabs": lambda text: with_separator(text, "\t"),
    "commas": lambda text: with_separator(text, ","),
    "semicolons": lambda text: with_separator(text, ";") + ";;;;\n",
    "decimal commas": with_decimal_commas,
}


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("name", FILES)
def test_one_survey_in_every_format_however_it_was_saved(load, name, saved):
    needs_table = name.startswith("r2") or name == "table"
    survey = load(SAVED[saved](FILES[name]), samples.ELECTRODES if needs_table else None)
    assert survey.format == name.split()[0]
    assert len(survey.electrodes) == 6
    assert places(survey) == pytest.approx(np.multiply.outer(samples.X, [1, 0, 0]), abs=1e-8)
    assert resistances(survey) == pytest.approx(samples.R, rel=1e-8)


@pytest.mark.parametrize("name", [*FILES, *samples.OTHER_FORMATS, "syscal.bin"])
def test_random_damage_is_read_or_refused_by_its_file(tmp_path, name):
    rng, refused, path = np.random.default_rng(0), 0, tmp_path / "damaged"
    pieces = [
        b"",
        b"",
        b"-",
        b".",
        b",",
        b" ",
        b"\n",
        b"0",
        b"x",
        b"\xff",
        b"nan",
        b"1e999",
        b"9" * 20,
    ]
    original = FILES[name].encode() if name in FILES else (samples.FAULTS / name).read_bytes()
    for trial in range(250):
        content = bytearray(original)
        for _ in range(rng.integers(1, 3)):
            place = rng.integers(len(content))
            content[place : place + rng.integers(4)] = pieces[rng.integers(len(pieces))]
        path.write_bytes(content[: rng.integers(len(content))] if trial % 5 == 0 else content)
        try:
            survey = read_survey(path)
        except InputError as error:
            assert str(error).startswith(str(path))
            refused += 1
            continue
        assert survey.labels or np.isfinite(survey.electrodes).all()
        assert REMOTE <= survey.readings.min() <= survey.readings.max() < len(survey.electrodes)
        assert {len(values) for values in survey.columns.values()} <= {len(survey.readings)}
    assert 25 < refused < 250


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("res2dinv", "\n6\n", "\n5\n", "line 12: more rows follow the 5"),
        ("res2dinv", "\n6\n", "\n99999999999\n", "line 4: more than the limit of 20,000,000"),
        ("res2dinv", "\n3\n", "\n12\n", "line 3: Res2DInv's array code 12 is not read"),
        ("res2dinv", "0 2.0 1 ", "Time sequence data\n0 2.0 1 ", "'Time sequence data' opens a"),
        ("res2dinv", "0 2.0 1 ", "0 2.0 0 ", "line 7: a and n must be above zero"),
        ("res2dinv general", " 2.75", "", "line 11: 9 values do not suit 4 electrodes"),
        ("syscal", "550.0", "5,50", "line 3: 13 cell(s), but the header on line 1 has 12"),
        ("syscal", "550.0", "ca. 550", "line 3: 'ca. 550' in the column 'Vp' is not a number"),
        ("syscal", "550.0", '"1,550"', "line 3: a number has a comma, but one on line 2"),
        ("syscal", "10.00", "", "line 4: a coordinate is not finite"),
        ("table positions", "4 2 6", "#REF! 2 6", "line 3: a coordinate is not finite"),
        ("ubc surface", "\n6\n", "\n7\n", "ends after 6 of 7 sources"),
        ("syscal III", "Dipole Dipole,2,0,8", "Total,2,0,8", "line 7: this row sums up"),
        ("syscal", "Spa.2", "Spa.b", "line 1: an electrode's position is missing"),
        ("syscal III", "(mA)", "(kg)", "line 1: i is in 'kg'"),
        ("table", "Resistance (ohm)", "Rho", "line 1: the column rho may hold"),
        ("stg", "2.75000E+00", "2.75OOO", "line 5: ' 2.75OOO' is not a number"),
        ("e4d", "3 4 0 0", "2 4 0 0", "line 2: each electrode needs its own number"),
        ("e4d", "1 2 1 3 4", "1 2 1 3 7", "line 10: electrodes are whole numbers from 1 to 6"),
        ("r2", "6 (", "7 (", "ends after 6 of 7 readings"),
        ("ubc surface", "4 2 1", "4 2 2", "line 7: 3 value(s) where M, N"),
        ("unified", FILES["unified"], "1 2 3\n4 5 6\n", "with --electrodes"),
        ("unified", FILES["unified"], "$MeshFormat\n", "give it with --mesh"),
        ("unified", FILES["unified"], "0 " * 60_000, "line 1: longer than the limit"),
    ],
    ids=lambda value: value[:20],
)
def test_damage_is_named_with_its_line(load, name, old, new, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load(FILES[name].replace(old, new, 1))


@pytest.mark.parametrize(
    ("code", "row", "expected"),
    [
        (1, "10 2", [10, 16, 12, 14]),
        (2, "10 2", [10, np.nan, 12, np.nan]),
        (3, "10 2 3", [12, 10, 18, 20]),
        (3, "10 3 1.33", [13, 10, 17, 20]),
        (4, "10 2", [12, 10, 14, 16]),
        (5, "10 2", [10, 14, 12, 16]),
        (6, "10 2 3", [10, np.nan, 16, 18]),
        (6, "10 2 -3", [18, np.nan, 12, 10]),
        (7, "10 2 3", [10, 24, 16, 18]),
    ],
)
@pytest.mark.parametrize("from_middle", [0, 1])
def test_the_arrays_of_res2dinv(load, code, row, expected, from_middle):
    x = (np.nanmin(expected) + np.nanmax(expected)) / 2 if from_middle else 10
    survey = load(f"Title\n1\n{code}\n1\n{from_middle}\n0\n{x} {row[3:]} 100\n0\n")
    np.testing.assert_allclose(places(survey)[0, :, 0], expected, atol=0.01)
    assert resistances(survey) > 0


def test_a_pole_dipoles_middle_is_the_one_that_fits(load):
    rows = "".join(f"{a + n} 1 {n} 100\n" for a in range(6) for n in (1, 2, 3))
    survey = load(f"Title\n1\n6\n18\n1\n0\n{rows}0\n")
    assert survey.electrodes[:, 0].tolist() == list(range(10))
    assert "at M" in survey.notes[0]


@pytest.mark.parametrize(
    ("topography", "step"),
    [("1\n2\n0 100\n10 106\n1", (2, 1.2)), ("2\n2\n0 100\n10 106\n1", (1.6, 1.2))],
)
def test_res2dinvs_topography_moves_electrodes_and_keeps_resistances(load, topography, step):
    survey = load(FILES["res2dinv"].replace("0\n0\n0\n0\n", topography + "\n0\n0\n"))
    assert survey.electrodes[:, ::2] == pytest.approx(np.outer(range(6), step) + np.array([0, 100]))
    assert resistances(survey) == pytest.approx(samples.R)


def test_res3dinvs_topography(load):
    rows = samples.rows("{a} 0 {b} 0 {m} 0 {n} 0 {rhoa}") + "2 3 0 3 4 3 6 3 50\n"
    heights = "10 11 12 13 14 15\n20 21 22 23 24 25\n"
    survey = load(f"Grid\n6\n2\n2\n3\n3\n7\n{rows}Topography\n1\n{heights}0\n")
    site = Site.of(survey)
    assert site.frame.to_user(site.positions)[:, 2] == pytest.approx(
        [*range(10, 16), *range(20, 24)]
    )
    assert resistances(survey)[:6] == pytest.approx(samples.R)


@pytest.mark.parametrize("order", ["{sd} 12.5 0.4", "12.5 {sd} 0.4"])
def test_errors_and_ip_are_told_apart(load, order):
    header = FILES["res2dinv general"].partition("1\n0\n4 ")[0]
    header += "1\n1\nChargeability\nmV/V\n0.1,1.0\nError estimate for data present\nType\n0\n"
    survey = load(header + samples.rows("4 {a} 0 {b} 0 {m} 0 {n} 0 {r} " + order))
    assert survey.columns["err"] == pytest.approx(0.02)
    assert (set(survey.columns["ip"]), set(survey.columns["iperr"])) == ({12.5}, {0.4})


@pytest.mark.parametrize(
    ("tail", "signs", "columns"),
    [("{sd}", 1, ["r", "err"]), ("{rhoa}", 1, ["r", "extra1"]), ("3130.5", -1, ["r", "ip"])],
)
def test_the_last_column_of_a_protocol_is_named_by_its_content(load, tail, signs, columns):
    survey = load("6\n" + samples.rows("{row} {M} {N} {A} {B} {r} " + tail))
    assert list(survey.columns) == columns
    assert survey.columns["r"] * signs == pytest.approx(samples.R)


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("syscal", ",0.00,", ",9999999.00,"),
        ("res2dinv general", "4 2 0 0 0 ", "3 2 0 "),
        ("ubc surface", "2 0 1", "2 2 1"),
        ("e4d", r"(?m)^(\d) 2 1 ", r"\1 2 0 "),
    ],
)
def test_each_formats_remote_electrode(load, name, old, new):
    survey = load(re.sub(old, new, FILES[name]))
    assert (survey.readings == REMOTE).sum(axis=0).tolist() == [0, 3, 0, 0]


def test_999_on_a_long_line_is_no_remote_mark(load):
    survey = load("ax,bx,mx,nx,r\n0,333,666,999,1\n")
    assert survey.readings.tolist() == [[0, 1, 2, 3]]


GPS = [(500_000.5 + 1.6 * n, 5_600_000 + 1.2 * n, 300.25) for n in range(6)]


@pytest.mark.parametrize(
    "table",
    [
        "".join(f"{x} {y} {z}\n" for x, y, z in GPS),
        "6\n" + "".join(f"{n} {x} {y} {z}\n" for n, (x, y, z) in enumerate(GPS, 1)),
        "GPS x and y of line 1\nNorthing;Easting;Height [m];Fix\n"
        + "".join(f"{y};{x};{z};good\n" for x, y, z in GPS).replace(".", ","),
        "label,z,x,y\n"
        + "".join(f"{n + 1},{z},{x},{y}\n" for n, (x, y, z) in [*enumerate(GPS)][::-1]),
        "x,y,z,nominal\n9,9,9,-2\n"
        + "".join(f"{x},{y},{z},{2 * n}\n" for n, (x, y, z) in enumerate(GPS)),
    ],
)
def test_a_table_places_the_electrodes(load, table):
    survey = load(FILES["res2dinv"], table)
    assert places(survey) == pytest.approx(np.array(GPS)[np.array(samples.X) // 2], abs=1e-9)
    assert resistances(survey) == pytest.approx(samples.R)


def test_degrees_become_metres(tmp_path):
    (tmp_path / "gps").write_text("lat,lon,ele\n0,3,10\n0.001,3,11\n")
    table = read_points(tmp_path / "gps")
    # On a zone's central meridian at the equator, a degree is 0.9996 of 110,574 m.
    assert table.positions == pytest.approx(np.array([[5e5, 0, 10], [5e5, 110.53, 11]]), abs=0.01)
    assert "zone 31N" in table.notes[0]


@pytest.mark.parametrize(
    ("name", "table", "message"),
    [
        ("syscal", "0 0\n1 0\n", "the table has 2 electrodes, but the survey has 6"),
        ("r2", "0 0\n1 0\n", "use electrode 3, which the table lacks"),
        ("r2", "label,x,z\n1,0,0\n1,2,0\n", "line 2: two rows have the label '1'"),
        ("r2", "u,v,w\n1,0,0\n", "line 1: the columns must be named"),
    ],
)
def test_a_table_that_does_not_fit_is_refused(load, name, table, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load(FILES[name], table)


def test_lines_in_several_files_and_formats_become_one_volume(tmp_path):
    words = []
    for y, name in enumerate(("res2dinv", "syscal", "r2")):
        (tmp_path / name).write_text(FILES[name])
        (tmp_path / f"{y}.csv").write_text(samples.ELECTRODES.replace(",0,", f",{y},"))
        words = [*words[:y], tmp_path / name, *words[y:], "--electrodes", tmp_path / f"{y}.csv"]
    survey = loaded(*words)
    assert Site.of(survey).frame.dimension == 3
    assert places(survey)[:, 0, 1].tolist() == [0] * 6 + [1] * 6 + [2] * 6
    assert resistances(survey) == pytest.approx(samples.R * 3)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("format_", ["unified", "res2dinv", "e4d"])
def test_what_is_written_reads_back(tmp_path, format_, seed):
    rng = np.random.default_rng(seed)
    arrays = (*surveys.ARRAYS, "pole-pole")
    line = surveys.line(9, rng.uniform(0.3, 9), arrays, lambda x: rng.normal(50, 0.1, len(x)))
    count = len(line.readings)
    # Every order of the electrodes, so that any of them may be the remote one.
    orders = np.array([[0, 1, 2, 3], [1, 0, 2, 3], [2, 3, 0, 1], [3, 2, 0, 1]])
    readings = np.take_along_axis(line.readings, orders[rng.integers(4, size=count)], axis=1)
    columns = {"r": rng.normal(0, 9, count), "err": rng.uniform(0.01, 0.2, count)}
    columns |= {"ip": rng.uniform(0, 1e-3, count)} if seed % 2 else {}
    survey = replace(line, readings=readings, columns=columns)
    notes = write_survey(tmp_path / "copy", survey, format_)
    copy = read_survey(tmp_path / "copy")
    assert copy.format == format_
    assert copy.electrodes == pytest.approx(survey.electrodes, abs=1e-8)
    assert np.array_equal(np.sort(copy.readings), np.sort(readings))
    ours, theirs = (one.columns["r"] * Site.of(one).geometric_factors for one in (copy, survey))
    assert ours == pytest.approx(theirs, rel=1e-6)
    assert copy.columns["err"] == pytest.approx(columns["err"])
    if seed % 2 and format_ == "e4d":
        assert "no room for: ip" in notes[0]
    elif seed % 2:
        assert np.array_equal(copy.columns["ip"], columns["ip"])


def test_boreholes_stay_boreholes_in_a_copy(tmp_path):
    positions = np.array([[x, 0, 50.0 - depth] for x in (0, 5) for depth in range(4)])
    buried = positions[:, 2] < 50
    readings = surveys.scheme(8, ["wenner"])
    survey = Survey(positions, readings, {"r": np.ones(len(readings))}, buried=buried)
    for format_ in ("unified", "e4d"):
        write_survey(tmp_path / "copy", survey, format_)
        site = Site.of(read_survey(tmp_path / "copy"))
        assert site.topography.depth(site.positions) == pytest.approx([0, 1, 2, 3] * 2)
    with pytest.raises(InputError, match="line on the surface"):
        write_survey(tmp_path / "copy", survey, "res2dinv")


COMPANIONS = {
    "r2/resipy-": lambda stem: re.sub(r"-[^-]*$", "-elec*.csv", stem),
    "r2/": lambda stem: re.sub(r"-[^-]*$", "-electrodes.dat", stem),
}


def test_the_real_files_have_their_indexed_counts(real_surveys):
    with (real_surveys / "INDEX.tsv").open(encoding="utf-8") as index:
        rows = [row for row in csv.DictReader(index, delimiter="\t") if row["measurements"] != "-"]
    rows = [row for row in rows if not re.search(r"-elec(trodes|2)?\.", row["path"])]
    assert len(rows) > 100
    for row in rows:
        path = row["path"]
        tables = [name(path) for start, name in COMPANIONS.items() if path.startswith(start)]
        flags = ["--electrodes", next(real_surveys.glob(tables[0]))] if tables else []
        survey = loaded(real_surveys / path, *flags)
        counts = len(survey.electrodes), len(survey.readings)
        assert counts == (int(row["electrodes"]), int(row["measurements"])), path


@pytest.mark.parametrize(
    "twins",
    [
        ("unified/gimli-gallery.dat", "res2dinv/dcmatlab-gallery.dat"),
        ("unified/gimli-gallery3d.dat", "res3dinv/dcmatlab-gallery.dat"),
        ("unified/prospgeop-Hod_DD.ohm", "res2dinv/prospgeop-HOD_DD.dat"),
        ("unified/gimli-schleizTDIP.dat", "abem/transform22-terrameter.dip"),
    ],
)
def test_real_twins_give_the_same_readings(real_surveys, twins):
    tables = []
    for name in twins:
        survey = read_survey(real_surveys / name)
        rhoa = resistances(survey) * Site.of(survey).geometric_factors
        plan = np.sort((places(survey)[..., :2] @ [1, 1000]).reshape(-1, 2, 2)).reshape(-1, 4)
        table = np.c_[plan - plan.min(), rhoa]
        tables.append(table[np.lexsort(table.T[::-1])])
    assert tables[0] == pytest.approx(tables[1], rel=1e-3)
