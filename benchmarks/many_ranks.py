"""The time that a job would take with a core for each rank, its memory, and its model."""

import argparse
from pathlib import Path

from growth import data_of
from large_surveys import write_series
from measure import iterations, kept_run, log_rms, python_mib, solving_seconds, table, warm_up
from scaling import BOARD

import parert

SERIES_GRID, SERIES_SURVEYS = "16x16", 16


def command(output: Path, job: str) -> list[object]:
    """Return the words of a job. Its data are simulated if the folder lacks them."""
    if job == "checkerboard":
        return [*BOARD, "woodbury"]
    if job != "series":
        return ["invert", data_of(output, job)]
    folder = output / "series"
    if len(paths := sorted(folder.glob("*.ohm"))) < SERIES_SURVEYS:
        folder.mkdir(exist_ok=True)
        paths = write_series(data_of(output, SERIES_GRID), folder, SERIES_SURVEYS)
    return ["timelapse", *paths, "--coupled"]


def difference(run: dict, first: dict) -> float:
    """Return the rms of ln(ratio) of two models, in the cells that the data support."""
    one, other = (parert.read_result(summary["folder"]) for summary in (run, first))
    seen = slice(None) if other.support is None else other.support > 0.5
    return log_rms(one.resistivity[seen], other.resistivity[seen])


def row(run: dict, first: dict, python: float) -> dict[str, object]:
    """Compare a run with the first one. The steps of a series are those of its last window."""
    ranks, largest = run["ranks"], max(run["peak_memory_mib_by_rank"])
    share = first["ranks"] / ranks
    return {
        "ranks": ranks,
        "seconds": f"{run['seconds']:.1f}",
        "speed-up": f"{first['seconds'] / run['seconds']:.1f}",
        "efficiency": f"{share * first['seconds'] / run['seconds']:.0%}",
        "steps and appraisal": f"{solving_seconds(run):.1f}",
        "their efficiency": f"{share * solving_seconds(first) / solving_seconds(run):.0%}",
        "iterations": iterations(run),
        "MiB, largest rank": f"{largest:.0f}",
        "planned / largest": f"{run['planned'] / ranks / largest:.2f}",
        "MiB beyond Python's, all ranks": f"{run['peak_memory_mib'] - ranks * python:.0f}",
        "difference, rms": f"{difference(run, first):.2%}",
    }


def main() -> None:
    """Print a table for each job."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("output", type=Path, help="for the data and the results; those it holds are kept")
    add("jobs", nargs="+", help="series, checkerboard, or electrodes along by across, as 32x32")
    add("--ranks", type=int, nargs="+", default=[2, 16], help="all are compared with the first")
    arguments = parser.parse_args()
    output = arguments.output.resolve()
    output.mkdir(parents=True, exist_ok=True)
    warm_up()
    python = python_mib()
    for job in arguments.jobs:
        words = command(output, job)
        runs = [
            kept_run(output / f"{job}-on-{ranks}", *words, ranks=ranks, is_modelled=True)
            for ranks in arguments.ranks
        ]
        print(f"{job}, with {python:.0f} MiB of Python's on each rank\n")
        print(table([row(run, runs[0], python) for run in runs]), flush=True)


if __name__ == "__main__":
    main()
