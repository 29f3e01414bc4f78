"""What headings and remarks say of IP: its unit, and the times of its gates."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from parert.ert.survey.ip_format import IpFormat, gate_edges, gate_numbers, spelt
from parert.ert.survey.survey import Survey
from parert.io.text.headings import Heading
from parert.io.text.rows import is_number, split_fields, to_number
from parert.io.text.table import Table

# Syscal's delay and widths, in ms; and those of ABEM's .dip, in s, with its flags.
_GATE_HEADING = re.compile(r"mdly|tm\d+|ip\d+(center|width|inuse)")
_WINDOW_LIST = re.compile(r"IP_WindowSecList:(.*)", re.IGNORECASE)
_SIGNS = {1: "positive", -1: "negative"}
_MIXED = "mixed"


def unit_of_ip(headings: Mapping[str, Heading]) -> str:
    """Return the unit of the total or else of the first gate, from headings by our names."""
    for name in ("ip", *(f"ip{gate}" for gate in gate_numbers(headings))):
        if heading := headings.get(name):
            is_phase = {"phase", "phi"} & {*heading.words[:1], heading.name}
            if heading.unit or is_phase:
                return spelt(heading.unit) or "mrad"
            if "chargeability" in heading.words:
                return "mV/V"
    return ""


def gate_headings(table: Table) -> tuple[str, ...]:
    """Return the names of an instrument's columns that describe its gates."""
    return tuple(one.name for one in table.headings if _GATE_HEADING.fullmatch(one.name))


def with_gates(survey: Survey, table: Table) -> Survey:
    """Add the times of the gates, and which of their values the instrument marks as sound."""
    gates, names = gate_numbers(survey.columns), gate_headings(table)
    places = {one.name: place for place, one in enumerate(table.headings) if one.name in names}
    if not (gates and survey.has_ip):
        return survey

    def typical(name: str) -> float:
        values = table.sample(places[name]) if name in places else np.zeros(0)
        return float(np.median(values)) if len(values) else 0.0

    listed = _WINDOW_LIST.search(table.text.head(table.line))
    if listed and (times := [to_number(one) for one in split_fields(listed[1]) if is_number(one)]):
        edges = gate_edges(1000 * times[0], [1000 * time for time in times[1:]])
    elif "ip1width" in places:
        widths = [1000 * typical(f"ip{gate}width") for gate in gates]
        edges = gate_edges(1000 * typical("ip1center") - widths[0] / 2, widths)
    else:
        edges = gate_edges(typical("mdly"), [typical(f"tm{gate}") for gate in gates])
    flagged = {f"ipvalid{n}": places[f"ip{n}inuse"] for n in gates if f"ip{n}inuse" in places}
    flags = table.numbers(list(flagged.values())).values.T if flagged else np.empty((0, 0))
    return replace(
        survey,
        columns=survey.columns | dict(zip(flagged, flags, strict=True)),
        ip_format=replace(survey.ip_format, edges=edges),
    )


def remark_on(ip_format: IpFormat) -> str:
    """Return what follows the count of readings in a unified file, where others ignore it."""
    parts = [
        f"; ip unit: {' '.join(ip_format.unit.split())}" * bool(ip_format.unit),
        f"; ip sign: {_SIGNS.get(ip_format.sign)}" * bool(ip_format.sign),
        f"; ip gates in ms: {' '.join(map(repr, ip_format.edges))}" * bool(ip_format.edges),
        f"; ip timing: {_MIXED}" * bool(ip_format.conflict),
    ]
    return "".join(parts)


def format_of_remark(remark: str) -> IpFormat:
    """Return what ``remark_on`` has written."""
    found = {key: value.strip() for key, value in re.findall(r"\bip ([a-z ]+):([^;]*)", remark)}
    times = [to_number(one) for one in found.get("gates in ms", "").split() if is_number(one)]
    return IpFormat(
        unit=spelt(found.get("unit", "")),
        sign={name: sign for sign, name in _SIGNS.items()}.get(found.get("sign", ""), 0),
        edges=gate_edges(times[0], np.diff(times).tolist()) if times else (),
        conflict="the readings differ in the unit, sign or timing of their IP"
        * (found.get("timing") == _MIXED),
    )
