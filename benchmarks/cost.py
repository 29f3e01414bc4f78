"""Fit the cost of a 3D Gauss-Newton step to finished runs, and project it to a larger job."""

import argparse
from pathlib import Path
from statistics import geometric_mean

from measure import phase_seconds, table

from parert.ert.inversion.plan import GIB, Plan, Sizes
from parert.io.summary import read_summary

# E4D's largest published job.
PROJECTED = {"electrodes": 5_000, "measurements": 220_000, "cells": 3_000_000}
RANKS = [64, 256]
# The most readings that a tile may have.
TILE = 2000


def work(job: dict) -> dict[str, float]:
    """Return what each phase of a step is proportional to."""
    # Rows are cut, but up to 5,000 electrodes their cost still grows with the width of a grid.
    entries = job["measurements"] * job["cells"] / job["electrodes"] ** 0.5
    return {"forward": job["cells"] ** (4 / 3), "evidence": entries, "solve": entries}


def core_seconds(run: dict, phase: str) -> float:
    """Return a phase's cost in the mean step."""
    return run["ranks"] * phase_seconds(run, phase) / len(run["steps"])


def fit(runs: list[dict]) -> dict[str, float]:
    """Return the core-seconds for a unit of each phase's work."""
    return {
        phase: geometric_mean(core_seconds(run, phase) / work(run)[phase] for run in runs)
        for phase in work(runs[0])
    }


def checked(run: dict, others: list[dict]) -> dict[str, object]:
    """Compare a run with what the others predict for it."""
    rates = fit(others)
    measured = sum(core_seconds(run, phase) for phase in rates)
    predicted = sum(rates[phase] * amount for phase, amount in work(run).items())
    return {
        "survey": Path(run["settings"]["data"]).name,
        **{key: run[key] for key in PROJECTED},
        "core-seconds a step": f"{measured:.0f}",
        "predicted / measured": f"{predicted / measured:.2f}",
    }


def projected(rates: dict[str, float], ranks: int) -> dict[str, object]:
    """Return the memory and the time of the large job, in one group."""
    sizes = Sizes(
        dimension=3, order=2, equations=1, **PROJECTED, ranks=ranks, by_evidence=True, tile=TILE
    )
    plan = Plan(sizes=sizes, solver="tiled", store_jacobian=False, groups=1, available=float("inf"))
    seconds = sum(rates[phase] * amount for phase, amount in work(PROJECTED).items())
    return {
        "ranks": ranks,
        "GiB per rank": f"{plan.memory / GIB:.1f}",
        "core-hours a step": f"{seconds / 3600:.1f}",
        "minutes a step, at full efficiency": f"{seconds / ranks / 60:.1f}",
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+", help="results of invert, in 3D")
    runs = [read_summary(folder) for folder in parser.parse_args().folders]
    if len(runs) < 2 or not all(
        run["dimension"] == 3 and run["steps"] and run["settings"]["solver"] == "tiled"
        for run in runs
    ):
        parser.error("give two or more 3D results of the tiled solver, with no flags")
    rates = fit(runs)
    print(table([{phase: f"{rate:.2g}" for phase, rate in rates.items()}]))
    print(table([checked(run, [other for other in runs if other is not run]) for run in runs]))
    print(table([projected(rates, ranks) for ranks in RANKS]))
