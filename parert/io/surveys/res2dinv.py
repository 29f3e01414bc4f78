"""The format of Res2DInv: index-based and general arrays."""

from dataclasses import replace

import numpy as np

from parert.ert.survey.ip_format import TO_MRAD, TO_MS
from parert.ert.survey.notes import warning
from parert.ert.survey.numbering import by_position, on_x_axis
from parert.ert.survey.survey import REMOTE, Survey, surface_factors
from parert.io.surveys.geotomo import (
    COLUMN_ORDER,
    GENERAL,
    UNKNOWN_UNIT,
    Extras,
    general_rows,
    header_numbers,
    refuse_unknown_block,
)
from parert.io.surveys.hints import Hints
from parert.io.surveys.res2dinv_blocks import with_blocks
from parert.io.text.decoding import Text
from parert.io.text.rows import NO_COMMENT, Block, Rows
from parert.parallel.arrays import Flags, Floats
from parert.parallel.errors import InputError

_AWAY = np.nan
# By array code: A, B, M and N from the leftmost electrode are a (first + n second).
_OFFSETS = {
    1: ([0, 3, 1, 2], [0, 0, 0, 0]),
    2: ([0, _AWAY, 1, _AWAY], [0, 0, 0, 0]),
    3: ([1, 0, 1, 2], [0, 0, 1, 1]),
    4: ([1, 0, 2, 3], [0, 0, 0, 0]),
    5: ([0, 2, 1, 3], [0, 0, 0, 0]),
    6: ([0, _AWAY, 0, 1], [0, 0, 1, 1]),
    7: ([0, 1, 0, 1], [0, 2, 1, 1]),
}
_POLE_DIPOLE = 6
# The flag for IP in several gates.
_GATED = 11
# Positions within this part of a spacing of the grid are on it: n may be a rounded fraction.
_ROUNDING = 0.05
_MOST_NEGATIVE = 0.75


def res2dinv_start(text: Text) -> int | None:
    """Return the line of the unit spacing, if the file begins as this format does."""
    rows = Rows(text, NO_COMMENT)
    run = header_numbers(rows)
    values = [value for _, value in run]
    if rows.mentions("remote") and len(run) in (2, 3):
        return run[-2][0]
    if len(run) in (3, 4) and values[-2] in (GENERAL, 12, 13) and not rows.leading:
        return run[-3][0]
    has_flags = len(run) in (5, 6) and values[-2] in (0, 1) and values[-1] in (0, 1, _GATED)
    if has_flags and values[-4] in range(1, 14):
        return run[-5][0]
    return None


def is_res2dinv(text: Text, hints: Hints) -> bool:
    """Tell whether the file has Res2DInv's header."""
    return res2dinv_start(text) is not None


def read_res2dinv(text: Text, hints: Hints) -> Survey:
    """Read a survey, with its topography."""
    rows, extras = Rows(text, NO_COMMENT), Extras()
    rows.go_to(res2dinv_start(text) or 2)
    spacing = rows.number("the unit spacing", lambda value: 0 < value < 1e6)
    if rows.lone in (8, 12, 13):
        raise rows.error(
            f"Res2DInv's array code {rows.lone:g} is not read; export a general array (code 11)"
        )
    code = rows.choice("the array code", *_OFFSETS, GENERAL)
    far = _remote_positions(rows)
    if code == GENERAL:
        extras.take_kind(rows)
    refuse_unknown_block(rows)
    count = rows.count("readings")
    x_flag = rows.choice("the type of x", *((0, 1, 2) if code == GENERAL else (0, 1)))
    if rows.choice("the IP flag", 0, 1, _GATED):
        extras.take_ip(rows)
    extras.take_errors(rows, hints)
    refuse_unknown_block(rows)

    if code == GENERAL:
        block, remote = general_rows(rows, count, axes=2)
        extras.check_count(rows, block, count)
        columns = extras.columns(block, 8)
        positions = np.zeros((len(remote), 4, 3))
        positions[..., ::2] = block.coordinates(block.values[:, :8]).reshape(-1, 4, 2)
    else:
        block = rows.block(count, "readings", closed=True)
        extras.check_count(rows, block, count)
        columns = extras.columns(block, 3 if any(_OFFSETS[code][1]) else 2)
        positions, remote = _indexed(block, code, spacing, x_flag == 1, extras.notes)
    survey = by_position(positions, remote, columns)
    survey = replace(survey, format="res2dinv", ip_format=extras.ip_format).noting(*extras.notes)
    survey = survey if hints.options.order else _with_polarity_of_prosys(survey)
    survey = _with_finite_remotes(survey, *far) if far else survey
    return with_blocks(text, rows, survey, x_flag == 2 if code == GENERAL else None, hints.zones)


def res2dinv_lines(survey: Survey, along: Floats, spacing: float, title: str) -> list[str]:
    """Return a general array of resistances, for electrodes at these distances along a line."""
    values = np.array([survey.columns["r"]])
    ip, errors = survey.column("ip"), survey.column("err")
    lines = [title, repr(spacing), str(GENERAL), "0"]
    lines += ["Type of measurement (0=app. resistivity,1=resistance)", "1"]
    lines += [str(len(survey.readings)), "1", "0" if ip is None else "1"]
    if ip is not None:
        unit = survey.ip_format.unit
        # An integral is divided by its time, so none may be made up for it.
        edges = survey.ip_format.edges or (0.0, 0.0 if unit in TO_MS else 1000.0)
        lines += ["Phase Angle" if unit in TO_MRAD else "Chargeability"]
        lines += [unit or UNKNOWN_UNIT, f"{edges[0] / 1000!r} {(edges[-1] - edges[0]) / 1000!r}"]
        values = np.vstack([values, ip])
    if errors is not None:
        order = "" if ip is None else f" {COLUMN_ORDER}"
        lines += [f"Error estimate for data present{order}"]
        # pyGIMLi takes any error for a fraction, and looks for it after the column of IP even
        # where there is none. So the errors are fractions, and then stand twice.
        lines += ["Type of error estimate (0=same unit as data, 1=fraction)", "1"]
        last = errors if ip is None else survey.columns.get("iperr", np.zeros(len(ip)))
        values = np.vstack([values, errors, last])
    places = [f"{x!r}\t{z!r}" for x, z in np.c_[along, survey.electrodes[:, 2]].tolist()]
    for row, ((a, b, m, n), numbers) in enumerate(
        zip(survey.readings.tolist(), values.T.tolist(), strict=True), 1
    ):
        # The format has no room for a lone remote A, M or N, but reciprocity and polarity do.
        for pair in ((a, b), (m, n)):
            numbers[0] *= -1 if pair[0] == REMOTE else 1
        source, receiver = ([one for one in pair if one != REMOTE] for pair in ((a, b), (m, n)))
        if not (source and receiver):
            raise InputError(f"reading {row} has two remote electrodes in a pair; delete it")
        listed = [*source, *receiver] if len(source) <= len(receiver) else [*receiver, *source]
        lines.append(
            "\t".join([str(len(listed)), *(places[e] for e in listed), *map(repr, numbers)])
        )
    return [*lines, "0", "0", "0", "0"]


def _indexed(
    block: Block, code: int, spacing: float, from_middle: bool, notes: list[str]
) -> tuple[Floats, Flags]:
    """Return the positions of an index-based array, and which are remote."""
    first, second = np.array(_OFFSETS[code])
    x, a = block.coordinates(block.values[:, :2]).T[..., None]
    n = block.coordinates(block.values[:, 2:3]) if second.any() else np.ones_like(a)
    sound = (a > 0) & (n != 0 if code == _POLE_DIPOLE else n > 0)
    block.require(sound[:, 0], "a and n must be above zero; correct the row")
    offsets = a * (first + np.abs(n) * second)
    length = np.nanmax(offsets, axis=1, keepdims=True)
    offsets = np.where(n < 0, length - offsets, offsets)
    along = x + offsets - from_middle * length / 2
    if from_middle and code == _POLE_DIPOLE:
        # Programs disagree on this array's middle, but only one choice puts it on the grid.
        middles = {
            "the middle of the array": length / 2,
            "halfway between A and M": (offsets[:, :1] + offsets[:, 2:3]) / 2,
            "at M": offsets[:, 2:3],
        }
        counts = {
            name: len(np.unique(np.round(np.nan_to_num(x + offsets - middle, nan=1e9), 3)))
            for name, middle in middles.items()
        }
        best = min(counts, key=counts.__getitem__)
        along = x + offsets - middles[best]
        notes.append(f"x is taken to be {best}, which needs the fewest electrodes")
    start = np.nanmin(along)
    on_grid = start + spacing * np.rint((along - start) / spacing)
    along = np.where(np.abs(on_grid - along) < _ROUNDING * spacing, on_grid, along)
    return on_x_axis(np.nan_to_num(along)), np.isnan(along)


def _with_polarity_of_prosys(survey: Survey) -> Survey:
    """Undo what Prosys does to some files: it swaps A and B, and keeps the resistances' sign."""
    if (resistances := survey.column("r")) is None:
        return survey
    factors = surface_factors(survey.electrodes, survey.readings)
    if np.mean((resistances < 0) & (factors > 0)) <= _MOST_NEGATIVE:
        return survey
    return replace(survey, readings=survey.readings[:, [1, 0, 2, 3]]).noting(
        warning(
            "Nearly all resistances are negative where their electrodes give positive ones, as "
            "in some exports of Prosys: A and B are swapped back. --order abmn prevents that"
        )
    )


def _remote_positions(rows: Rows) -> tuple[Floats, bool] | None:
    """Take the places of the far electrodes, and whether the resistivities allow for them."""
    if not rows.mentions("remote"):
        return None
    places = []
    while rows.fields and not rows.mentions("factor"):
        places += [rows.leading] if len(rows.leading) == 3 else []
        rows.advance()
    if len(places) not in (1, 2) or not (np.abs(places) < 1e9).all():
        raise rows.error("expected x, y and z of each remote electrode above; correct the block")
    exact = rows.mentions("exact")
    rows.advance()
    return np.array(places), exact


def _with_finite_remotes(survey: Survey, places: Floats, exact: bool) -> Survey:
    """Scale the values to what electrodes at infinity would give on uniform ground."""
    note = "The remote electrodes are modelled at infinity; the values allow for their positions"
    if exact and "rhoa" in survey.columns:
        return survey.noting(note)
    count = len(survey.electrodes)
    finite = survey.readings.copy()
    for place, role in enumerate((1, 3)[: len(places)]):
        finite[finite[:, role] == REMOTE, role] = count + place
    everything = np.vstack([survey.electrodes, places])
    near, ideal = (surface_factors(everything, readings) for readings in (finite, survey.readings))
    name = next(iter(survey.columns))
    with np.errstate(all="ignore"):
        columns = survey.columns | {name: survey.columns[name] * near / ideal}
    return replace(survey, columns=columns).noting(note)
