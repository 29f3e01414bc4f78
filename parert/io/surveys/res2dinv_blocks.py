"""What follows Res2DInv's readings: topography, coordinates on a map, fixed regions and water."""

from dataclasses import replace

import numpy as np

from parert.ert.survey.mistakes import look_like_degrees
from parert.ert.survey.notes import warning
from parert.ert.survey.survey import Survey, Unsettled
from parert.ert.survey.tape import drape_on_profile, tape_to_horizontal
from parert.io.surveys.geotomo import with_unread_rest
from parert.io.surveys.utm_zones import Zones, epsg_code
from parert.io.text.decoding import Text
from parert.io.text.rows import Block, Rows, is_number, to_number
from parert.parallel.arrays import Floats
from parert.parallel.errors import InputError

# A line may be so much longer along the ground than on the map without a word.
_SLIGHT = 0.01


def with_blocks(
    text: Text, rows: Rows, survey: Survey, on_ground: bool | None, zones: Zones
) -> Survey:
    """Read what follows the data. ``on_ground`` tells how a general array measures its x."""
    along = survey.electrodes[:, 0]
    survey = _with_topography(rows, survey, on_ground)
    rest = []
    while rows.fields:
        if rows.mentions("global coordinates"):
            survey = _with_map(rows, survey, along, zones)
        else:
            rest.append((rows.line, rows.fields))
            rows.advance()
    if water := _water(text, rest):
        survey = replace(survey, unsettled=(*survey.unsettled, water))
    return with_unread_rest(survey, text, rest)


def _with_topography(rows: Rows, survey: Survey, on_ground: bool | None) -> Survey:
    if rows.mentions("topo"):
        rows.advance()
    start = rows.line
    try:
        if rows.lone not in (1, 2):
            return tape_to_horizontal(survey) if on_ground else survey
        flag = rows.choice("the type of topography", 1, 2)
        block = _points(rows, "topography points")
        block.require_width((2,), "x and z")
        first = 1
        if rows.lone in range(1, len(block.lines) + 1):
            first = int(rows.number("the point at the first electrode"))
        if on_ground is None and flag == 1:
            survey = survey.noting(*_doubt_of_distances(block.values))
        on_ground = flag == 2 if on_ground is None else on_ground
        return drape_on_profile(survey, block.values, first - 1, on_ground, flag == 2)
    except InputError as error:
        if str(error).startswith(str(rows.path)):
            raise
        raise InputError(f"{rows.path}, line {start}: {error}") from error


def _doubt_of_distances(profile: Floats) -> list[str]:
    """Return a warning if it matters whether the x of an index-based array is horizontal."""
    steps = np.diff(profile, axis=0)
    longer = np.hypot(*steps.T).sum() / steps[:, 0].sum() - 1
    note = (
        "The topography's x is horizontal, and the electrodes' x is taken to be so too. If theirs "
        f"runs along the ground, they are up to {100 * longer / (1 + longer):.2g}% closer on the "
        "map: give their positions with --electrodes"
    )
    return [warning(note)] if longer > _SLIGHT else []


def _points(rows: Rows, what: str) -> Block:
    """Take a count and so many points. A line of text may head either."""
    rows.skip_text()
    count = rows.count(what)
    rows.skip_text()
    block = rows.block(count, what)
    if len(block.lines) < 2:
        raise rows.error(f"expected two {what} or more above; correct their count")
    x = block.coordinates(block.values)[:, 0]
    block.require(np.r_[True, np.diff(x) > 0], "x must rise from point to point")
    return block


def _with_map(rows: Rows, survey: Survey, along: Floats, zones: Zones) -> Survey:
    """Take the block that gives an easting and a northing for some x."""
    from scipy.interpolate import make_interp_spline

    start, block = rows.line, _points(rows, "coordinate points")
    block.require_width((3,), "x, an easting and a northing")
    x, plan, converted = block.values[:, 0], block.values[:, 1:], ""
    crs = None
    if look_like_degrees(np.c_[plan, 0 * x]):
        plan, zone = zones.to_utm(block, *plan.T)
        converted, crs = f", in metres of UTM zone {zone}", epsg_code(zone)
    on_map = np.c_[make_interp_spline(x, plan, k=1)(along), survey.electrodes[:, 2]]
    return replace(survey, on_map=on_map, crs_on_map=crs).noting(
        f"The global coordinates from line {start} apply only if this file is also given as "
        f"--electrodes{converted}; otherwise x runs along the line"
    )


def _water(text: Text, rest: list[tuple[int, list[str]]]) -> Unsettled | None:
    """Find what looks like a layer of water: a flag, a resistivity, two limits and a level.

    No description of this block could be checked, so its values are offered and not used.
    """
    numbers = [to_number(fields[0]) if is_number(fields[0]) else np.nan for _, fields in rest]
    lone = [len(fields) == 1 or not is_number(fields[1]) for _, fields in rest]
    for at in range(len(rest) - 4):
        flag, resistivity, left, right, level = numbers[at : at + 5]
        if all(lone[at : at + 5]) and flag in (1, 2) and resistivity > 0 and left < right:
            flags = f"--water-level {level:g} --water-resistivity {resistivity:g}"
            return _unread_water(text, rest[at][0], f"If that is right, give {flags}")
    for at, (line, fields) in enumerate(rest):
        words = " ".join(fields).lower()
        if ("water" in words or "floating" in words) and np.nan_to_num(numbers[at:]).any():
            return _unread_water(text, line, "Give --water-level, and the bed as --topography")
    return None


def _unread_water(text: Text, line: int, advice: str) -> Unsettled:
    problem = "the lines from here on are not read, and seem to describe a layer of water"
    return Unsettled(f"{text.path}, line {line}: {problem}. {advice}", is_water=True)
