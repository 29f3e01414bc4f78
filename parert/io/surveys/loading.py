"""A survey from its files, with the positions and the surface that the options add."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from parert.ert.data.agreement import (
    disagreement_of_files,
    disagreement_with_own_rhoa,
    distance_of_files,
)
from parert.ert.survey.mistakes import seem_to_count_from_zero
from parert.ert.survey.notes import naming
from parert.ert.survey.numbering import in_order, join_surveys, with_remote_option
from parert.ert.survey.position_table import Electrodes, place_electrodes
from parert.ert.survey.survey import Survey
from parert.ert.survey.tape import by_tape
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
    with naming(parts[0].source if not tables else None):
        if len(tables) == 1 and not any(part.labels for part in parts):
            parts = [_joined(parts)]
        if tables:
            pairs = zip(parts, tables * len(parts), strict=False)
            parts = [_placed(part, path, _points(path, hints, own), hints) for part, path in pairs]
        survey = _joined(parts)
    with naming(survey.source):
        survey = with_remote_option(survey, options.remote) if options.remote else survey
        if options.surface is not None:
            survey = _with_level(survey, options.surface, bool(options.topography))
    if options.topography:
        survey = _with_topography(survey, _points(options.topography, hints, own, False))
    if tables or options.topography or options.surface is not None:
        survey = replace(survey, unsettled=tuple(one for one in survey.unsettled if one.is_water))
    return survey


def check_tables(tables: Sequence[Path], files: int) -> None:
    """Refuse tables of positions that are neither one for all files nor one for each."""
    if len(tables) not in (0, 1, files):
        raise InputError(f"give --electrodes once, or once for each of the {files} files")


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
    positions = survey.on_map if survey.on_map is not None and are_electrodes else survey.electrodes
    return Electrodes.at(positions)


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
    return replace(survey, topography=np.vstack([survey.topography, table.positions]))
