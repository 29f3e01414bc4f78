"""The .ohm files of ERIC, the program of ABEM's Lund system."""

import re
from dataclasses import replace

import numpy as np

from parert.ert.survey.numbering import by_position, on_x_axis
from parert.ert.survey.survey import Survey
from parert.io.surveys.hints import Hints
from parert.io.text.decoding import Text
from parert.io.text.rows import Block, Rows, unread_lines
from parert.parallel.arrays import Floats

_PROTOCOL_FILE = re.compile(r"\.(org|up|dwn)\b", re.IGNORECASE)
_VERSION = re.compile(r"\d:\d\d.*\bver\.", re.IGNORECASE)
_GRID_CODE = "12"
# A remote electrode stands at 1E38.
_REMOTE = 1e30


def is_lund(text: Text, hints: Hints) -> bool:
    """Tell whether the file names ERIC's version and a protocol file."""
    head = text.lines[:40]
    return any(map(_VERSION.search, head)) and any(map(_PROTOCOL_FILE.search, head))


def read_lund(text: Text, hints: Hints) -> Survey:
    """Read the protocols of a line. Each gives positions in metres from its own station."""
    rows, stations = Rows(text, "{"), set()
    parts: list[Floats] = []
    above: list[str] = []
    unread: list[int] = []
    while rows.fields:
        if not _PROTOCOL_FILE.search(rows.content):
            if parts and len(rows.leading) == 8:
                raise rows.error("more rows follow the readings declared; correct the count")
            unread += [rows.line] if parts else []
            above = rows.fields
            rows.advance()
            continue
        if above[-1:] == [_GRID_CODE]:
            raise rows.error(
                "an ABEM Lund file of a 3D grid (array code 12), which parert does not read, "
                "because it holds no positions; convert it to Res3DInv's format"
            )
        # The line above is this protocol's name.
        unread = unread[:-1]
        block, station = _protocol(rows)
        stations.add(station)
        parts.append(block.values + np.r_[[station] * 4, np.zeros(4)])
    if not parts:
        raise rows.error("no protocol file, such as WENNER.ORG, is named above")
    values = np.vstack(parts)
    remote = np.abs(values[:, :4]) > _REMOTE
    positions = on_x_axis(np.where(remote, 0, values[:, :4]))
    survey = by_position(positions, remote, {"r": values[:, 4], "dev": values[:, 5] / 100})
    notes = ["Not read: the two counts of cycles in each row", *unread_lines(text, unread)]
    if stations != {0}:
        listed = ", ".join(f"{station:g}" for station in sorted(stations))
        notes.append(f"Positions are taken as metres from their station, at x = {listed}")
    return replace(survey, format="lund").noting(*notes)


def _protocol(rows: Rows) -> tuple[Block, float]:
    """Take a protocol from its file's name on, and return its rows and its station."""
    rows.advance()
    count = rows.leading[0] if rows.leading else 0.0
    if count < 1 or not count.is_integer():
        raise rows.error("expected the number of readings")
    rows.advance()
    station = rows.number("the station's coordinate", lambda value: abs(value) < 1e9)
    if not _VERSION.search(rows.content):
        raise rows.error("expected the date and the program's version")
    rows.advance()
    block = rows.block(int(count), "readings")
    block.require_width((8,), "C1, C2, P1, P2, a resistance, its scatter and two counts")
    places = block.values[:, :4]
    block.coordinates(np.where(np.abs(places) > _REMOTE, 0, places))
    return block, station
