"""How the cost of an inversion with no flags grows with the survey."""

import argparse
from pathlib import Path

import numpy as np
from large_surveys import boxes, write_scheme_and_ground
from measure import (
    CHECKOUT,
    iterations,
    kept_run,
    table,
    timed_parert,
    warm_up,
)

import parert

SURVEYS = ["100x1", "1000x1", "10000x1", "16x16", "32x32", "71x71"]
# The earlier version needs more memory than a small machine has for the larger ones.
COMPARED = ["1000x1", "32x32"]
LARGEST_GRIDS = ["64x64", "71x71"]


def run(data: Path, name: str, source: Path) -> dict:
    """Invert with the package in a checkout, unless that is done, and return the summary."""
    flags = ["--boundaries", 0] if source == CHECKOUT else []
    return kept_run(data.with_name(f"{name}-{data.stem}"), "invert", data, *flags, source=source)


def data_of(folder: Path, survey: str) -> Path:
    """Return the file of a survey, which is simulated if the folder lacks it."""
    data = folder / f"{survey}.ohm"
    if not data.exists():
        write_scheme_and_ground(folder / survey, *map(int, survey.split("x")))
        words = [data.with_suffix(".shm"), "--model", data.with_suffix(".toml"), "--noise", "2%"]
        # The default cells would take far more memory than the inversion's.
        words += ["--cell-size", 0.2] if survey in LARGEST_GRIDS else []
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


def main() -> None:
    """Print a table of the surveys."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("output", type=Path, help="for the data and the results; those it holds are kept")
    add("--surveys", nargs="+", default=SURVEYS, help="electrodes along by across, as 32x32")
    add("--released", type=Path, help="a checkout of an earlier parert")
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    warm_up()
    rows = []
    for survey in arguments.surveys:
        data = data_of(arguments.output, survey)
        rows.append(row(survey, "parert", run(data, "parert", CHECKOUT)))
        if arguments.released and survey in COMPARED:
            rows.append(row(survey, "earlier", run(data, "earlier", arguments.released)))
    print(table(rows))


if __name__ == "__main__":
    main()
