"""The commands and their flags."""

import argparse
import re
from pathlib import Path
from typing import NoReturn

from mpi4py import MPI

from parert import __version__
from parert.cli import values
from parert.cli.inversion_flags import model_flags, run_flags
from parert.cli.survey_flags import JOINED, mesh_flags, quality_flags, site_flags, survey_flags
from parert.io.text.toml import read_toml
from parert.parallel.errors import InputError, from_root
from parert.plot.quantities import QUANTITIES

_SOLVERS = ["auto", "woodbury", "compressed", "laplace", "direct"]
_PETSC_OPTION = re.compile(r"-[A-Za-z]\w+")
_NEGATIVE_NUMBER = re.compile(r"-[\d.]")


class _Parser(argparse.ArgumentParser):
    def __init__(self, **keywords: object) -> None:
        # An abbreviation that works today would break with the next flag.
        super().__init__(allow_abbrev=False, **keywords)  # type: ignore[arg-type]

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


def parse(words: list[str], comm: MPI.Intracomm) -> argparse.Namespace | None:
    """Return the arguments, or None if help was asked for and given. Collective."""
    return from_root(comm, lambda: _parse(words))


def _parse(words: list[str]) -> argparse.Namespace | None:
    parser = _Parser(
        prog="parert",
        description="Parallel inversion of electrical resistivity tomography.",
        epilog="All but scaling, which starts its own runs, also run under mpiexec and srun. "
        "PETSc's options, such as -log_view, may follow a command's own.",
    )
    parser.add_argument("--version", action="version", version=f"parert {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    invert = commands.add_parser("invert", help="turn a survey into a resistivity model")
    _invert_flags(invert)
    invert.add_argument(
        "--baseline", type=Path, metavar="DIR", help="invert the ratio to this result's survey"
    )
    timelapse = commands.add_parser("timelapse", help="invert a series as ratios to its first")
    _invert_flags(timelapse, "the later surveys")
    timelapse.add_argument(
        "--ratio-error",
        type=values.positive_fraction,
        metavar="1%",
        help="the error of the ratios (default: that of the readings)",
    )
    _plot_flags(commands.add_parser("plot", help="draw a result, or write its report"))
    _simulate_flags(commands.add_parser("simulate", help="compute a survey's readings on a model"))
    _info_flags(commands.add_parser("info", help="describe a survey file"))
    _convert_flags(commands.add_parser("convert", help="write a survey in another format"))
    _mesh_flags(commands.add_parser("mesh", help="build a survey's mesh ahead of the job"))
    _checkerboard_flags(commands.add_parser("checkerboard", help="run an experiment of the paper"))
    _sweep_flags(commands.add_parser("sweep", help="run the paper's experiments, and compare"))
    _spectrum_flags(commands.add_parser("spectrum", help="eigenvalues of the preconditioned step"))
    _scaling_flags(commands.add_parser("scaling", help="run a command on more and more ranks"))
    commands.add_parser("doctor", help="check this installation")
    try:
        arguments = parser.parse_args(words)
        inverting = {"invert": invert, "timelapse": timelapse}.get(arguments.command)
        if inverting and arguments.config:
            inverting.set_defaults(**_configured(inverting, arguments.config))
            arguments = parser.parse_args(words)
    except SystemExit:
        return None
    if inverting and arguments.output is None:
        inverting.error("the following arguments are required: -o/--output")
    return arguments


def _invert_flags(parser: argparse.ArgumentParser, more: str = JOINED) -> None:
    survey_flags(parser, "DATA", more)
    site_flags(parser)
    mesh_flags(parser)
    quality_flags(parser)
    model_flags(parser)
    add = parser.add_argument
    add("-o", "--output", type=Path, metavar="DIR", help="the folder for the results")
    add("--config", type=Path, metavar="F", help="a TOML file of flags; the command line wins")
    add("--solver", choices=_SOLVERS, default="auto", help="of each step")
    run_flags(parser)
    _memory_flag(parser)
    _cell_size_flag(parser)
    _job_flags(parser)


def _plot_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("result", type=Path, metavar="DIR", help="the folder of an inversion")
    add(
        "-o",
        "--output",
        type=Path,
        metavar="F",
        help=".png, .pdf or .svg, or .html for the report (default: DIR/QUANTITY.png)",
    )
    add("--show", choices=QUANTITIES, default="resistivity", help="default: resistivity")
    add("--limits", type=values.limits, metavar="LOW,HIGH", help="the ends of the colour scale")
    add("--depths", type=values.depths, metavar="1,2.5", help="of a volume's slices, in m")
    add("--no-fade", action="store_true", help="show also where the data say little")
    add("--overwrite", action="store_true", help="replace an earlier file")


def _simulate_flags(parser: argparse.ArgumentParser) -> None:
    survey_flags(parser, "SURVEY")
    site_flags(parser, droppable=False)
    add = parser.add_argument
    add("-o", "--output", type=Path, required=True, metavar="OUT.ohm", help="the file to write")
    model = parser.add_mutually_exclusive_group()
    model.add_argument(
        "--layers",
        type=values.layers,
        default="100",
        metavar="100:5,10",
        help="100 ohm m for 5 m, over 10 ohm m (default: 100 throughout)",
    )
    model.add_argument("--model", type=Path, metavar="F", help="bodies in TOML, or a result.h5")
    add("--noise", type=values.fraction, default=0.0, metavar="3%", help="Gaussian (default 0)")
    add("--seed", type=values.natural, default=0, help="of the noise (default 0)")
    _cell_size_flag(parser)
    _job_flags(parser)


def _mesh_flags(parser: argparse.ArgumentParser) -> None:
    survey_flags(parser, "DATA")
    site_flags(parser)
    add = parser.add_argument
    add("-o", "--output", type=Path, required=True, metavar="MESH.h5", help="the file to write")
    _cell_size_flag(parser)
    add("--overwrite", action="store_true", help="replace an earlier mesh")


def _info_flags(parser: argparse.ArgumentParser) -> None:
    survey_flags(parser, "DATA")
    site_flags(parser)
    mesh_flags(parser)
    quality_flags(parser)
    add = parser.add_argument
    add("--json", action="store_true", help="print JSON")
    add("--exact", action="store_true", help="judge signs and factors on the mesh, as invert does")
    _cell_size_flag(parser)


def _convert_flags(parser: argparse.ArgumentParser) -> None:
    survey_flags(parser, "DATA")
    add = parser.add_argument
    add("output", type=Path, metavar="OUT", help="the file to write")
    add(
        "--to",
        choices=["unified", "res2dinv", "e4d"],
        help="the format (default: e4d for a name in .srv, else unified)",
    )
    add("--overwrite", action="store_true", help="replace an earlier file")


def _checkerboard_flags(parser: argparse.ArgumentParser) -> None:
    _experiment_flags(parser)
    parser.add_argument("--solver", choices=_SOLVERS, default="woodbury", help="default: woodbury")
    _memory_flag(parser)
    _job_flags(parser)


def _spectrum_flags(parser: argparse.ArgumentParser) -> None:
    _experiment_flags(parser)
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier result")


def _experiment_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--dim", type=int, choices=[2, 3], required=True, help="a line, or a grid")
    add("--electrodes", type=values.count, required=True, metavar="N", help="in all, as 17 or 81")
    add("--beta", type=values.positive, metavar="B", help="default: 0.1 in 2D, 1e5 in 3D")
    add(
        "-o", "--output", type=Path, required=True, metavar="DIR", help="the folder for the results"
    )


def _sweep_flags(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "Without flags, every run of the paper. Runs that the folder holds already are kept, "
        "and those too large for the memory are left out with a note."
    )
    add = parser.add_argument
    add("--dim", type=int, choices=[2, 3], help="default: both")
    add("--electrodes", type=values.count, nargs="+", metavar="N", help="default: the paper's")
    add("--beta", type=values.positive, nargs="+", metavar="B", help="default: the paper's")
    add("--solver", choices=_SOLVERS[1:], nargs="+", help="default: the paper's")
    add(
        "-o", "--output", type=Path, required=True, metavar="DIR", help="the folder for the results"
    )
    _memory_flag(parser)
    _job_flags(parser)


def _scaling_flags(parser: argparse.ArgumentParser) -> None:
    studies = parser.add_subparsers(dest="study", required=True, metavar="STUDY")
    strong = studies.add_parser("strong", help="the same command on each number of ranks")
    weak = studies.add_parser("weak", help="a larger problem on each")
    report = studies.add_parser("report", help="tabulate and plot the runs that have finished")
    for study in (strong, weak, report):
        study.add_argument(
            "-o", "--output", type=Path, required=True, metavar="DIR", help="the study's folder"
        )
    for add in (strong.add_argument, weak.add_argument):
        add("run", nargs="+", metavar="WORD", help="after --: invert or checkerboard, with flags")
        add("--ranks", type=values.count, nargs="+", required=True, metavar="P", help="as 1 2 4")
        add(
            "--launcher",
            type=values.command,
            metavar="COMMAND",
            help="it gets -n P (default: mpiexec, or srun with --sbatch)",
        )
        add(
            "--sbatch",
            type=values.command,
            metavar="COMMAND",
            help="submit each run as a job with this, as 'sbatch --time=30 --exclusive'",
        )
        add("--overwrite", action="store_true", help="replace finished runs")
    weak.add_argument(
        "--each", nargs="+", required=True, metavar="VALUE", help="what stands for {} in each run"
    )


def _memory_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--memory",
        type=values.memory,
        metavar="8G",
        help="for all ranks together (default: what the machine, its cgroup and SLURM allow)",
    )


def _cell_size_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--cell-size",
        type=values.positive,
        metavar="METRES",
        help="of the cells at the electrodes (default: from their spacing)",
    )


def _job_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--groups", type=values.count, metavar="G", help="of ranks, each with a copy of the mesh")
    add("--overwrite", action="store_true", help="replace an earlier result")


def _configured(parser: argparse.ArgumentParser, path: Path) -> dict[str, object]:
    """Return a TOML file's keys as the values of their flags; its paths start from its folder."""
    known = vars(parser.parse_args(["data"])).keys() - {"data", "more_data", "config"}
    settings: dict[str, object] = {}
    for key, value in read_toml(path).items():
        name = key.replace("-", "_")
        if name not in known:
            raise InputError(
                f"{path}: unknown key {key!r}; the keys are {', '.join(sorted(known))}"
            )
        if isinstance(value, list | dict):
            raise InputError(f"{path}: {key} takes a single value")
        flag = "--" + name.replace("_", "-")
        try:
            parsed = parser.parse_args(
                ["data", flag if isinstance(value, bool) else f"{flag}={value}"]
            )
        except InputError as error:
            raise InputError(f"{path}: {error}") from error
        setting = value if isinstance(value, bool) else getattr(parsed, name)
        settings[name] = path.parent / setting if isinstance(setting, Path) else setting
    return settings
