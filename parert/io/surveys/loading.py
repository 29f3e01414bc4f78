"""A survey from its files, with the positions and the surface that the options add."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from parert.ert.data.agreement import (
    copies_among,
    disagreement_of_files,
    disagreement_with_own_rhoa,
    distance_of_files,
    values_digest,
)
from parert.ert.geometry.chainage import straightened
from parert.ert.survey.mistakes import seem_to_count_from_zero
from parert.ert.survey.notes import naming
from parert.ert.survey.numbering import in_order, join_surveys, with_remote_option
from parert.ert.survey.position_table import Electrodes, place_electrodes
from parert.ert.survey.survey import Survey
from parert.ert.survey.tape import by_tape
from parert.ert.survey.track import is_line
from parert.io.surveys.coordinates import refuse_degrees
from parert.io.surveys.hints import Hints
from parert.io.surveys.points import read_points
from parert.io.surveys.registry import BY_NAME, read_survey
from parert.io.surveys.utm_zones import without_zone
from parert.io.text.workbook import is_workbook
from parert.options.reading import ReadOptions
from parert.parallel.arrays import Ints
from parert.parallel.errors import InputError


def load_survey(paths: Sequence[Path], options: ReadOptions, in_plan: bool) -> Survey:
    """Read and join files. With ``in_plan``, two coordinates are x and y, and never a profile."""
    hints = Hints(options, in_plan)
    parts = [_checked(read_survey(path, options.format, hints), hints) for path in paths]
    survey = with_positions(parts, hints)
    hints.check_used(", ".join(map(str, paths)))
    return survey


def with_positions(parts: Sequence[Survey], hints: Hints) -> Survey:
    """Join surveys, and give them the options' order, electrodes, remote electrodes and surface."""
    options, tables = hints.options, hints.options.electrodes
    parts = [in_order(part, options.order or "abmn") for part in parts]
    own = {Path(part.source).resolve(): part for part in parts if part.source}
    if len(parts) == 1 and len(tables) > 1:
        parts = [parts[0].noting(f"Of {len(tables)} tables of --electrodes, only the last is used")]
        tables = tables[-1:]
    check_tables(tables, len(parts))
    notes = copies_among([one.source for one in parts], list(map(values_digest, parts)))
    surface = _points(options.topography, hints, own, False) if options.topography else None
    with naming(parts[0].source if not tables else None):
        points = [_points(path, _for_table(hints, parts), own) for path in tables]
        if len(points) == 1 and _is_string_each(points[0], parts):
            notes.append(f"Each file takes one string of {tables[0].name}, in their order")
            points = list(map(points[0].of_string, points[0].strings))
        if len(points) == 1 and not any(part.labels for part in parts):
            parts = [_joined(parts)]
        if surface and len(parts) == len(points) == 1 and _is_profile(surface, parts[0], points[0]):
            parts, surface = [_with_topography(parts[0], surface)], None
        if tables:
            each = zip(parts, tables * len(parts), points * len(parts), strict=False)
            parts = [_placed(*one, hints) for one in each]
        survey = _joined(parts).noting(*notes)
    with naming(survey.source):
        survey = with_remote_option(survey, options.remote) if options.remote else survey
        if options.surface is not None:
            survey = _with_level(survey, options.surface, bool(options.topography))
    if surface:
        survey = _with_topography(survey, surface)
    if tables or options.topography or options.surface is not None:
        survey = replace(survey, unsettled=tuple(one for one in survey.unsettled if one.is_water))
    with naming(survey.source):
        return straightened(survey) if options.chainage else survey


def check_tables(tables: Sequence[Path], files: int) -> None:
    """Refuse tables of positions that are neither one for all files nor one for each."""
    if len(tables) not in (0, 1, files):
        raise InputError(f"give --electrodes once, or once for each of the {files} files")


def tables_for_each(options: dict[str, Any], count: int) -> list[dict[str, Any]]:
    """Return the options for each of so many separate surveys: each has its own table, if any."""
    tables = options.get("electrodes", ())
    if count == 1 or len(tables) < 2:
        return [options] * count
    check_tables(tables, count)
    return [options | {"electrodes": (table,)} for table in tables]


def load_layout(path: Path, options: ReadOptions) -> Survey:
    """Read a survey for its electrodes, or else a table of positions."""
    try:
        return load_survey([path], options, in_plan=False)
    except InputError as error:
        hints = Hints(options)
        try:
            table = read_points(path, hints, True)
        except InputError:
            raise error from None
    # These readings only say which electrodes are in use.
    numbers = np.flatnonzero(~table.remote)
    readings = np.column_stack([np.roll(numbers, -shift) for shift in range(4)])
    survey = Survey(
        table.positions, readings, buried=table.buried, depths=table.depths, crs=table.crs
    )
    return with_positions([replace(survey, source=str(path), notes=table.notes)], hints)


def _for_table(hints: Hints, parts: Sequence[Survey]) -> Hints:
    """Return the hints for the table of positions of some files."""
    is_of_r2 = all(
        part.format == "r2" and part.labels and " " not in part.labels[0] for part in parts
    )
    return replace(hints, is_of_section=is_of_r2)


def _is_string_each(table: Electrodes, parts: Sequence[Survey]) -> bool:
    """Tell whether a table has a string for each file, which counts its electrodes by itself."""
    numbers = [label.split()[-1] for label in table.labels]
    has_strings = any(part.labels and " " in part.labels[0] for part in parts)
    if has_strings or not 1 < len(parts) == len(table.strings) or len({*numbers}) == len(numbers):
        return False
    sizes = (len(table.of_string(string).labels) for string in table.strings)
    return all(len(part.electrodes) <= size for part, size in zip(parts, sizes, strict=True))


def _is_profile(surface: Electrodes, survey: Survey, table: Electrodes) -> bool:
    """Tell whether topography is by the x of a survey's file, which a table takes elsewhere."""
    if survey.labels or surface.positions[:, 1].any() or not table.lacks_heights:
        return False
    own, new = survey.electrodes, table.positions[~table.remote]
    return is_line(own) and np.abs(new[:, 1]).max() > np.ptp(own[:, 0]) / 4


def _checked(survey: Survey, hints: Hints) -> Survey:
    """Judge a file's own positions, before any table replaces them."""
    if survey.labels:
        return survey
    if BY_NAME[survey.format].counts:
        _check_numbers(survey, survey.readings + 1, len(survey.electrodes), hints)
    elif hints.options.count_from == "0":
        survey = survey.noting(f"--count-from has no effect on the format {survey.format}")
    if not (hints.options.electrodes or survey.format == "unified"):
        refuse_degrees(survey.electrodes, survey.source, None)
    if hints.in_plan or hints.options.order:
        return survey
    return survey.noting(*disagreement_with_own_rhoa(survey))


def _check_numbers(survey: Survey, numbers: Ints, electrodes: int, hints: Hints) -> None:
    if not hints.options.count_from and seem_to_count_from_zero(numbers, electrodes):
        raise InputError(
            f"{survey.source}: the electrodes seem to count from 0, because 0 is used like a "
            f"place on the cable, and {electrodes} never. If so, give --count-from 0; if 0 is a "
            "remote electrode, --count-from 1"
        )


def _joined(parts: Sequence[Survey]) -> Survey:
    survey = join_surveys(parts)
    counts = {f"{n} ({Path(one.source).name})": len(one.readings) for n, one in enumerate(parts, 1)}
    if len(parts) == 1:
        return survey
    return survey.noting(*distance_of_files(survey, counts), *disagreement_of_files(survey, counts))


def _points(
    path: Path, hints: Hints, surveys: dict[Path, Survey], are_electrodes: bool = True
) -> Electrodes:
    """Return a table's points. A survey's own file stands for its electrodes."""
    survey = surveys.get(path.resolve())
    if survey is None or survey.labels or is_workbook(path):
        return read_points(path, hints, are_electrodes)
    if survey.on_map is not None and are_electrodes:
        return Electrodes.at(survey.on_map, crs=survey.crs_on_map)
    return Electrodes.at(survey.electrodes, crs=survey.crs)


def _placed(survey: Survey, path: Path, table: Electrodes, hints: Hints) -> Survey:
    if survey.labels and all(map(str.isdecimal, survey.labels)):
        numbers = np.array([*map(int, survey.labels), 0])[survey.readings]
        _check_numbers(survey, numbers, np.count_nonzero(~table.remote), hints)
    if path.resolve() != Path(survey.source).resolve():
        survey = replace(survey, notes=without_zone(survey.notes))
    with naming(path):
        return place_electrodes(survey, table, hints.first_electrode)


def _with_level(survey: Survey, level: float, has_topography: bool) -> Survey:
    if has_topography or len(survey.topography):
        raise InputError("--surface is for flat ground, but there is topography; leave it out")
    return replace(survey, topography=np.array([[*survey.electrodes[0, :2], level]]))


def _with_topography(survey: Survey, table: Electrodes) -> Survey:
    survey = survey.noting(*table.notes)
    if table.tape is not None and not survey.labels:
        survey = by_tape(survey, table.tape, table.positions[:, 0])
    points = np.vstack([survey.topography, table.positions])
    return replace(survey, topography=points, crs=survey.crs or table.crs)
