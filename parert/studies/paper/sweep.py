"""Many checkerboards, beside the paper's figures."""

import time
from dataclasses import replace
from functools import cache, partial
from itertools import groupby, product
from pathlib import Path
from typing import Any

from mpi4py import MPI

from parert.ert.inversion.plan import TooLargeError
from parert.io.atomic import write_text
from parert.io.result import RESULT, read_model
from parert.io.summary import SUMMARY, read_summary
from parert.parallel.errors import InputError, from_root, on_root
from parert.parallel.log import Log
from parert.plot.files import save_figure
from parert.run.folder import check_outputs, lock_folder
from parert.run.record import Invocation
from parert.studies.paper.checkerboard import PAPER_BETA, Checkerboard
from parert.studies.paper.comparison import comparison_table
from parert.studies.paper.experiment import Experiment
from parert.studies.paper.published import PUBLISHED, Case
from parert.studies.paper.recovered import Recovered

_log = Log(__name__)


def run_sweep(
    cases: list[Case], output: Path, comm: MPI.Intracomm, invocation: Invocation, **job: Any
) -> None:
    """Run the cases that the folder lacks, then tabulate and draw all that it holds. Collective.

    ``job`` holds the further keywords of ``Experiment``.
    """
    boards = {case[:2]: Checkerboard(*case[:2]) for case in cases}
    for size, same_size in groupby(cases, key=lambda case: case[:2]):
        data = cache(partial(boards[size].simulate, comm, job.get("groups")))
        for case in same_size:
            folder = output / case.name
            if not job.get("overwrite") and from_root(comm, (folder / SUMMARY).exists):
                _log.info("%s: kept from an earlier run", case.name)
                continue
            _log.info("%s:", case.name)
            check_outputs(comm, folder, overwrite=True)
            experiment = Experiment(case=case, output=folder, **job)
            now = replace(invocation, started=time.perf_counter())
            try:
                with lock_folder(comm, folder):
                    experiment.invert(comm, now, boards[size], data)
            except TooLargeError as error:
                _log.warning("%s is left out: %s", case.name, error)
    on_root(comm, lambda: _report(output))


def chosen_cases(
    dim: int | None, counts: list[int] | None, betas: list[float] | None, solvers: list[str] | None
) -> list[Case]:
    """Return the paper's cases that match the flags; a flag may also name what it never ran."""
    if dim is None and (counts or betas):
        raise InputError("--electrodes and --beta need --dim")
    dimensions = [dim] if dim else [2, 3]
    cases = set()
    for dimension in dimensions:
        known = [case for case in PUBLISHED if case.dimension == dimension]
        for electrodes in counts or {case.electrodes for case in known}:
            here = [case for case in known if case.electrodes == electrodes] or [
                Case(dimension, electrodes, PAPER_BETA[dimension], "woodbury")
            ]
            for case in here:
                choices = product(betas or [case.beta], solvers or [case.solver])
                cases |= {Case(dimension, electrodes, *choice) for choice in choices}
    return sorted(cases, key=_order)


def _order(case: Case) -> tuple[int, int, float, bool, str]:
    return case.dimension, case.electrodes, -case.beta, case.solver != "woodbury", case.solver


def _report(folder: Path) -> None:
    # Imported late: only rank 0 draws, and Matplotlib is large.
    from parert.studies.paper.model_figure import recovered_figure
    from parert.studies.paper.solver_figures import timing_figure

    summaries: dict[Case, dict[str, Any]] = {}
    for path in folder.glob(f"[23]d-*/{SUMMARY}"):
        summary = read_summary(path.parent)
        flags = (summary["settings"][name] for name in ("dim", "electrodes", "beta", "solver"))
        summaries[Case(*flags)] = summary
    if not summaries:
        raise InputError("none of these runs fits into the memory")
    summaries = {case: summaries[case] for case in sorted(summaries, key=_order)}
    table = comparison_table(summaries)
    print(table)
    write_text(folder / "table.md", table + "\n")
    save_figure(timing_figure(summaries), folder / "time.png")
    for dimension in {case.dimension for case in summaries}:
        # Every solver finds the same model, so one of them is drawn.
        drawn = [next(same) for _, same in groupby(summaries, key=lambda case: case[:3])]
        models = [
            Recovered.of(
                MPI.COMM_SELF,
                Checkerboard(*case[:2]),
                case.beta,
                *read_model(folder / case.name / RESULT),
            )
            for case in drawn
            if case.dimension == dimension
        ]
        save_figure(recovered_figure(models), folder / f"models{dimension}d.png")
    _log.info("Wrote the table and the pictures to %s", folder)
