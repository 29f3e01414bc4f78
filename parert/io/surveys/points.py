"""Tables of positions: electrodes or topography."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from parert.ert.survey.notes import about, warning
from parert.ert.survey.numbering import marked_remote
from parert.ert.survey.position_table import Electrodes, numbers_in
from parert.io.surveys.bare_points import is_terrain_file, read_bare_points, read_terrain_file
from parert.io.surveys.coordinates import (
    PLANS,
    is_position_name,
    located,
    meanings,
    refuse_degrees,
)
from parert.io.surveys.hints import Hints
from parert.io.surveys.utm_zones import Zones
from parert.io.text.decoding import Text
from parert.io.text.headings import Heading
from parert.io.text.table import Table, unread_note
from parert.io.text.units import notes_on_feet
from parert.parallel.errors import InputError

_COORDINATES = {"z", "depth", *(name for plan in PLANS for name in plan)}
# Headings that number the electrodes, and those that number whatever was surveyed.
_ELECTRODE = re.compile(r"label|(electrode|elec|el)s?(id|no|nr|num|number|name|label)?")
_POINT = re.compile(
    r"(point|pt|pnt|station|stn|peg|waypoint|wpt|punkt)(id|no|nr|num|number|name)?|name|p"
)
_HEIGHT = re.compile(r"elev|height|alti|topo|h(ö|oe)he|level|depth|ortho")
# Numbers that come with surveyed points, and are no coordinate.
_HARMLESS = re.compile(
    r"acc|prec|rms|std|sigma|err|dop|sat|qual|fix|time|date|epoch|count|sample|antenna|geoid|undul"
    r"|code|zone|resist|ohm|contact|line|string|cable|dist|chain|^sd|sd$|^(fid|index|objectid)$"
)


def read_points(path: Path, hints: Hints | None = None, are_electrodes: bool = True) -> Electrodes:
    """Read a table with named columns, rows of bare numbers, or AGI's terrain file."""
    hints = hints or Hints()
    in_plan = hints.in_plan and are_electrodes
    text, notes = hints.text(path, lambda sheet: _find(sheet, hints))
    if is_terrain_file(text):
        points = read_terrain_file(text)
    elif table := _find(text, hints):
        points = _named(table, in_plan, are_electrodes, hints.zones)
    else:
        points = read_bare_points(text, in_plan, hints.is_of_section)
    notes += [about(path.name, note) for note in notes_on_feet(text, points.notes)]
    remote = points.remote | marked_remote(points.positions)
    return replace(points, remote=remote, notes=(*points.notes, *notes))


def _find(text: Text, hints: Hints) -> Table | None:
    def is_header(headings: list[Heading]) -> bool:
        """Tell a header from a title that mentions x and y."""
        coordinates = _COORDINATES & {name for name, _ in meanings(headings)}
        is_enough = len(coordinates) > 1 or any(heading.by_hand for heading in headings)
        return is_enough and any(set(plan) <= coordinates for plan in PLANS)

    return hints.table(text, is_position_name, is_header)


def _named(table: Table, in_plan: bool, are_electrodes: bool, zones: Zones) -> Electrodes:
    headings, found = table.headings, meanings(table.headings)
    places: dict[str, int] = {}
    for place, (name, _) in enumerate(found):
        if name and name != "label" and places.setdefault(name, place) != place:
            raise table.twice_named(name, places[name], place)
    plans = [plan for plan in PLANS if set(plan) <= places.keys()]
    plan = next((one for one in plans if headings[places[one[-1]]].by_hand), plans[0])
    axes = [*plan, *(name for name in ("z", "depth") if name in places)]
    names = [*axes, *(name for name in ("buried", "remote", "nominal") if name in places)]
    block = table.numbers([places[name] for name in names])
    columns = dict(zip(names, block.values.T, strict=True))
    units = {name: found[places[name]][1] for name in names}
    points = located(block, {name: columns[name] for name in axes}, units, in_plan, zones)
    if "latitude" not in plan and not headings[places[plan[0]]].by_hand:
        first, second = (headings[places[name]].text for name in axes[:2])
        refuse_degrees(points.positions, table.text.path, (first, second))
    if "nominal" in columns:
        nominal = located(block, {"x": columns["nominal"]}, {"x": units["nominal"]}, False, zones)
        points = replace(points, nominal=nominal.positions[:, 0])
    flags = {name: np.nan_to_num(columns[name]) != 0 for name in {"buried", "remote"} & {*names}}
    points = replace(points, remote=flags.get("remote", points.remote), buried=flags.get("buried"))

    read, is_settled = {places[name] for name in names}, "nominal" in names or not are_electrodes
    if are_electrodes and (label := _label_column(table, found)) is not None:
        is_sure = bool(_ELECTRODE.fullmatch(headings[label].name))
        is_own = is_sure or found[label][0] == "label"
        points = replace(points, labels=_labels(table, label), labels_name_electrodes=is_own)
        read, is_settled = read | {label}, is_settled or is_sure
    unread = [p for p in range(len(headings)) if p not in read and not table.is_blank(p)]
    doubts = _check_unread(
        table, [p for p in unread if not headings[p].by_hand], points, is_settled
    )
    notes = unread_note(table, unread, table.text.path.name)
    if not (points.positions[:, 2].any() or {"z", "depth"} & {*names} or in_plan):
        if not are_electrodes and points.positions[:, 1].any():
            raise InputError(
                f"{table.where}: no column holds the elevations; name it with --columns 'HEADING=z'"
            )
        notes.append(f"{table.text.path.name} has no elevations")
    return replace(points, notes=(*points.notes, *notes, *doubts))


def _label_column(table: Table, found: list[tuple[str | None, str]]) -> int | None:
    """Return the column that most surely says which electrode a row is."""
    headings = list(enumerate(table.headings))
    named = [place for place, (name, _) in enumerate(found) if name == "label"]
    free = [(place, one) for place, one in headings if not (found[place][0] or one.by_hand)]
    own = [place for place in named if _ELECTRODE.fullmatch(table.headings[place].name)]
    guesses = [
        place
        for pattern in (_ELECTRODE, _POINT)
        for place, one in free
        if pattern.fullmatch(one.name) and _are_distinct(_cleaned(table, place))
    ]
    sure = [place for place in guesses if _ELECTRODE.fullmatch(table.headings[place].name)]
    return next(iter([*own, *sure, *named, *guesses]), None)


def _cleaned(table: Table, place: int) -> list[str]:
    """Return a column's labels without the zeros that pad them, as in 007 or 7.0."""
    return [re.sub(r"\b0+(?=\d)|\.0*$", "", cell) for cell in table.texts(place)]


def _are_distinct(labels: list[str]) -> bool:
    return len(set(labels)) == len(labels)


def _labels(table: Table, place: int) -> tuple[str, ...]:
    labels = _cleaned(table, place)
    counts = Counter(labels)
    for (line, _), label in zip(table.rows(), labels, strict=True):
        if counts[label] > 1:
            raise table.text.error(line, f"two rows have the label {label!r}; correct one")
    return tuple(labels)


def _check_unread(
    table: Table, places: list[int], points: Electrodes, is_settled: bool
) -> list[str]:
    """Refuse an unread column that may order the rows or hold the heights, and warn of others.

    ``is_settled`` tells that the order of the rows is beyond doubt, or does not matter.
    """
    is_flat, doubts = not np.ptp(points.positions[:, 2]), []
    labels = numbers_in(points.labels)
    has_z = any(name in ("z", "depth") for name, _ in meanings(table.headings))
    has_y = points.positions[:, 1].any()
    for place in places:
        heading, values = table.headings[place], table.sample(place)
        numbers = numbers_in(_cleaned(table, place))
        numbers = np.zeros(2) if numbers is None else numbers
        counts = (np.diff(np.sort(numbers)) == 1).all()
        varies = len(np.unique(values)) > 1 and not counts and not _HARMLESS.search(heading.name)
        is_height = _HEIGHT.search(heading.name) and varies
        key = heading.text or place + 1
        agrees = labels is not None and np.array_equal(np.argsort(labels), np.argsort(numbers))
        reorders = counts and (np.diff(numbers) < 0).any() and not agrees
        if reorders and not is_settled:
            raise _undecided(table, key, "may number the electrodes, in another order", "label")
        if is_flat and (is_height or (varies and not (has_z or _is_coordinate(heading)))):
            raise _undecided(table, key, "may hold the elevations", "z")
        if varies and not (is_height or has_y or _is_coordinate(heading)):
            doubts.append(
                warning(f"If the column {key!r} is a coordinate, give --columns '{key}=y'")
            )
    return doubts


def _is_coordinate(heading: Heading) -> bool:
    """Tell whether a column is part of a second position in plan, or numbers the points."""
    return bool(
        re.match(r"[xy]|l(at|on)|east|north", heading.name) or _POINT.fullmatch(heading.name)
    )


def _undecided(table: Table, key: object, what: str, name: str) -> InputError:
    return InputError(
        f"{table.where}: the column {key!r} {what}. Give --columns '{key}={name}' to use it, or "
        f"'{key}=-' to leave it unread"
    )
