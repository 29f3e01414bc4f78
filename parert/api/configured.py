"""Applying a TOML file of options to a call from Python, whose surveys are read already."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

from parert.api.call import AnyPath
from parert.ert.survey.survey import Survey
from parert.io.config import read_config
from parert.io.surveys.hints import Hints
from parert.io.surveys.loading import tables_for_each, with_positions
from parert.options.fields import Option, plain
from parert.options.reading import ReadOptions
from parert.options.verbs import ONLY_COMMANDS, READ
from parert.parallel.errors import InputError, from_root
from parert.parallel.log import Log

_log = Log(__name__)

_ALSO_FOR_TABLES = ("columns", "sheet", "count_from")


def configure(
    config: AnyPath | None,
    offered: Mapping[str, Option],
    surveys: Sequence[Survey],
    options: dict[str, Any],
    comm: MPI.Intracomm,
) -> tuple[list[Survey], dict[str, Any]]:
    """Return the surveys with the file's positions, and all the options. Collective."""
    if config is None:
        return list(surveys), options
    values = from_root(comm, lambda: read_config(Path(config), {**READ, **offered}))
    for name in (*ONLY_COMMANDS, "format", "count_from"):
        if values.pop(name, None) and name not in options:
            _log.warning("%s: %s is for the command line, and has no effect here", config, name)
    reading = {name: values.pop(name) for name in READ.keys() & values.keys()}
    in_plan = bool((values | options).get("closed"))
    surveys = [
        from_root(comm, partial(_completed, survey, own, in_plan))
        for survey, own in zip(surveys, tables_for_each(reading, len(surveys)), strict=True)
    ]
    return surveys, values | options


def _completed(survey: Survey, reading: dict[str, Any], in_plan: bool) -> Survey:
    """Apply the options that the survey was not read with. Those that it was read with win."""
    lacking = {name: value for name, value in reading.items() if name not in survey.read_with}
    for name in reading.keys() - lacking.keys():
        _log.info(
            "The survey keeps the %s that it was read with: %s", name, plain(survey.read_with[name])
        )
    if "electrodes" in lacking and "remote" in survey.read_with:
        raise InputError(
            "the survey was read with remote= but without the file's electrodes, which number "
            "them anew; give both to read_survey"
        )
    kept = {name: survey.read_with[name] for name in _ALSO_FOR_TABLES if name in survey.read_with}
    hints = Hints(ReadOptions(**lacking, **kept), in_plan)
    completed = with_positions([survey], hints)
    if not kept.keys() & {"columns", "sheet"}:
        hints.check_used(f"{survey.source or 'the survey'}, which is read already")
    return replace(completed, read_with=survey.read_with | lacking)
