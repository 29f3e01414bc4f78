"""Inverting one survey, or a time-lapse series."""

from collections.abc import Mapping, Sequence
from typing import Any

from mpi4py import MPI

from parert.api.call import AnyPath, check_survey
from parert.api.configured import configure
from parert.ert.series.surveys import ListedSurvey
from parert.ert.survey.survey import Survey
from parert.options.fields import Option, takes
from parert.options.inversion import InvertOptions
from parert.options.verbs import INVERT, ONLY_COMMANDS, TIMELAPSE
from parert.parallel.errors import InputError
from parert.run.call import running
from parert.run.callback import OnStep
from parert.run.inversion import run_inversion
from parert.run.record import Invocation
from parert.run.result import Result
from parert.run.series import run_series


def _keywords(offered: Mapping[str, Option]) -> dict[str, Option]:
    return {name: one for name, one in offered.items() if name not in ONLY_COMMANDS}


@takes(_keywords(INVERT))
def invert(
    survey: Survey,
    output: AnyPath | None = None,
    *,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    quiet: bool = False,
    config: AnyPath | None = None,
    on_step: OnStep | None = None,
    **options: Any,
) -> Result:
    """Turn a survey into a model of the ground's resistivity, and of its IP if asked. Collective.

    >>> import parert
    >>> ground = parert.Ground.layered([100, 20], [2])
    >>> survey = parert.simulate(parert.make_scheme("wenner", 16), ground, noise="1%", quiet=True)
    >>> top, bottom = parert.invert(survey, quiet=True).sample([(7.5, -0.5), (7.5, -4)])
    >>> bool(80 < top < 125 and bottom < 40)
    True

    Args:
        survey: What is inverted.
        output: The folder for the result, its report and the checkpoints. Without one, no file
            is written.
        comm: The ranks that make this call.
        quiet: Print only warnings.
        config: A TOML file of options. Keywords win over it.
        on_step: Is called on every rank with the record of each step. If it returns True, the run
            ends there, and can be resumed from its folder.
        **options: Those of the command, which ``help`` lists.
    """
    check_survey(survey, "invert")
    invocation = _invocation("invert", config, on_step)
    with running(comm, quiet):
        (survey,), options = configure(config, INVERT, [survey], _in(output, options), comm)
        checked = InvertOptions.from_keywords(options)
        return run_inversion(survey, checked, comm, invocation).result(comm)


@takes(_keywords(TIMELAPSE))
def timelapse(
    surveys: Sequence[Survey],
    output: AnyPath | None = None,
    *,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    quiet: bool = False,
    config: AnyPath | None = None,
    on_step: OnStep | None = None,
    **options: Any,
) -> list[Result]:
    """Invert the first survey, and the later ones as changes from it. Collective.

    Args:
        surveys: The baseline, and then the later surveys.
        output: The folder in which each survey gets one of its own. Without it, no file is written.
        comm: The ranks that make this call.
        quiet: Print only warnings.
        config: A TOML file of options. Keywords win over it.
        on_step: Is called on every rank with the record of each step. If it returns True, the run
            ends there, and can be resumed from its folder.
        **options: Those of the command, which ``help`` lists.
    """
    if isinstance(surveys, Survey):
        raise InputError("timelapse takes a list of surveys")
    surveys = list(surveys)
    for survey in surveys:
        check_survey(survey, "timelapse")
    invocation = _invocation("timelapse", config, on_step)
    with running(comm, quiet):
        surveys, options = configure(config, TIMELAPSE, surveys, _in(output, options), comm)
        listed = list(map(ListedSurvey.of, surveys))
        return [outcome.result(comm) for outcome in run_series(listed, options, comm, invocation)]


def _invocation(command: str, config: AnyPath | None, on_step: OnStep | None) -> Invocation:
    if not (on_step is None or callable(on_step)):
        raise InputError(f"on_step takes a function of one argument, not {on_step!r}")
    return Invocation(
        settings={"command": command, "more_data": [], "config": config and str(config)},
        on_step=on_step,
    )


def _in(output: AnyPath | None, options: dict[str, Any]) -> dict[str, Any]:
    return options if output is None else options | {"output": output}
