"""The commands and their flags."""

import argparse
import re
from collections.abc import Callable, Mapping
from itertools import groupby
from pathlib import Path
from typing import Any, NoReturn

from parert import __version__
from parert.io.config import read_config
from parert.options import kinds, verbs
from parert.options.fields import Option
from parert.options.inversion import CHECKERBOARD_SOLVERS
from parert.parallel.errors import InputError

_PETSC_OPTION = re.compile(r"-[A-Za-z]\w+")
_NEGATIVE_NUMBER = re.compile(r"-[\d.]")
_INSTRUMENTS = "syscal", "abem", "agi", "ohmpi"
_COMMAND_FILE = f"a command file: {', '.join(_INSTRUMENTS)}"
_JOB = {name: verbs.INVERT[name] for name in ("groups", "memory", "overwrite")}
_OFFERED: dict[str, Mapping[str, Option]] = {
    "invert": verbs.READ | verbs.INVERT,
    "timelapse": verbs.READ | verbs.TIMELAPSE,
    "site": verbs.READ | verbs.SITE,
    "sounding": verbs.READ | verbs.SOUNDING | verbs.OVERWRITE,
    "plot": verbs.PLOT | verbs.READ | verbs.PLOT_SURVEY | verbs.OVERWRITE,
    "export": verbs.EXPORT | verbs.OVERWRITE,
    "design": verbs.READ | verbs.DESIGN | verbs.COMMANDS | verbs.OVERWRITE,
    "scheme": verbs.SCHEME | verbs.COMMANDS | verbs.OVERWRITE,
    "simulate": verbs.READ | verbs.SIMULATE | verbs.OVERWRITE,
    "info": verbs.READ | verbs.DESCRIBE,
    "convert": verbs.READ | verbs.CONVERT | verbs.COMMANDS | verbs.OVERWRITE,
    "mesh": verbs.READ | verbs.MESH | verbs.OVERWRITE,
    "checkerboard": _JOB,
    "sweep": _JOB,
    "spectrum": verbs.OVERWRITE,
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **keywords: Any) -> None:
        # An abbreviation that works today would break with the next flag.
        super().__init__(allow_abbrev=False, **keywords)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def split_petsc_options(words: list[str]) -> tuple[list[str], list[str]]:
    """Separate our words from PETSc's: those with one dash and a long name, and their values."""
    ours: list[str] = []
    theirs: list[str] = []
    expects_value = False
    for word in words:
        is_option = bool(_PETSC_OPTION.fullmatch(word))
        is_value = expects_value and (not word.startswith("-") or _NEGATIVE_NUMBER.match(word))
        (theirs if is_option or is_value else ours).append(word)
        expects_value = is_option
    return ours, theirs


def parse_words(words: list[str]) -> argparse.Namespace | None:
    """Return the arguments, or None if help was asked for and given.

    Their ``options`` are the checked values of the options that were given, by name, and their
    ``petsc_options`` the words for PETSc.
    """
    parser, commands = _parsers()
    command = commands.get(words[0]) if words else None
    petsc_options: list[str] = []
    # A study hands PETSc's options on to its runs, and the doctor starts PETSc by itself.
    if command and words[0] in _OFFERED:
        _refuse_single_dashes(words, command)
        words, petsc_options = split_petsc_options(words)
    try:
        arguments = parser.parse_args(words)
    except SystemExit:
        return None
    offered, found = _OFFERED.get(arguments.command, {}), vars(arguments)
    options = {name: offered[name].check(found.pop(name)) for name in offered if name in found}
    if found.get("config"):
        options = read_config(arguments.config, offered) | options
    if command and "output" in offered and "output" not in options:
        command.error("the following arguments are required: -o/--output")
    arguments.options, arguments.petsc_options = options, petsc_options
    return arguments


def _refuse_single_dashes(words: list[str], command: argparse.ArgumentParser) -> None:
    """Refuse a flag of ours that has lost a dash: PETSc would take it, and do nothing with it."""
    flags = set(re.findall(r"--[\w-]+", command.format_usage()))
    for word in words[: words.index("--")] if "--" in words else words:
        flag = "-" + word.partition("=")[0].replace("_", "-")
        if word.startswith("-") and flag in flags:
            command.error(f"{word} has one dash, as PETSc's options do; write {flag}")


def _parsers() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    parser = _Parser(
        prog="parert",
        description="Parallel inversion of electrical resistivity tomography.",
        epilog="All but scaling, which starts its own runs, also run under mpiexec and srun. "
        "PETSc's options, such as -log_view, may follow a command's own.",
    )
    parser.add_argument("--version", action="version", version=f"parert {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, purpose, add_arguments in (
        ("invert", "turn a survey into a resistivity model", _invert_arguments),
        ("timelapse", "invert a series as changes from its first", _timelapse_arguments),
        ("site", "invert several lines, and report them together", _site_arguments),
        ("sounding", "turn soundings into layers", _sounding_arguments),
        ("plot", "draw a survey or a result, or write a report", _plot_arguments),
        ("export", "write a model for other programs", _export_arguments),
        ("scheme", "lay out electrodes and readings", _scheme_arguments),
        ("design", "choose the best readings within a budget", _design_arguments),
        ("simulate", "compute a survey's readings on a model", _simulate_arguments),
        ("info", "describe a survey file", _info_arguments),
        ("convert", "write a survey in another format", _convert_arguments),
        ("mesh", "build a survey's mesh ahead of the job", _mesh_arguments),
        ("checkerboard", "run an experiment of the paper", _checkerboard_arguments),
        ("sweep", "run the paper's experiments, and compare", _sweep_arguments),
        ("spectrum", "eigenvalues of the preconditioned step", _experiment_arguments),
        ("scaling", "run a command on more and more ranks", _scaling_arguments),
        ("doctor", "check this installation, and compile its kernels", lambda command: None),
    ):
        command = commands.add_parser(name, help=purpose)
        add_arguments(command)
        _add_options(command, _OFFERED.get(name, {}))
    return parser, dict(commands.choices)


def _add_options(parser: argparse.ArgumentParser, offered: Mapping[str, Option]) -> None:
    for title, options in groupby(offered.values(), key=lambda defined: defined.title):
        add = parser.add_argument_group(title).add_argument
        for defined in options:
            flags = ["-o", defined.flag] if defined.name == "output" else [defined.flag]
            text = defined.help.replace("%", "%%")
            if defined.is_switch:
                add(*flags, action="store_true", default=argparse.SUPPRESS, help=text)
                continue
            has_default = isinstance(defined.default, str | int | float)
            add(
                *flags,
                # A repeated flag's values are checked together, afterwards.
                type=str if defined.repeatable else _typed(defined.kind),
                action="append" if defined.repeatable else "store",
                default=argparse.SUPPRESS,
                metavar=defined.example,
                help=f"{text} Default: {defined.default}." if has_default else text,
            )


def _typed(kind: Callable[[str], Any]) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        try:
            return kind(text)
        except InputError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return convert


def _add_files(
    parser: argparse.ArgumentParser,
    name: str = "DATA",
    first: str = "a survey, in any known format",
    more: str = "further files, joined with it",
) -> None:
    parser.add_argument("data", type=Path, metavar=name, help=first)
    parser.add_argument("more_data", type=Path, nargs="*", metavar="MORE", help=more)


def _add_output(parser: argparse.ArgumentParser, name: str = "DIR") -> None:
    what = "the folder for the results" if name == "DIR" else "the file to write"
    parser.add_argument("-o", "--output", type=Path, required=True, metavar=name, help=what)


def _add_run_arguments(parser: argparse.ArgumentParser) -> None:
    text = "start so many processes on this machine (default: as many cores as pay)"
    parser.add_argument("--ranks", type=_typed(kinds.count), metavar="N", help=text)
    text = "a TOML file of options; the command line wins"
    parser.add_argument("--config", type=Path, metavar="F", help=text)


def _invert_arguments(parser: argparse.ArgumentParser) -> None:
    _add_files(parser)
    _add_run_arguments(parser)


def _timelapse_arguments(parser: argparse.ArgumentParser) -> None:
    _add_files(parser, more="the later surveys")
    _add_run_arguments(parser)


def _site_arguments(parser: argparse.ArgumentParser) -> None:
    _add_files(
        parser, first="a line's survey, or a TOML file that lists lines", more="further ones"
    )
    _add_run_arguments(parser)


def _sounding_arguments(parser: argparse.ArgumentParser) -> None:
    _add_files(parser, first="readings about one centre, or a table of soundings by station")
    _add_output(parser)


def _plot_arguments(parser: argparse.ArgumentParser) -> None:
    _add_files(parser, "DIR|SURVEY", "the folder of an inversion, or a survey in any known format")
    text = (
        ".png, .pdf or .svg, or .html for a result's report (default: DIR/QUANTITY.png, or here "
        "SURVEY.png)"
    )
    parser.add_argument("-o", "--output", type=Path, metavar="F", help=text)


def _export_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "data", type=Path, metavar="DIR", help="the folder of a result, series or site"
    )
    text = (
        ".csv, .xyz, .vtu, or .tif or .grd for a regular grid; a boundary also .dxf or .geojson; "
        "a series .nc"
    )
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="F", help=text)


def _scheme_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    names = "wenner, schlumberger, dipole-dipole, pole-dipole, pole-pole or gradient"
    add("arrays", nargs="+", metavar="ARRAY", help=names)
    where = "on a line or in each hole; or 12x10 for a grid"
    add("--electrodes", required=True, metavar="N", help=where)
    _add_plan_output(parser)


def _design_arguments(parser: argparse.ArgumentParser) -> None:
    text = "any survey on the electrodes, or a table of their positions"
    parser.add_argument("data", type=Path, metavar="LAYOUT", help=text)
    _add_plan_output(parser)


def _add_plan_output(parser: argparse.ArgumentParser) -> None:
    _add_output(parser, "OUT.shm")
    text = f"unified (the default), or {_COMMAND_FILE}"
    choices = "unified", *_INSTRUMENTS
    parser.add_argument("--to", choices=choices, default="unified", metavar="FORMAT", help=text)


def _simulate_arguments(parser: argparse.ArgumentParser) -> None:
    _add_files(parser, "SURVEY")
    _add_output(parser, "OUT.ohm")
    model = parser.add_mutually_exclusive_group()
    model.add_argument(
        "--layers",
        type=_typed(kinds.layers),
        default="100",
        metavar="100:5,10",
        help="100 ohm m for 5 m, over 10 ohm m (default: 100 throughout)",
    )
    model.add_argument("--model", type=Path, metavar="F", help="bodies in TOML, or a result")


def _mesh_arguments(parser: argparse.ArgumentParser) -> None:
    _add_files(parser)
    _add_output(parser, "MESH.h5")


def _info_arguments(parser: argparse.ArgumentParser) -> None:
    _add_files(parser)
    add = parser.add_argument
    add("--json", action="store_true", help="print JSON")
    add("--exact", action="store_true", help="judge signs and factors on the mesh, as invert does")


def _convert_arguments(parser: argparse.ArgumentParser) -> None:
    _add_files(parser)
    add = parser.add_argument
    add("output", type=Path, metavar="OUT", help="the file to write")
    text = f"unified, res2dinv, e4d (the default for .srv), or {_COMMAND_FILE}"
    add("--to", metavar="FORMAT", help=text)


def _experiment_arguments(parser: argparse.ArgumentParser) -> None:
    add, count = parser.add_argument, _typed(kinds.count)
    add("--dim", type=int, choices=[2, 3], required=True, help="a line, or a grid")
    add("--electrodes", type=count, required=True, metavar="N", help="in all, as 17 or 81")
    add("--beta", type=_typed(kinds.positive), metavar="B", help="default: 0.1 in 2D, 1e5 in 3D")
    _add_output(parser)


def _checkerboard_arguments(parser: argparse.ArgumentParser) -> None:
    _experiment_arguments(parser)
    add = parser.add_argument
    add(
        "--solver",
        choices=("auto", *CHECKERBOARD_SOLVERS),
        default="woodbury",
        help="default: woodbury",
    )


def _sweep_arguments(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "Without flags, every run of the paper. Runs that the folder holds already are kept, "
        "and those too large for the memory are left out with a note."
    )
    add, usual = parser.add_argument, "default: the paper's"
    add("--dim", type=int, choices=[2, 3], help="default: both")
    add("--electrodes", type=_typed(kinds.count), nargs="+", metavar="N", help=usual)
    add("--beta", type=_typed(kinds.positive), nargs="+", metavar="B", help=usual)
    add("--solver", choices=CHECKERBOARD_SOLVERS, nargs="+", help=usual)
    _add_output(parser)


def _scaling_arguments(parser: argparse.ArgumentParser) -> None:
    studies = parser.add_subparsers(dest="study", required=True, metavar="STUDY")
    strong = studies.add_parser("strong", help="the same command on each number of ranks")
    weak = studies.add_parser("weak", help="a larger problem on each")
    report = studies.add_parser("report", help="tabulate and plot the runs that have finished")
    for study in (strong, weak, report):
        _add_output(study)
    count, command = _typed(kinds.count), _typed(kinds.command)
    for add in (strong.add_argument, weak.add_argument):
        add("run", nargs="+", metavar="WORD", help="after --: invert or checkerboard, with flags")
        add("--ranks", type=count, nargs="+", required=True, metavar="P", help="as 1 2 4")
        add(
            "--launcher",
            type=command,
            metavar="COMMAND",
            help="it gets -n P (default: mpiexec, or with --sbatch that of site.sh)",
        )
        add(
            "--sbatch",
            type=command,
            metavar="COMMAND",
            help="submit each run as a job with this, as 'sbatch --time=30 --exclusive'",
        )
        add("--overwrite", action="store_true", help="replace finished runs")
    weak.add_argument(
        "--each", nargs="+", required=True, metavar="VALUE", help="what stands for {} in each run"
    )
