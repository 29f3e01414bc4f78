"""The instruments' own formats, soundings and workbooks."""

import csv
import re
import struct

import numpy as np
import openpyxl
import pytest
from samples import FAULTS

import parert
from parert import InputError

# Wenner readings of 100 ohm m on six electrodes: the format, and how many rows it has and uses.
SAMPLES = {
    "sting-r1.stg": ("stg", 3, 3),
    "geotom.wen": ("geotom", 4, 3),
    "ohmpi.csv": ("ohmpi", 3, 3),
    "lippmann.tx0": ("lippmann", 3, 3),
    "das1.Data": ("das1", 4, 3),
    "ares.2dm": ("ares", 3, 3),
    "electra.ele": ("electra", 4, 2),
    "prime.tab": ("prime", 3, 3),
    "crtomo-volt.dat": ("crtomo", 3, 3),
    "v-over-i.csv": ("table", 3, 3),
    "lund.ohm": ("lund", 3, 3),
    "syscal.bin": ("syscal-bin", 3, 3),
    "sheet.xlsx": ("table", 3, 3),
}
WITHOUT_POSITIONS = ("ohmpi.csv", "prime.tab", "crtomo-volt.dat")


@pytest.fixture
def changed(tmp_path):
    def changed(name, *replacements, **options):
        text = (FAULTS / name).read_text()
        for old, new in zip(replacements[::2], replacements[1::2], strict=True):
            text, count = re.subn(old, new, text)
            assert count
        (tmp_path / "survey").write_text(text)
        return parert.read_survey(tmp_path / "survey", **options)

    return changed


@pytest.mark.parametrize("name", SAMPLES)
def test_each_instrument(name, tmp_path):
    (tmp_path / "survey").write_bytes((FAULTS / name).read_bytes())
    table = FAULTS / "six-electrodes.csv" if name in WITHOUT_POSITIONS else None
    survey = parert.read_survey(tmp_path / "survey", electrodes=table)
    facts = parert.describe(survey)
    assert (facts["format"], facts["measurements"], facts["quality"]["used"]) == SAMPLES[name]
    assert not any(note.startswith("Warning") for note in facts["notes"])
    start = -5 if name in ("v-over-i.csv", "lund.ohm") else 0
    wenner = start + np.add.outer([0, 2, 4], [0, 6, 2, 4])
    assert (
        survey.electrodes[survey.readings[:3]].tolist() == (wenner[..., None] * [1, 0, 0]).tolist()
    )
    assert survey.resistances[:3] == pytest.approx(7.9577, rel=1e-4)
    forced = parert.read_survey(tmp_path / "survey", electrodes=table, format=survey.format)
    assert np.array_equal(forced.readings, survey.readings)


@pytest.mark.parametrize(
    ("name", "replacements", "column", "value"),
    [
        ("lippmann.tx0", (r"(?<=\d)\.(?=\d)", ","), "ip", 0.13),
        (
            "ares.2dm",
            (r"dev\[%\]", r"\g<0>\tIP1[%]\tIP1-dev", r"\t0.1\n", r"\t0.1\t1.5\t9\n"),
            "ip1",
            1.5,
        ),
        ("das1.Data", ("#data_start", "#data_ip_wind_col= 13\n#data_start"), "ip1", 0.7957747),
        ("crtomo-volt.dat", ("-0.000000", "-12.5"), "ip", -12.5),
        ("crtomo-volt.dat", ("-0.000000", "3130"), "r", -7.957747),
        ("prime.tab", ("res_error", "phase_mag"), "ip", 10),
        ("prime.tab", (), "dev", 0.01),
        ("ohmpi.csv", (r",0.1\n", r",-0.1\n"), "dev", 0.001),
    ],
)
def test_ip_and_scatter_are_kept(changed, name, replacements, column, value):
    assert changed(name, *replacements).columns[column][:3] == pytest.approx([value] * 3)


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("lippmann.tx0", r"79.57747(   0.10.*:00.00)", r"-\1"),
        ("lippmann.tx0", r"10.0000  79.57747.*00.00  20.00", "sender open"),
        ("ares.2dm", r"(?m)(?<=^0\t3\t1\t2\tP1\tP2\tWN\t).*", "low current"),
    ],
)
def test_a_failed_reading_is_left_out(changed, name, old, new):
    facts = parert.describe(changed(name, old, new))
    assert facts["quality"]["dropped"] == {"the value is zero or not a number": 1}


def test_what_ares_writes_beside_its_rows(changed):
    survey = changed("ares.2dm", "\n1\t4\t", "\nConnected MC 8 electrodes\n1*1\t4*1\t")
    assert survey.apparent_resistivities == pytest.approx([100] * 3, rel=1e-4)
    assert re.search("line 8, 'Connected.*as in 14", " ".join(survey.notes))


def test_lunds_protocols_have_their_own_stations(changed):
    second = "DEMO 1\nDEMO.UP\n1 1\n10\n2020-01-01 10:00:05   ver. 2.12\n -5 1E38 -3 -1 4 0.1 1 1\n"
    survey = changed("lund.ohm", r"\Z", second)
    assert survey.electrodes[survey.readings[3, [0, 2, 3]], 0].tolist() == [5, 7, 9]
    assert survey.readings[3, 1] == -1


def test_primes_addresses_need_not_start_at_one(changed):
    table = FAULTS / "six-electrodes.csv"
    survey = changed("prime.tab", r"\t([1-6])(?=[\t\n]).*?", r"\t13\1", electrodes=table)
    assert survey.apparent_resistivities == pytest.approx([100] * 3, rel=1e-4)
    assert "the electrodes 131 to 136" in survey.notes[-1]


def test_res2dinvs_global_coordinates_are_used_when_asked_for(changed, tmp_path):
    block = "Global Coordinates present\nNumber of coordinate points\n2\nLocal Longitude Latitude\n"
    block = f"18,52\n1\n{block}0 500000 5600000\n10 500006 5600008\n"
    local = changed("topography-comment.dat", "18,52\n1\n", block)
    assert "global coordinates from line" in local.notes[-1]
    mapped = parert.read_survey(tmp_path / "survey", electrodes=tmp_path / "survey")
    x, _, z = local.electrodes.T
    assert mapped.electrodes == pytest.approx(np.c_[5e5 + 0.6 * x, 56e5 + 0.8 * x, z], abs=1e-6)
    assert np.array_equal(mapped.resistances, local.resistances)
    assert parert.describe(mapped)["problem"] is None


@pytest.mark.parametrize(
    ("name", "old", "new", "flag"),
    [
        ("topography-comment.dat", "Topography in", "0\nTopography in", "--topography"),
        ("res3dinv-point-electrodes.dat", "21 12,4,0", "21 12,4,1", "--electrodes"),
        ("das1.Data", "#elec_z_col", "#elec_elev_col= 6\n#elec_z_col", "--surface"),
    ],
)
def test_unread_heights_stop_an_inversion_until_a_flag_settles_them(changed, name, old, new, flag):
    assert flag in parert.describe(changed(name, old, new))["problem"]
    assert not changed(name, old, new, surface=60).unsettled


def test_a_sounding_with_repeats_in_any_order(tmp_path):
    rows = "MN/2;AB/2;K;R1;R2\n0,5;2;11,78;8,488;8,488\n0,5;3;27,49;3,638;\n1;5;37,7;2,653;2,652\n"
    (tmp_path / "ves.csv").write_text("Sounding 3\n" + rows)
    survey = parert.read_survey(tmp_path / "ves.csv")
    assert survey.electrodes[survey.readings[0], 0].tolist() == [-2, 2, -0.5, 0.5]
    assert survey.apparent_resistivities == pytest.approx([100] * 5, rel=1e-3)


def test_a_syscal_file_with_short_records_and_windows(tmp_path):
    record = struct.pack("<2h2f2h", 10, 0, 500, 60, 1, 0)
    record += struct.pack("<18f", 0, 0.3, 0.1, 0.2, *[0] * 8, 0, 800, 100, 5.03, 7, 0.5)
    record += struct.pack("<40f", 40, 40, *[0] * 18, 9, 5, *[0] * 18)
    (tmp_path / "s.bin").write_bytes(struct.pack("<IB1024x", 0x80000002, 5) + record * 2)
    survey = parert.read_survey(tmp_path / "s.bin")
    assert survey.electrodes[:, 0].tolist() == [0, 0.1, 0.2, 0.3]
    assert [survey.columns[name][1] for name in ("ip", "ip1", "ip2", "dev")] == [7, 9, 5, 0.005]
    assert survey.resistances == pytest.approx([8, 8])


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        sheet["F2"].number_format = "0%"
    book.save(path)
    return path


READINGS = [("A", "B", "M", "N", "R (ohm)", "Error (%)"), (1, 4, 2, 3, 7.9577, 0.02)]


def test_a_workbook_holds_readings_and_positions(tmp_path):
    gps = [("Point", "x", "Elevation"), *((f"E{n}", 2 * n, 9) for n in (4, 3, 2, 1))]
    path = workbook(tmp_path / "book.xlsx", Notes=[("Meadow",)], GPS=gps, Line=READINGS)
    survey = parert.read_survey(path, electrodes=path)
    assert survey.electrodes[survey.readings[0]].tolist() == [[x, 0, 9] for x in (2, 8, 4, 6)]
    assert (survey.columns["r"], survey.columns["err"]) == pytest.approx((7.9577, 0.02))
    assert "the sheet 'Line' is read, and not 'Notes', 'GPS'" in survey.notes[0]


def test_one_of_several_sheets_must_be_chosen(tmp_path):
    path = workbook(tmp_path / "book.xlsx", One=READINGS, Two=[*READINGS, (2, 5, 3, 4, 8, 2)])
    with pytest.raises(InputError, match=r"'One', 'Two'.*--sheet"):
        parert.read_survey(path)
    assert len(parert.read_survey(path, sheet="Two").readings) == 2


def test_a_formula_without_a_value_is_no_remote_electrode(tmp_path):
    path = workbook(tmp_path / "book.xlsx", One=[READINGS[0], (1, "=A2+3", 2, 3, 8, 0.02)])
    with pytest.raises(InputError, match=r"line 2: '=A2\+3' in the column 'B'"):
        parert.read_survey(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"Filename: a\nRows header/data/topography: 27 1 0\n", "ABEM SAS 4000"),
        (b"\xd0\xcf\x11\xe0\0\0", r"an \.xls workbook"),
        (b"SQLite format 3\0", "a database"),
        (b"\x04\0\0\x80" + bytes(2000), "Syscal .bin file of version 0x80000004"),
        ((FAULTS / "syscal.bin").read_bytes()[:-9], "Syscal .bin file that is cut short"),
        (
            (FAULTS / "lund.ohm").read_bytes().replace(b"DEMO 1", b"GRID 12"),
            "Lund file of a 3D grid",
        ),
        (b"1.5 0.5 6.3 15.9 100\n3 0.5 27.5 3.6 99\n5 1 37.7 2.6 98\n", "not a survey in a format"),
        (b"L,l,K,R,rho\n2,0.5,11.8,8.5,100\n3,0.5,27.5,3.6,99\n", "columns are 'L', 'l', 'K'"),
        (b"label,x,y,z\n1 1,0,0,0\n1 2,2,0,0\n1 3,4,0,0\n", "with --electrodes"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_read_is_named_and_never_guessed(tmp_path, content, message):
    (tmp_path / "survey").write_bytes(content)
    with pytest.raises(InputError, match=message):
        parert.read_survey(tmp_path / "survey")


def test_more_real_files_have_their_counts_and_their_own_rhoa(real_surveys):
    with (real_surveys / "MORE.tsv").open(encoding="utf-8") as index:
        rows = list(csv.DictReader(index, delimiter="\t"))
    compared = 0
    for row in rows:
        survey = parert.read_survey(real_surveys / row["path"])
        facts = parert.describe(survey)
        assert str(facts["measurements"]) == row["measurements"]
        assert row["electrodes"] in ("-", str(facts["electrodes"]))
        assert row["dimension"] in ("-", f"{facts['dimension']}D")
        assert not any(note.startswith("Warning") for note in facts["notes"]), row["path"]
        if (own := survey.column("rhoa_instrument")) is not None:
            known = np.isfinite(own) & (own != 0) & (survey.geometric_factors != 0)
            assert survey.apparent_resistivities[known] == pytest.approx(own[known], rel=1e-3)
            compared += 1
    assert compared == 8


def test_a_real_syscal_file_equals_its_export(real_surveys):
    binary = parert.read_survey(real_surveys / "instruments/resipy-syscal-bin.bin")
    export = parert.read_survey(real_surveys / "syscal/resipy-syscal-bin.csv")
    assert np.array_equal(binary.electrodes[binary.readings], export.electrodes[export.readings])
    for name in "ui":
        # The export has three decimals of mV and of mA.
        assert binary.columns[name] == pytest.approx(export.columns[name], abs=0.51e-6, rel=1e-6)
