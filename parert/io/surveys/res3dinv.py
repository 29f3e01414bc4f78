"""The format of Res3DInv."""

from dataclasses import replace

import numpy as np

from parert.ert.survey.numbering import by_position
from parert.ert.survey.survey import Survey, Unsettled, with_factors_stored
from parert.io.surveys.geotomo import (
    GENERAL,
    LISTED_ROLES,
    Extras,
    general_rows,
    header_numbers,
    refuse_unknown_block,
    with_unread_rest,
)
from parert.io.surveys.hints import Hints
from parert.io.text.decoding import Text
from parert.io.text.rows import NO_COMMENT, Rows
from parert.parallel.arrays import Floats

_ELECTRODES_BY_CODE = {2: 2, 6: 3}


def _start(text: Text) -> int | None:
    """Return the line of the grid's size, if the file begins as this format does."""
    rows = Rows(text, NO_COMMENT)
    run = header_numbers(rows)
    if rows.mentions("uniform") and len(run) in (2, 3):
        return run[-2][0]
    if len(run) in (6, 7) and not rows.mentions("#"):
        nx, ny, dx, dy, code, _ = (value for _, value in run[-6:])
        if min(nx, ny) >= 1 and min(dx, dy) > 0 and code in range(1, GENERAL + 1):
            return run[-6][0] if len(rows.leading) not in (1, 2, 3, 4) else None
    return None


def is_res3dinv(text: Text, hints: Hints) -> bool:
    """Tell whether the file has Res3DInv's header."""
    return _start(text) is not None


def read_res3dinv(text: Text, hints: Hints) -> Survey:
    """Read a survey, with its topography."""
    rows, extras = Rows(text, NO_COMMENT), Extras()
    rows.go_to(_start(text) or 2)
    sizes = [rows.count(f"grid lines in {axis}") for axis in "xy"]
    ticks: list[Floats | float]
    if rows.mentions("uniform"):
        ticks = [_list(rows, size, "grid lines") for size in sizes]
    else:
        ticks = [rows.number(f"the spacing in {axis}") for axis in "xy"]
    code = rows.choice("the array code", *range(1, 9), GENERAL)
    if code == GENERAL:
        extras.take_kind(rows)
    points = _point_electrodes(rows) if rows.mentions("point electrodes") else None
    refuse_unknown_block(rows)
    count = rows.count("readings")
    if rows.mentions("ip") and not rows.leading:
        extras.take_ip(rows)
    extras.take_errors(rows, hints)
    refuse_unknown_block(rows)

    if code == GENERAL and points is not None:
        block, remote = general_rows(rows, count, axes=1)
        if not len(block.lines):
            raise rows.error("expected the readings; check the header above")
        numbers = block.electrode_numbers(block.values[:, :4], len(points))
        block.require(((numbers > 0) | remote).all(axis=1), "point electrodes count from 1")
        listed = points[numbers - 1].reshape(len(numbers), 12)
        block = replace(block, values=np.c_[listed, block.values[:, 4:]])
        axes, roles = 3, LISTED_ROLES[4]
    elif code == GENERAL:
        first = rows.leading
        axes = 3 if first and len(first) == 1 + 3 * first[0] + extras.width else 2
        block, remote = general_rows(rows, count, axes)
        roles = LISTED_ROLES[4]
    else:
        block, axes = rows.block(count, "readings", closed=True), 2
        roles = LISTED_ROLES[_ELECTRODES_BY_CODE.get(code, 4)]
        remote = np.tile(~np.isin(range(4), roles), (len(block.lines), 1))
    extras.check_count(rows, block, count)
    columns = extras.columns(block, width := axes * len(roles))
    positions = np.zeros((len(remote), 4, 3))
    listed = block.coordinates(block.values[:, :width])
    positions[:, roles, :axes] = listed.reshape(len(remote), -1, axes)
    survey = replace(by_position(positions, remote, columns), format="res3dinv")
    survey = replace(survey, ip_format=extras.ip_format).noting(*extras.notes)
    if points is not None and points[:, 2].any():
        message = (
            f"{text.path}: the point electrodes have a z, which may be an elevation or a depth. "
            "For elevations, give this file also as --electrodes; otherwise a table of them"
        )
        survey = replace(survey, unsettled=(Unsettled(message),))
    survey = _with_topography(rows, survey, sizes, ticks) if rows.mentions("topo") else survey
    return with_unread_rest(survey, text, rows.rest())


def _point_electrodes(rows: Rows) -> Floats:
    """Take a list of electrodes that the readings name by their numbers."""
    rows.skip_text()
    count = rows.count("electrodes")
    if not rows.mentions("compressed") or rows.mentions("uncompressed"):
        raise rows.error(
            "Res3DInv's point electrodes are read only in the compressed format; export that, or "
            "a general array"
        )
    rows.advance()
    block = rows.block(count, "point electrodes")
    if not count:
        raise rows.error("no point electrodes are declared above; correct the count")
    block.require_width((4,), "a number, x, y and z")
    block.require(block.values[:, 0] == np.arange(1, count + 1), "expected the next number")
    return block.coordinates(block.values[:, 1:])


def _list(rows: Rows, count: int, what: str) -> Floats:
    """Take some numbers from as many lines as they need, after the text above them."""
    rows.skip_text()
    values: list[float] = []
    while len(values) < count and rows.fields:
        values += rows.numbers(what)
        rows.advance()
    if len(values) != count or not (np.abs(values) < 1e9).all():
        raise rows.error(f"expected {count} {what} above, found {len(values)}; correct them")
    return np.array(values)


def _with_topography(
    rows: Rows, survey: Survey, sizes: list[int], ticks: list[Floats | float]
) -> Survey:
    rows.advance()
    flag = rows.choice("the type of topography", 0, 1, 2)
    if not flag:
        return survey
    # Rows of a grid have no count above them.
    is_list = rows.mentions("unstructured") or rows.mentions("number of")
    points, notes = (_listed_points(rows), []) if is_list else _grid_points(rows, sizes, ticks)
    notes += ["x and y are taken as horizontal, not along the ground"] if flag == 2 else []
    survey = survey if survey.electrodes[:, 2].any() else with_factors_stored(survey)
    return replace(survey, topography=points).noting(*notes)


def _listed_points(rows: Rows) -> Floats:
    rows.skip_text()
    block = rows.counted_block("topography points")
    block.require_width((3, 4), "a number, x, y and z")
    return block.coordinates(block.values[:, -3:])


def _grid_points(
    rows: Rows, sizes: list[int], ticks: list[Floats | float]
) -> tuple[Floats, list[str]]:
    by_columns = len(rows.fields) == sizes[1] != sizes[0]
    heights = _list(rows, sizes[0] * sizes[1], "elevations")
    if len(rows.leading) > 1 and any(rows.leading):
        raise rows.error(
            f"more follows the {len(heights)} elevations of the grid; a list of points needs the "
            "line 'Topography in unstructured list' and its count"
        )
    x, y = np.meshgrid(
        *(
            tick * np.arange(size) if isinstance(tick, float) else tick
            for tick, size in zip(ticks, sizes, strict=True)
        ),
        indexing="ij" if by_columns else "xy",
    )
    note = f"The elevations are taken with {'y' if by_columns else 'x'} running fastest"
    return np.c_[x.ravel(), y.ravel(), heights], [note]
