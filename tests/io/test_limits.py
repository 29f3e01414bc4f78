"""What is too large is refused at once, and in little memory."""

import zipfile

import pytest
import samples
from commands import SHORT, python, the_message

import parert
from parert import InputError
from parert.io.text.toml import read_toml

# Holds the command to 150 MB beyond what its imports take, and to 20 s of work.
CAPPED = """
import re, resource, sys
import openpyxl, parert.api.describe, parert.cli.commands
from parert.cli.main import main
used = int(re.search(r"VmData:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024
resource.setrlimit(resource.RLIMIT_DATA, (used + 150_000_000,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (20, 20))
sys.exit(main())
"""


def refusal(*words):
    return the_message(python("-c", CAPPED, *words, status=2))


def workbook_with(folder, rows):
    """Return a workbook whose sheet has some further rows, from pieces of XML."""
    path, sheet = folder / "large.xlsx", "xl/worksheets/sheet1.xml"
    with (
        zipfile.ZipFile(samples.FAULTS / "reading" / "far-cell.xlsx") as old,
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new,
    ):
        for name in set(old.namelist()) - {sheet}:
            new.writestr(name, old.read(name))
        with new.open(sheet, "w") as file:
            file.write(old.read(sheet).partition(b'<row r="1048576"')[0])
            file.writelines(rows)
            file.write(b"</sheetData></worksheet>")
    return path


def test_one_formatted_cell_in_the_far_corner_costs_nothing():
    path = samples.FAULTS / "reading" / "far-cell.xlsx"
    assert "measurements           7" in python("-c", CAPPED, "info", path).stdout


@pytest.mark.parametrize(
    ("rows", "limit"),
    [
        ([b" " * 10**6] * 260, "250,000,000 bytes"),
        ([b'<row r="900000000"><c r="A900000000"><v>1</v></c></row>'], "1,048,576 rows"),
        ([b'<row><c r="XFD9"><v>1</v></c></row>'] * 4000, "50,000,000 cells"),
    ],
    ids=["bytes", "rows", "cells"],
)
def test_a_workbook_that_unpacks_to_too_much_is_refused(tmp_path, rows, limit):
    assert f"limit of {limit}" in refusal("info", workbook_with(tmp_path, rows))


@pytest.mark.parametrize(
    ("piece", "limit"), [(b"1\n", "25,000,000 lines"), (b"1 ", "100,000 char")]
)
def test_too_many_lines_and_too_long_a_line_are_refused(tmp_path, piece, limit):
    with (tmp_path / "large.dat").open("wb") as file:
        file.writelines([piece * 10**6] * 100)
    try:
        assert f"limit of {limit}" in refusal("info", tmp_path / "large.dat")
    finally:
        (tmp_path / "large.dat").unlink()


@pytest.mark.parametrize(
    ("electrodes", "flags", "what"),
    [
        (100_000, {}, "1,666,616,667 readings"),
        (60_000, {"boreholes": [0, 5]}, "120,000 electrodes"),
        (4000, {"boreholes": [0, 5, 9], "levels": 4000}, "readings"),
    ],
)
def test_a_scheme_beyond_the_limits_is_refused(electrodes, flags, what):
    with pytest.raises(InputError, match=f"{what}, and the limit is"):
        parert.make_scheme("wenner", electrodes, **flags)


def test_a_configuration_that_nests_too_deeply_is_one_message(tmp_path):
    deep = samples.FAULTS / "side_files" / "deep.toml"
    assert "nested beyond" in refusal("invert", SHORT, "-o", tmp_path, "--config", deep)
    for text in ("a." * 30_000 + "a = 1", "a = " + "{a = " * 30 + "1" + "}" * 30):
        (tmp_path / "deep.toml").write_text(text)
        with pytest.raises(InputError, match="nested beyond the limit of 20"):
            read_toml(tmp_path / "deep.toml")
