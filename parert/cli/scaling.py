"""``parert scaling``: one command on several numbers of ranks, and how it scaled."""

import sys
from argparse import Namespace
from pathlib import Path

from mpi4py import MPI

from parert.cli.parser import parse_words
from parert.io.atomic import write_text
from parert.io.lock import locked
from parert.io.summary import SUMMARY, read_summary
from parert.linalg.kernel_cache import COMPILING
from parert.parallel.errors import InputError, SolveError, on_root
from parert.parallel.log import Log
from parert.plot.files import save_figure
from parert.studies.scaling.launch import job_script, run_logged, submit, with_ranks
from parert.studies.scaling.study import (
    Study,
    figures,
    read_study,
    run_folder,
    scaling_table,
    write_study,
)

_log = Log(__name__)

_PLACEHOLDER = "{}"
_PARERT = [sys.executable, "-m", "parert"]
# It leaves the kernels compiled. Any fault that it finds, a run will find too.
_WARM_UP = [*_PARERT, "doctor"]


def run(arguments: Namespace, comm: MPI.Intracomm) -> None:
    """Run or submit the runs that a study's folder lacks, and report on those that it holds."""
    folder = arguments.output
    if arguments.study == "report":
        on_root(comm, lambda: _report(folder))
        return
    if comm.size > 1:
        raise InputError("a study starts its own runs: call it without mpiexec or srun")
    study = _planned(arguments)
    with locked(folder):
        missing = _missing_runs(folder, study, arguments.overwrite)
        commands = {ranks: [*_PARERT, *_words(study, ranks, folder)] for ranks in missing}
        if arguments.sbatch and commands:
            _submit(arguments.sbatch, arguments.launcher, folder, commands)
            return
        if commands:
            _run_in_turn(arguments.launcher or ["mpiexec"], folder, commands)
        _report(folder)


def _run_in_turn(launcher: list[str], folder: Path, commands: dict[int, list[str]]) -> None:
    _log.info("Warming up, untimed: the first time, this compiles the kernels")
    run_logged([*with_ranks(launcher, 1), *_WARM_UP], folder / "warm-up.log")
    for ranks, command in commands.items():
        _log.info("Running on %d rank(s)", ranks)
        log = _log_of(folder, ranks)
        if status := run_logged([*with_ranks(launcher, ranks), *command], log):
            lines = log.read_text(errors="replace").splitlines()
            said = [line for line in lines if line.startswith("parert:")]
            kind = InputError if status == 2 else SolveError
            raise kind(" ".join([f"the run on {ranks} rank(s) failed; see {log}.", *said[:1]]))


def _log_of(folder: Path, ranks: int) -> Path:
    return run_folder(folder, ranks).with_suffix(".log")


def _planned(arguments: Namespace) -> Study:
    """Return the study of these flags, if each of its runs is a valid command."""
    ranks, words = arguments.ranks, arguments.run
    if len(set(ranks)) < len(ranks):
        raise InputError("--ranks names a number twice")
    runs = dict.fromkeys(ranks, words)
    if arguments.study == "weak":
        if len(arguments.each) != len(ranks) or not any(_PLACEHOLDER in word for word in words):
            raise InputError(
                f"a weak study needs as many values of --each as of --ranks, and {_PLACEHOLDER} "
                "in its command where they go"
            )
        runs = {
            count: [word.replace(_PLACEHOLDER, value) for word in words]
            for count, value in zip(ranks, arguments.each, strict=True)
        }
    if words[0] not in ("invert", "checkerboard"):
        raise InputError(f"a study runs invert or checkerboard, not {words[0]!r}")
    for command in runs.values():
        parsed = vars(parse_words([command[0], "-o", "unset", *command[1:]]) or Namespace())
        parsed |= parsed.get("options", {})
        if parsed.get("output") != Path("unset") or parsed.get("resume") or parsed.get("dry_run"):
            raise InputError("the command of a study takes no -o, --resume, --dry-run or --help")
    return Study(arguments.study, runs)


def _missing_runs(folder: Path, study: Study, overwrite: bool) -> list[int]:
    """Record the study in its folder, and return the rank counts that have no result there."""
    earlier = read_study(folder)
    done = {
        ranks
        for ranks in {*study.runs, *(earlier.runs if earlier else ())}
        if (run_folder(folder, ranks) / SUMMARY).exists()
    }
    if overwrite:
        # So that an old result cannot pass for that of a run which then fails.
        for ranks in done & study.runs.keys():
            (run_folder(folder, ranks) / SUMMARY).unlink()
        done = set()
    elif done:
        if not (earlier and done <= earlier.runs.keys() and earlier.agrees_with(study)):
            raise InputError(
                f"{folder} holds runs of another study; choose another output, or add --overwrite"
            )
        _log.info("Kept from earlier: the runs on %s rank(s)", ", ".join(map(str, sorted(done))))
        study = Study(study.kind, {ranks: earlier.runs[ranks] for ranks in done} | study.runs)
    write_study(folder, study)
    return sorted(study.runs.keys() - done)


def _words(study: Study, ranks: int, folder: Path) -> list[str]:
    # A run that was cut short starts again: its time would be that of a part.
    name, *flags = study.runs[ranks]
    return [name, "--overwrite", f"--output={run_folder(folder, ranks)}", *flags]


def _submit(
    sbatch: list[str], launcher: list[str] | None, folder: Path, commands: dict[int, list[str]]
) -> None:
    jobs = []
    for ranks, command in commands.items():
        # Each job warms up for itself, since kernels are compiled for the processor of its nodes.
        script = job_script([(1, _WARM_UP), (ranks, command)], launcher)
        jobs.append(submit([*sbatch, f"--ntasks={ranks}"], script, _log_of(folder, ranks)))
        _log.info("Job %s runs on %d rank(s)", jobs[-1], ranks)
    after = ["--ntasks=1", f"--dependency=afterany:{':'.join(jobs)}"]
    report = job_script([(1, [*_PARERT, "scaling", "report", f"--output={folder}"])], launcher)
    job = submit([*sbatch, *after], report, folder / "report.log")
    _log.info("Job %s then writes the table and the plots to %s", job, folder)


def _report(folder: Path) -> None:
    # Imported late: Matplotlib is large, and would take memory from the runs.
    from parert.studies.scaling.figure import scaling_figure

    if not (study := read_study(folder)):
        raise InputError(f"{folder} holds no scaling study")
    summaries = []
    for ranks in sorted(study.runs):
        if not (run_folder(folder, ranks) / SUMMARY).exists():
            _log.warning("The run on %d rank(s) has not finished, and is left out", ranks)
            continue
        summaries.append(read_summary(run_folder(folder, ranks)))
        if summaries[-1]["ranks"] != ranks:
            raise InputError(
                f"the run for {ranks} ranks had {summaries[-1]['ranks']}: the launcher does not "
                "match this MPI; try it on parert doctor"
            )
        log = _log_of(folder, ranks)
        if log.exists() and COMPILING in log.read_text(errors="replace"):
            _log.warning("The time on %d rank(s) includes compiling kernels: see %s", ranks, log)
    if not summaries:
        raise InputError(f"no run of {folder} has finished")
    runs = figures(summaries)
    table = scaling_table(runs)
    print(table)
    write_text(folder / "table.md", table + "\n")
    save_figure(scaling_figure(runs, f"{study.kind.capitalize()} scaling"), folder / "scaling.png")
    _log.info("Wrote the table and the plots to %s", folder)
