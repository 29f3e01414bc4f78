"""What each command does: it hands its checked values to the library. All are collective.

The library is imported late, after PETSc has its options, and only as far as a command needs it.
"""

import json
from argparse import Namespace
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

from parert.options import verbs
from parert.options.inversion import InvertOptions
from parert.parallel.errors import InputError, from_root, on_root
from parert.parallel.log import Log
from parert.run.signals import note_signals

if TYPE_CHECKING:
    from parert.api.survey import Survey
    from parert.run.record import Invocation

_log = Log(__name__)


def read_surveys(arguments: Namespace, comm: MPI.Intracomm) -> "Survey":
    """Read and join the files that a command names."""
    from parert.api.read import read_survey

    return read_survey(arguments.data, *arguments.more_data, comm=comm, **_reading(arguments))


def _reading(arguments: Namespace) -> dict[str, Any]:
    return _given(arguments, {**verbs.READ, "closed": None})


def _given(arguments: Namespace, names: Mapping[str, object]) -> dict[str, Any]:
    return {name: value for name, value in arguments.options.items() if name in names}


def _invocation(arguments: Namespace, **settings: Any) -> "Invocation":
    from parert.run.record import Invocation

    settings = {"command": arguments.command} | settings
    return Invocation(words=arguments.words, started=arguments.started, settings=settings)


def _check_output(
    path: Path, arguments: Namespace, comm: MPI.Intracomm, to: str = "unified"
) -> None:
    from parert.io.atomic import check_writable
    from parert.io.surveys.suffixes import check_suffix

    check_suffix(path, to)
    on_root(comm, lambda: check_writable([path], arguments.options.get("overwrite", False)))


def _invert(arguments: Namespace, comm: MPI.Intracomm) -> None:
    from parert.run.inversion import run_inversion

    # Again, in case PETSc has put its own handlers in place.
    note_signals()
    options = InvertOptions.from_keywords(arguments.options)
    more = [str(path) for path in arguments.more_data]
    invocation = _invocation(arguments, more_data=more, config=arguments.config)
    run_inversion(read_surveys(arguments, comm), options, comm, invocation)


def _timelapse(arguments: Namespace, comm: MPI.Intracomm) -> None:
    from parert.api.read import read_survey
    from parert.io.series_inputs import listed_files
    from parert.io.surveys.loading import tables_for_each
    from parert.run.series import run_series

    note_signals()
    paths = [arguments.data, *arguments.more_data]
    readings = tables_for_each(_reading(arguments), len(paths))
    surveys = listed_files(paths, readings, partial(read_survey, comm=MPI.COMM_SELF))
    invocation = _invocation(arguments, more_data=[], config=arguments.config).without_most(paths)
    for _ in run_series(surveys, arguments.options, comm, invocation):
        pass


def _site(arguments: Namespace, comm: MPI.Intracomm) -> None:
    from parert.io.site_lines import site_lines
    from parert.run.site import run_site

    note_signals()
    lines = from_root(comm, partial(site_lines, [arguments.data, *arguments.more_data]))
    invocation = _invocation(arguments, command="invert", more_data=[], config=arguments.config)
    rows = run_site(lines, arguments.options, comm, invocation)["lines"]
    if failed := [row for row in rows if row["error"]]:
        raise InputError(
            f"{len(failed)} of {len(rows)} lines have no result. "
            f"{failed[0]['name']}: {failed[0]['error']}"
        )


def _sounding(arguments: Namespace, comm: MPI.Intracomm) -> None:
    from parert.api.sounding import sounding

    options = _given(arguments, verbs.SOUNDING | verbs.OVERWRITE)
    sounding(read_surveys(arguments, comm), arguments.output, comm=comm, **options)


def _plot(arguments: Namespace, comm: MPI.Intracomm) -> None:
    from parert.io.result import RESULT

    path = arguments.data
    is_result = from_root(comm, lambda: path.is_dir() or path.name == RESULT)
    (_plot_result if is_result else _plot_survey)(arguments, comm)


def _plot_result(arguments: Namespace, comm: MPI.Intracomm) -> None:
    from parert.export.files import KINDS
    from parert.options.plot import PlotOptions
    from parert.plot.files import plot_folder

    _refuse_others(arguments, verbs.PLOT, "is for a survey's file, and this is a result")
    if arguments.more_data:
        raise InputError("plot draws one result at a time")
    if arguments.output and arguments.output.suffix.lower()[1:] in KINDS:
        _refuse_others(arguments, {}, "is for pictures; parert export has the flags for this file")
        _export(arguments, comm)
        return
    shown = PlotOptions.from_keywords(arguments.options)
    overwrite = arguments.options.get("overwrite", False)
    on_root(comm, lambda: plot_folder(arguments.data, arguments.output, shown, overwrite))


def _plot_survey(arguments: Namespace, comm: MPI.Intracomm) -> None:
    from parert.ert.survey.notes import log_notes
    from parert.io.atomic import check_writable

    survey = read_surveys(arguments, comm)
    offered = verbs.READ | verbs.PLOT_SURVEY
    _refuse_others(arguments, offered, "is for the folder of a result, and this is a survey")
    path = arguments.output or Path(f"{arguments.data.stem}.png")
    on_root(comm, lambda: check_writable([path], arguments.options.get("overwrite", False)))
    log_notes(survey.notes)
    survey.plot(path, comm=comm, **_given(arguments, verbs.PLOT_SURVEY))
    _log.info("Wrote %s", path)


def _refuse_others(arguments: Namespace, offered: Mapping[str, object], reason: str) -> None:
    for name in arguments.options.keys() - offered.keys() - verbs.OVERWRITE.keys():
        raise InputError(f"--{name.replace('_', '-')} {reason}")


def _export(arguments: Namespace, comm: MPI.Intracomm) -> None:
    from parert.export.files import export_folder
    from parert.options.export import ExportOptions

    options = ExportOptions.from_keywords(arguments.options)
    overwrite = arguments.options.get("overwrite", False)
    on_root(comm, lambda: export_folder(arguments.data, arguments.output, options, overwrite))


def _scheme(arguments: Namespace, comm: MPI.Intracomm) -> None:
    from parert.api.survey import make_scheme
    from parert.api.write import write_survey

    scheme = make_scheme(arguments.arrays, arguments.electrodes, **_given(arguments, verbs.SCHEME))
    options = _given(arguments, verbs.COMMANDS | verbs.OVERWRITE)
    write_survey(scheme, arguments.output, to=arguments.to, comm=comm, **options)


def _design(arguments: Namespace, comm: MPI.Intracomm) -> None:
    from parert.api.design import design
    from parert.api.write import write_survey
    from parert.io.surveys.commands import INSTRUMENTS, channels_of
    from parert.io.surveys.loading import load_layout
    from parert.io.surveys.writing import check_format
    from parert.options.design import CommandOptions
    from parert.options.reading import ReadOptions

    to, commands = arguments.to, _given(arguments, verbs.COMMANDS)
    channels = channels_of(to, CommandOptions(**commands))
    if to not in INSTRUMENTS:
        commands.pop("channels", None)
    check_format(to, CommandOptions(**commands))
    _check_output(arguments.output, arguments, comm, to)
    reading = ReadOptions.from_keywords(arguments.options)
    layout = from_root(comm, partial(load_layout, arguments.data, reading))
    options: dict[str, Any] = _given(arguments, verbs.DESIGN) | {"channels": channels}
    chosen = design(layout, comm=comm, **options)
    write_survey(chosen, arguments.output, to=to, overwrite=True, comm=comm, **commands)


def _simulate(arguments: Namespace, comm: MPI.Intracomm) -> None:
    from parert.api.simulate import simulate
    from parert.api.write import write_survey
    from parert.ert.model.ground import Ground

    survey = read_surveys(arguments, comm)
    ground = arguments.model or Ground.layered(*arguments.layers)
    _check_output(arguments.output, arguments, comm)
    simulated = simulate(survey, ground, comm=comm, **_given(arguments, verbs.SIMULATE))
    write_survey(simulated, arguments.output, to="unified", overwrite=True, comm=comm)


def _info(arguments: Namespace, comm: MPI.Intracomm) -> None:
    from parert.api.describe import description

    survey, options = read_surveys(arguments, comm), _given(arguments, verbs.DESCRIBE)

    def show() -> None:
        found = description(survey, options, arguments.exact)
        print(json.dumps(found.facts, indent=2) if arguments.json else found)

    on_root(comm, show)


def _convert(arguments: Namespace, comm: MPI.Intracomm) -> None:
    from parert.api.write import write_survey

    options = _given(arguments, verbs.CONVERT | verbs.COMMANDS | verbs.OVERWRITE)
    survey = read_surveys(arguments, comm)
    write_survey(survey, arguments.output, to=arguments.to, comm=comm, **options)


def _mesh(arguments: Namespace, comm: MPI.Intracomm) -> None:
    from parert.api.mesh import make_mesh

    options = _given(arguments, verbs.MESH | verbs.OVERWRITE)
    make_mesh(read_surveys(arguments, comm), arguments.output, comm=comm, **options)


def _checkerboard(arguments: Namespace, comm: MPI.Intracomm) -> None:
    from parert.studies.paper.checkerboard import PAPER_BETA
    from parert.studies.paper.experiment import Experiment
    from parert.studies.paper.published import Case

    beta = arguments.beta or PAPER_BETA[arguments.dim]
    case = Case(arguments.dim, arguments.electrodes, beta, arguments.solver)
    experiment = Experiment(case=case, output=arguments.output, **arguments.options)
    experiment.run(comm, _invocation(arguments))


def _sweep(arguments: Namespace, comm: MPI.Intracomm) -> None:
    from parert.studies.paper.sweep import chosen_cases, run_sweep

    cases = chosen_cases(arguments.dim, arguments.electrodes, arguments.beta, arguments.solver)
    run_sweep(cases, arguments.output, comm, _invocation(arguments), **arguments.options)


def _spectrum(arguments: Namespace, comm: MPI.Intracomm) -> None:
    from parert.studies.paper.checkerboard import Checkerboard
    from parert.studies.paper.spectrum import write_spectrum

    board = Checkerboard(arguments.dim, arguments.electrodes)
    write_spectrum(board, arguments.beta, arguments.output, comm, **arguments.options)


def _scaling(arguments: Namespace, comm: MPI.Intracomm) -> None:
    from parert.cli import scaling

    scaling.run(arguments, comm)


def _doctor(arguments: Namespace, comm: MPI.Intracomm) -> None:
    from parert.cli import doctor

    doctor.run(comm)


COMMANDS: dict[str, Callable[[Namespace, MPI.Intracomm], None]] = {
    "invert": _invert,
    "timelapse": _timelapse,
    "site": _site,
    "sounding": _sounding,
    "plot": _plot,
    "export": _export,
    "scheme": _scheme,
    "design": _design,
    "simulate": _simulate,
    "info": _info,
    "convert": _convert,
    "mesh": _mesh,
    "checkerboard": _checkerboard,
    "sweep": _sweep,
    "spectrum": _spectrum,
    "scaling": _scaling,
    "doctor": _doctor,
}
