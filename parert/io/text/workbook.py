"""The sheets of an .xlsx file, as text with tabs between the cells."""

import warnings
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any
from zipfile import BadZipFile, ZipFile

from parert.io.text.decoding import Text
from parert.parallel.errors import InputError

# The rows are Excel's own limit. The cells count the empty ones before the last of each row.
_MOST = {"bytes": 250_000_000, "rows": 2**20, "cells": 50_000_000}


def is_workbook(path: Path) -> bool:
    """Tell whether a file is an .xlsx, whatever its name."""
    try:
        if not path.is_file():
            return False
        with ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except (OSError, BadZipFile):
        return False


def text_or_sheet(
    path: Path,
    qualifies: Callable[[Text], object],
    advice: str,
    choose: Callable[[list[str]], list[str]] = list,
) -> tuple[Text, list[str]]:
    """Return a file's text, and notes. Of a workbook it is the one sheet that qualifies.

    Args:
        path: The file.
        qualifies: Tells whether a sheet holds what is wanted.
        advice: What to do if several do.
        choose: Returns the names of the sheets that may be meant.
    """
    if not is_workbook(path):
        return Text.of(path), []
    if not (sheets := read_sheets(path)):
        raise InputError(f"{path}: the workbook is empty")
    offered = choose(list(sheets))
    chosen = [name for name in offered if qualifies(sheets[name])] or offered[:1]
    if len(chosen) > 1:
        names = ", ".join(map(repr, chosen))
        raise InputError(f"{path}: the sheets {names} could each be meant; {advice}")
    others = ", ".join(repr(name) for name in sheets if name != chosen[0])
    note = f"Of {path.name}, the sheet {chosen[0]!r} is read, and not {others}"
    return sheets[chosen[0]], [note] if others else []


def read_sheets(path: Path) -> dict[str, Text]:
    """Return the sheets that hold anything, by name. A line has the number of its row."""
    try:
        with ZipFile(path) as archive:
            _check(path, "bytes", sum(member.file_size for member in archive.infolist()))
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it lacks, which hold no values.
            warnings.simplefilter("ignore")
            values, formulas = _cells(path, computed=True), _cells(path, computed=False)
    except InputError:
        raise
    # A damaged archive fails in zipfile, zlib, the XML parser or openpyxl, each in its own way.
    except Exception as error:
        raise InputError(f"{path}: the workbook is damaged: {error}") from error
    sheets = {}
    for name, written in formulas.items():
        # A formula that was never computed stays in sight, so that it is no empty cell.
        rows = {number: row | values[name].get(number, {}) for number, row in written.items()}
        width = 1 + max(map(max, rows.values()), default=0)
        _check(path, "cells", width * len(rows))
        lines = [""] * (1 + max(rows, default=0))
        for number, row in rows.items():
            cells = [""] * width
            for column, cell in row.items():
                cells[column] = cell
            lines[number] = "\t".join(cells)
        if any(line.strip() for line in lines):
            sheets[name] = Text(path, lines)
    return sheets


def _cells(path: Path, computed: bool) -> dict[str, dict[int, dict[int, str]]]:
    """Return the cells that hold anything, by sheet, row and column."""
    import openpyxl
    from openpyxl.cell.read_only import EMPTY_CELL

    sheets: dict[str, dict[int, dict[int, str]]] = {}
    spanned = characters = 0
    # Given a name, openpyxl would insist on its suffix.
    with (
        path.open("rb") as file,
        closing(openpyxl.load_workbook(file, read_only=True, data_only=computed)) as book,
    ):
        for sheet in book.worksheets:
            # Some programs declare a wrong size.
            sheet.reset_dimensions()
            rows = sheets[sheet.title] = {}
            for number, row in enumerate(sheet.iter_rows()):
                if not row and number < _MOST["rows"]:
                    continue
                shown = (
                    (at, _shown(cell)) for at, cell in enumerate(row) if cell is not EMPTY_CELL
                )
                if filled := {at: cell for at, cell in shown if cell is not None}:
                    rows[number] = filled
                spanned, characters = (
                    spanned + len(row),
                    characters + sum(map(len, filled.values())),
                )
                for what, count in (
                    ("rows", number + 1),
                    ("cells", spanned),
                    ("bytes", characters),
                ):
                    _check(path, what, count)
    return sheets


def _check(path: Path, what: str, count: int) -> None:
    if count > _MOST[what]:
        raise InputError(
            f"{path}: the workbook unpacks to more than the limit of {_MOST[what]:,} {what}; save "
            "its table as .csv"
        )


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
