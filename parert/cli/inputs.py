"""The survey that a command's arguments name."""

from argparse import Namespace
from dataclasses import fields, replace
from pathlib import Path

import numpy as np

from parert.ert.electrodes import placed
from parert.ert.positions import joined, with_remote
from parert.ert.prior import Assumptions
from parert.ert.quality import Control
from parert.ert.setting import Setting
from parert.ert.survey import Survey
from parert.io.points import read_points
from parert.io.survey_file import read_survey
from parert.parallel.errors import InputError


def load_survey(arguments: Namespace) -> Survey:
    """Read the survey, with the positions from its companion files."""
    paths, tables = [arguments.data, *arguments.more_data], arguments.electrodes or []
    tables = tables if isinstance(tables, list) else [tables]
    tables = tables[-1:] if len(paths) == 1 else tables
    if len(tables) not in (0, 1, len(paths)):
        raise InputError(f"give --electrodes once, or once for each of the {len(paths)} files")
    in_plan = bool(setting_of(arguments).closed)
    parts = [read_survey(path, arguments.format, in_plan) for path in paths]
    if len(tables) == 1 and not any(part.labels for part in parts):
        parts = [joined(parts)]
    if tables:
        pairs = zip(parts, tables * len(parts), strict=False)
        parts = [_placed(part, table, in_plan) for part, table in pairs]
    survey = replace(joined(parts), source=str(paths[0]))
    if arguments.remote:
        if max(arguments.remote) > len(survey.electrodes):
            raise InputError(f"--remote: the survey has only {len(survey.electrodes)} electrodes")
        survey = with_remote(survey, np.array(arguments.remote) - 1)
    return _with_surface(survey, arguments.topography, arguments.surface)


def setting_of(arguments: Namespace) -> Setting:
    """Return the flags of the geometry that the command has."""
    return Setting(
        **{field.name: getattr(arguments, field.name, None) for field in fields(Setting)}
    )


def control_of(arguments: Namespace) -> Control:
    """Return the flags of quality control."""
    return Control(**{field.name: getattr(arguments, field.name) for field in fields(Control)})


def assumptions_of(arguments: Namespace) -> Assumptions:
    """Return the flags of the prior."""
    return Assumptions(arguments.vertical_weight, arguments.bounds)


def _placed(survey: Survey, path: Path, in_plan: bool) -> Survey:
    table = read_points(path, in_plan)
    try:
        return placed(survey, table)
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
