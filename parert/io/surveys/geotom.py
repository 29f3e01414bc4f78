"""Geotom's .wen, .dd and their kin: Res2DInv's format, with more after the value in each row."""

import re
from dataclasses import replace

import numpy as np

from parert.ert.survey.survey import Survey
from parert.io.surveys.hints import Hints
from parert.io.surveys.res2dinv import read_res2dinv, res2dinv_start
from parert.io.text.decoding import Text
from parert.io.text.rows import is_number, split_fields, to_number

# The numbers that Res2DInv reads; then a semicolon and more, or the mark of a failure.
_ROW = re.compile(r"(\s*(?:[-+\d.,eE]+\s+){2,}[-+\d.,eE]+)\s*([;!])(.*)")
_HEADER_LINES = 200


def is_geotom(text: Text, hints: Hints) -> bool:
    """Tell whether the file has Res2DInv's header, and rows with ; or ! after the value."""
    head = Text(text.path, text.lines[:_HEADER_LINES])
    return any(map(_ROW.fullmatch, head.lines)) and res2dinv_start(_as_res2dinv(head)) is not None


def read_geotom(text: Text, hints: Hints) -> Survey:
    """Read a survey, with the current and the voltage of each row."""
    survey = read_res2dinv(_as_res2dinv(text), hints)
    marked = [(n, match) for n, line in enumerate(text.lines, 1) if (match := _ROW.fullmatch(line))]
    if len(marked) != len(survey.readings):
        note = "Not read: what follows ; or ! in the rows"
        return replace(survey, format="geotom").noting(note)
    more = np.full((len(marked), 2), np.nan)
    for row, (line, match) in enumerate(marked):
        fields = split_fields(match[3].replace("!", " "))[:2]
        if match[2] == ";" and not (len(fields) == 2 and all(map(is_number, fields))):
            raise text.error(line, "expected a current and a voltage after the semicolon")
        more[row] = list(map(to_number, fields)) if match[2] == ";" else np.nan
    valid = np.array([float("!" not in match[0]) for _, match in marked])
    # The voltage has the sign of the cable's order of A and B, which is not that of the format.
    columns = {"i": more[:, 0] / 1000, "u_instrument": more[:, 1] / 1000, "valid": valid}
    survey = replace(survey, columns=survey.columns | columns, format="geotom")
    return survey.noting("Not read: what follows the voltage in each row")


def _as_res2dinv(text: Text) -> Text:
    def cut(line: str) -> str:
        match = _ROW.fullmatch(line)
        return match[1] if match else "" if line.lstrip().startswith("//") else line

    return Text(text.path, list(map(cut, text.lines)))
