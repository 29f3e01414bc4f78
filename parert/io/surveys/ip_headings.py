"""What headings and remarks say of IP: its unit, and the times of its gates."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from parert.ert.survey.ip_format import (
    CHARGEABILITY,
    IN_PARTS,
    PHASE,
    UNIT_OF,
    IpFormat,
    gate_columns,
    gate_edges,
    spelt,
    unit_at_end,
    value_columns,
)
from parert.ert.survey.survey import Survey
from parert.io.text.headings import Heading
from parert.io.text.rows import is_number, split_fields, to_number
from parert.io.text.table import Table
from parert.parallel.arrays import Floats

# Syscal's delay and widths, in ms; and those of ABEM's .dip, in s, with its flags.
_GATE_HEADING = re.compile(r"mdly|tm\d+|ip\d+(center|width|inuse)")
_WINDOW_LIST = re.compile(r"IP_WindowSecList:(.*)", re.IGNORECASE)
_SIGNS = {1: "positive", -1: "negative"}
_MIXED = "mixed"
# Two gates are the same if their times agree within this part.
_SAME_TIME = 0.01


def with_unit_of_headings(ip_format: IpFormat, headings: Mapping[str, Heading]) -> IpFormat:
    """Return a format with the unit that headings, by our names, state or imply, if they do."""
    names = value_columns(headings)
    stated = {
        name: spelt(headings[name].unit) or unit_at_end(headings[name].text)
        for name in (*names, "iperr")
        if name in headings
    }
    units = list(dict.fromkeys(filter(None, stated.values())))
    if names and len(units) > 1:
        conflict = (
            f"the IP columns are in different units ({', '.join(units)}); leave some unread, with "
            "--columns 'HEADING=-'"
        )
        return replace(ip_format, conflict=conflict)
    implied = [_implied_unit(headings[name]) for name in names]
    return replace(ip_format, unit=next(filter(None, [*units, *implied]), ip_format.unit))


def _implied_unit(heading: Heading) -> str:
    if {"phase", "phi"} & {*heading.words[:1], heading.name}:
        return UNIT_OF[PHASE]
    return UNIT_OF[CHARGEABILITY] if CHARGEABILITY in heading.words else ""


def gate_headings(table: Table) -> tuple[str, ...]:
    """Return the names of an instrument's columns that describe its gates."""
    return tuple(one.name for one in table.headings if _GATE_HEADING.fullmatch(one.name))


def with_gates(survey: Survey, table: Table) -> Survey:
    """Add the times of the gates, and which of their values the instrument marks as sound."""
    gates, names = list(gate_columns(survey.columns)), gate_headings(table)
    if not (gates and survey.has_ip):
        return survey
    places = {one.name: place for place, one in enumerate(table.headings) if one.name in names}
    numbers = table.numbers(list(places.values())).values.T if places else np.empty((0, 0))
    described = dict(zip(places, numbers, strict=True))
    flags = {f"ipvalid{n}": described[f"ip{n}inuse"] for n in gates if f"ip{n}inuse" in described}
    survey = replace(survey, columns=survey.columns | flags)

    def columns(*names: str) -> Floats:
        return np.column_stack(
            [described.get(one, np.zeros(len(survey.readings))) for one in names]
        )

    listed = _WINDOW_LIST.search(table.text.head(table.line))
    if listed and (times := _numbers_among(split_fields(listed[1]))):
        edges = gate_edges(1000 * times[0], [1000 * time for time in times[1:]])
        return replace(survey, ip_format=replace(survey.ip_format, edges=edges))
    if "ip1width" in described:
        timings = 1000 * columns("ip1center", *(f"ip{gate}width" for gate in gates))
        timings[:, 0] -= timings[:, 1] / 2
    else:
        timings = columns("mdly", *(f"tm{gate}" for gate in gates))
    return with_timing(survey, timings)


def with_timing(survey: Survey, timings: Floats) -> Survey:
    """Give a survey the gates' times that most of its readings with IP have, and note the others.

    Args:
        survey: One whose IP format lacks only those times.
        timings: The delay and then the width of each gate, in ms, (readings, 1 + gates).
    """
    values = np.array([survey.columns[name] for name in value_columns(survey.columns)])
    timings = np.nan_to_num(timings[np.nan_to_num(values).any(axis=0)])
    distinct, counts = np.unique(timings, axis=0, return_counts=True)
    usual = distinct[np.argmax(counts)]
    edges = gate_edges(usual[0], usual[1:])
    survey = replace(survey, ip_format=replace(survey.ip_format, edges=edges))
    if others := np.count_nonzero(~np.isclose(timings, usual, rtol=_SAME_TIME).all(axis=1)):
        return survey.noting(
            f"The IP of {others} reading(s) was measured in other gates than that of the rest; "
            "--ip treats all alike"
        )
    return survey


def remark_on(ip_format: IpFormat) -> str:
    """Return a format as a remark for a unified file's count of readings. Others ignore it."""
    parts = [
        f"; ip unit: {' '.join(ip_format.unit.split())}" * bool(ip_format.unit),
        f"; ip sign: {_SIGNS.get(ip_format.sign)}" * bool(ip_format.sign),
        f"; ip gates in ms: {' '.join(map(repr, ip_format.edges))}" * bool(ip_format.edges),
        f"; ip timing: {_MIXED}" * bool(ip_format.conflict),
    ]
    return "".join(parts)


def format_of_remark(remark: str) -> IpFormat:
    """Return the format that ``remark_on`` has written into a remark."""
    found = {key: value.strip() for key, value in re.findall(r"\bip ([a-z ]+):([^;]*)", remark)}
    times = _numbers_among(found.get("gates in ms", "").split())
    return IpFormat(
        unit=spelt(found.get("unit", "")),
        sign={name: sign for sign, name in _SIGNS.items()}.get(found.get("sign", ""), 0),
        edges=gate_edges(times[0], np.diff(times).tolist()) if times else (),
        conflict=f"the readings differ in the unit, sign or timing of their IP; {IN_PARTS}"
        * (found.get("timing") == _MIXED),
    )


def _numbers_among(words: list[str]) -> list[float]:
    return [to_number(one) for one in words if is_number(one)]
