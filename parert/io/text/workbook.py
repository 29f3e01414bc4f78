"""The sheets of an .xlsx file, as text with tabs between the cells."""

import warnings
from contextlib import closing
from pathlib import Path
from typing import Any
from zipfile import BadZipFile, ZipFile

from parert.io.text.decoding import Text
from parert.parallel.errors import InputError


def is_workbook(path: Path) -> bool:
    """Tell whether a file is an .xlsx, whatever its name."""
    try:
        if not path.is_file():
            return False
        with ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except (OSError, BadZipFile):
        return False


def read_sheets(path: Path) -> dict[str, Text]:
    """Return the sheets that hold anything, by name. A line has the number of its row."""
    try:
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it lacks, which hold no values.
            warnings.simplefilter("ignore")
            values, formulas = _cells(path, computed=True), _cells(path, computed=False)
    # A damaged archive fails in zipfile, zlib, the XML parser or openpyxl, each in its own way.
    except Exception as error:
        raise InputError(f"{path}: the workbook is damaged: {error}") from error
    sheets = {}
    for name, rows in values.items():
        width = max(map(len, rows), default=0)
        lines = []
        for row, written in zip(rows, formulas[name], strict=True):
            # A formula that was never computed stays in sight, so that it is no empty cell.
            cells = [own if one is None else one for one, own in zip(row, written, strict=True)]
            lines.append("\t".join(cell or "" for cell in cells + [""] * (width - len(cells))))
        if any(line.strip() for line in lines):
            sheets[name] = Text(path, lines)
    return sheets


def _cells(path: Path, computed: bool) -> dict[str, list[list[str | None]]]:
    import openpyxl

    sheets = {}
    # Given a name, openpyxl would insist on its suffix.
    with (
        path.open("rb") as file,
        closing(openpyxl.load_workbook(file, read_only=True, data_only=computed)) as book,
    ):
        for sheet in book.worksheets:
            # Some programs declare a wrong size.
            sheet.reset_dimensions()
            sheets[sheet.title] = [list(map(_shown, row)) for row in sheet.iter_rows()]
    return sheets


def _shown(cell: Any) -> str | None:
    if cell.value is None:
        return "" if cell.data_type == "str" else None
    if (
        cell.data_type == "n"
        and cell.number_format.endswith("%")
        and "\\" not in cell.number_format
    ):
        return f"{100 * cell.value:.15g}%"
    return " ".join(str(cell.value).replace('"', "").replace("\N{MINUS SIGN}", "-").split())
