"""How the cost of an inversion with no flags grows with the survey, and falls with the ranks."""

import argparse
import json
from pathlib import Path

import numpy as np
from large_surveys import boxes, write_scheme_and_ground
from measure import (
    CHECKOUT,
    RANKS,
    iterations,
    log_rms,
    planned_mib,
    solving_seconds,
    stored_summary,
    table,
    timed_parert,
    warm_up,
)

import parert

SURVEYS = ["100x1", "1000x1", "10000x1", "16x16", "32x32", "71x71"]
# The earlier version needs more memory than a small machine has for the larger ones.
COMPARED = ["1000x1", "32x32"]


def run(data: Path, name: str, source: Path, ranks: int = RANKS, is_modelled: bool = False) -> dict:
    """Invert with the package in a checkout, unless that is done, and return the summary."""
    folder = data.with_name(f"{name}-{data.stem}")
    record = folder / "timed.json"
    if not record.exists():
        words = "invert", data, "-o", folder, "--overwrite"
        log, seconds, _ = timed_parert(*words, ranks=ranks, source=source, is_modelled=is_modelled)
        record.write_text(json.dumps({"seconds": seconds, "planned": planned_mib(log, ranks)}))
    return stored_summary(folder) | json.loads(record.read_text()) | {"folder": folder}


def data_of(folder: Path, survey: str) -> Path:
    """Return the file of a survey, which is simulated if the folder lacks it."""
    data = folder / f"{survey}.ohm"
    if not data.exists():
        write_scheme_and_ground(folder / survey, *map(int, survey.split("x")))
        words = [data.with_suffix(".shm"), "--model", data.with_suffix(".toml"), "--noise", "2%"]
        # The default cells would take far more memory than the inversion's.
        words += ["--cell-size", 0.2] if survey == SURVEYS[-1] else []
        timed_parert("simulate", *words, "-o", data)
    return data


def boxes_shown(folder: Path, survey: str) -> str:
    """Count the boxes whose middle is over halfway from 100 ohm m to the truth, in ln(rho)."""
    bodies = boxes(*map(int, survey.split("x")))
    points = [
        [np.mean(box["x"]), np.mean(box.get("y", 0)), -np.mean(box["depth"])] for box in bodies
    ]
    truths = np.array([box["resistivity"] for box in bodies])
    parts = np.log(parert.read_result(folder).sample(np.array(points)) / 100) / np.log(truths / 100)
    return f"{np.sum(parts > 0.5)} of {len(bodies)}"


def row(survey: str, program: str, summary: dict) -> dict[str, object]:
    """Describe one run."""
    return {
        "survey": survey,
        "program": program,
        "readings": summary["measurements"],
        "cells": summary["cells"],
        "iterations": iterations(summary),
        "seconds": f"{summary['seconds']:.1f}",
        "ms a reading": f"{1000 * summary['seconds'] / summary['measurements']:.1f}",
        "MiB": f"{summary['peak_memory_mib']:.0f}",
        "planned / peak": f"{summary['planned'] / summary['peak_memory_mib']:.2f}",
        "boxes shown": boxes_shown(summary["folder"], survey),
    }


def ranks_row(ranks: int, summary: dict, usual: dict) -> dict[str, object]:
    """Compare a run with that on the usual ranks, in the cells that the data support."""
    one, other = (parert.read_result(run["folder"]) for run in (summary, usual))
    seen = other.support > 0.5
    largest = max(summary["peak_memory_mib_by_rank"])
    return {
        "ranks": ranks,
        "seconds": f"{summary['seconds']:.1f}",
        "speed-up": f"{usual['seconds'] / summary['seconds']:.1f}",
        "steps and appraisal": f"{solving_seconds(summary):.1f}",
        "efficiency": f"{RANKS * solving_seconds(usual) / (ranks * solving_seconds(summary)):.0%}",
        "iterations": iterations(summary),
        "MiB, largest rank": f"{largest:.0f}",
        "planned / largest": f"{summary['planned'] / ranks / largest:.2f}",
        "MiB, all ranks": f"{summary['peak_memory_mib']:.0f}",
        "difference, rms": f"{log_rms(one.resistivity[seen], other.resistivity[seen]):.2%}",
    }


def main() -> None:
    """Print a table of the surveys, and one of the ranks for each survey."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("output", type=Path, help="for the data and the results; those it holds are kept")
    add("--surveys", nargs="+", default=SURVEYS, help="electrodes along by across, as 32x32")
    add("--released", type=Path, help="a checkout of an earlier parert")
    add("--ranks", type=int, nargs="+", default=[], help="others to run each survey on")
    add("--critical-path", action="store_true", help="model the time with a core for each rank")
    arguments = parser.parse_args()
    is_modelled = arguments.critical_path
    kind = "modelled-" * is_modelled
    arguments.output.mkdir(parents=True, exist_ok=True)
    warm_up()
    rows = []
    for survey in arguments.surveys:
        data = data_of(arguments.output, survey)
        usual = run(data, f"{kind}parert", CHECKOUT, RANKS, is_modelled)
        rows.append(row(survey, "parert", usual))
        if arguments.released and survey in COMPARED:
            earlier = run(data, f"{kind}earlier", arguments.released, RANKS, is_modelled)
            rows.append(row(survey, "earlier", earlier))
        others = {
            n: run(data, f"{kind}{n}-ranks", CHECKOUT, n, is_modelled) for n in arguments.ranks
        }
        if others:
            runs = sorted((others | {RANKS: usual}).items())
            print(f"{survey}\n\n{table([ranks_row(n, summary, usual) for n, summary in runs])}")
    print(table(rows))


if __name__ == "__main__":
    main()
