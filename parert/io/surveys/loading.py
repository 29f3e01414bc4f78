"""A survey from its files, with the positions and the surface that the options add."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from parert.ert.survey.numbering import join_surveys, with_remote
from parert.ert.survey.position_table import place_electrodes
from parert.ert.survey.survey import Survey
from parert.io.surveys.points import read_points
from parert.io.surveys.registry import read_survey
from parert.options.reading import ReadOptions
from parert.parallel.errors import InputError


def load_survey(paths: Sequence[Path], options: ReadOptions, in_plan: bool) -> Survey:
    """Read and join files. With ``in_plan``, two coordinates are x and y, and never a profile."""
    parts = [read_survey(path, options.format, in_plan) for path in paths]
    return replace(with_positions(parts, options, in_plan), source=str(paths[0]))


def with_positions(parts: Sequence[Survey], options: ReadOptions, in_plan: bool) -> Survey:
    """Join surveys, and give them the options' electrodes, remote electrodes and surface."""
    tables = options.electrodes
    if len(parts) == 1 and len(tables) > 1:
        parts = [parts[0].noting(f"Of {len(tables)} tables of --electrodes, only the last is used")]
        tables = tables[-1:]
    check_tables(tables, len(parts))
    if len(tables) == 1 and not any(part.labels for part in parts):
        parts = [join_surveys(parts)]
    if tables:
        pairs = zip(parts, tables * len(parts), strict=False)
        parts = [_placed(part, table, in_plan) for part, table in pairs]
    survey = join_surveys(parts)
    if options.remote:
        if max(options.remote) > len(survey.electrodes):
            raise InputError(f"--remote: the survey has only {len(survey.electrodes)} electrodes")
        survey = with_remote(survey, np.array(options.remote) - 1)
    return _with_surface(survey, options.topography, options.surface)


def check_tables(tables: Sequence[Path], files: int) -> None:
    """Refuse tables of positions that are neither one for all files nor one for each."""
    if len(tables) not in (0, 1, files):
        raise InputError(f"give --electrodes once, or once for each of the {files} files")


def _placed(survey: Survey, path: Path, in_plan: bool) -> Survey:
    table = read_points(path, in_plan)
    try:
        return place_electrodes(survey, table)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _with_surface(survey: Survey, path: Path | None, level: float | None) -> Survey:
    if level is not None:
        if path or len(survey.topography):
            raise InputError("--surface is for flat ground, but there is topography; leave it out")
        points = np.array([[*survey.electrodes[0, :2], level]])
    elif path:
        table = read_points(path)
        survey, points = survey.noting(*table.notes), table.positions
    else:
        return survey
    return replace(survey, topography=np.vstack([survey.topography, points]))
