"""Measure the speed-up on two ranks, and what more ranks than cores do to iterations and memory."""

import argparse
from pathlib import Path
from statistics import median

from measure import (
    TO_TARGET,
    fastest,
    iterations,
    phase_seconds,
    python_mib,
    summary_of,
    table,
    warm_up,
)

BOARD = ["checkerboard", "--dim", 3, "--electrodes", 169, "--solver"]
SOLVERS = ["compressed", "woodbury"]
SURVEY = "gimli-huebner2017-000.dat"


def study(words: list[object], counts: list[int], repeats: int) -> list[dict[str, object]]:
    """Run a command on each number of ranks in turn, and compare the fastest runs."""
    rounds = [{ranks: summary_of(*words, ranks=ranks) for ranks in counts} for _ in range(repeats)]
    runs = fastest(rounds)
    first = runs[counts[0]]
    base = python_mib()
    return [
        {
            "ranks": ranks,
            "groups": run["settings"]["groups"],
            "seconds": ", ".join(f"{one[ranks]['seconds']:.1f}" for one in rounds),
            "speed-up": f"{first['seconds'] / run['seconds']:.2f}",
            "of the steps alone": f"{step_seconds(first) / step_seconds(run):.2f}",
            "iterations": iterations(run),
            "arrays, median rank (MiB)": f"{median(run['peak_memory_mib_by_rank']) - base:.0f}",
            "arrays, largest rank": f"{max(run['peak_memory_mib_by_rank']) - base:.0f}",
        }
        for ranks, run in runs.items()
    ]


def step_seconds(summary: dict) -> float:
    """Return the time of the Gauss-Newton steps: all but start-up, meshing and output."""
    return sum(phase_seconds(summary, phase) for phase in ("forward", "jacobian", "solve"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of the surveys")
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2, 4, 8, 16])
    parser.add_argument(
        "--only",
        nargs="+",
        choices=["survey", *SOLVERS],
        help="the survey, or the checkerboard with one of these solvers (default: all)",
    )
    parser.add_argument("--repeats", type=int, default=1)
    arguments = parser.parse_args()
    warm_up()
    work = {"survey": ["invert", arguments.data / SURVEY, *TO_TARGET]}
    work |= {solver: [*BOARD, solver] for solver in SOLVERS}
    for name in arguments.only or work:
        # One group, so that it is the mesh that is divided.
        rows = study([*work[name], "--groups", 1], arguments.ranks, arguments.repeats)
        print(name, table(rows), sep="\n\n", flush=True)
