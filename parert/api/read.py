"""The survey that a command's arguments name."""

from argparse import Namespace
from dataclasses import fields, replace
from pathlib import Path

import numpy as np

from parert.ert.data.screening import QualityOptions
from parert.ert.model.prior import PriorOptions
from parert.ert.survey.numbering import join_surveys, with_remote
from parert.ert.survey.position_table import place_electrodes
from parert.ert.survey.survey import Survey
from parert.io.surveys.points import read_points
from parert.io.surveys.registry import read_survey
from parert.options.site import SiteOptions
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
        parts = [join_surveys(parts)]
    if tables:
        pairs = zip(parts, tables * len(parts), strict=False)
        parts = [_placed(part, table, in_plan) for part, table in pairs]
    survey = replace(join_surveys(parts), source=str(paths[0]))
    if arguments.remote:
        if max(arguments.remote) > len(survey.electrodes):
            raise InputError(f"--remote: the survey has only {len(survey.electrodes)} electrodes")
        survey = with_remote(survey, np.array(arguments.remote) - 1)
    return _with_surface(survey, arguments.topography, arguments.surface)


def setting_of(arguments: Namespace) -> SiteOptions:
    """Return the flags of the geometry that the command has."""
    return SiteOptions(
        **{field.name: getattr(arguments, field.name, None) for field in fields(SiteOptions)}
    )


def control_of(arguments: Namespace) -> QualityOptions:
    """Return the flags of quality control."""
    return QualityOptions(
        **{field.name: getattr(arguments, field.name) for field in fields(QualityOptions)}
    )


def assumptions_of(arguments: Namespace) -> PriorOptions:
    """Return the flags of the prior."""
    return PriorOptions(arguments.vertical_weight, arguments.bounds)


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
