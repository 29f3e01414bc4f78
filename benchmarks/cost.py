"""Fit the rates by which a dry run foresees a job's time, check them, and project a larger job."""

import argparse
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from measure import solving_seconds, table
from scipy.optimize import lsq_linear

import parert
from parert.ert.geometry.site import Site
from parert.ert.inversion import forecast
from parert.ert.inversion.plan import GIB, Plan, field_sizes
from parert.ert.inversion.tiles import tile_size
from parert.io.summary import read_summary

# E4D's largest published job.
PROJECTED = {"electrodes": 5_000, "measurements": 220_000, "cells": 3_000_000}
# What LAPACK can take, in seconds. Small runs cannot tell this term from the others, and a rate
# that stood in for those would be far out for a large matrix.
LIMITS = {"dense matrices": (5e-10, 2e-9)}


@dataclass(frozen=True)
class Run:
    """A finished run, and its seconds for a step and for all that is no step or appraisal."""

    name: str
    plan: Plan
    steps: int
    step: float
    rest: float

    @classmethod
    def of(cls, folder: Path) -> "Run":
        """Read a run with no flags that change its steps. Its survey must still be there."""
        summary = read_summary(folder)
        settings = summary["settings"]
        site = Site.of(parert.read_survey(settings["data"]))
        counts = {name: summary[name] for name in ("cells", "measurements", "ranks")}
        sizes = field_sizes(site, **counts, by_evidence=True)
        tile, tiles_pay = tile_size(site, site.measurable)
        sizes = replace(sizes, tile=tile, tiles_pay=tiles_pay)
        plan = Plan(sizes, settings["solver"], False, settings["groups"], np.inf)
        steps, solving = len(summary["steps"]), solving_seconds(summary)
        step = solving / (steps + bool(summary.get("appraisal")))
        return cls(Path(settings["data"]).name, plan, steps, step, summary["seconds"] - solving)

    @property
    def kind(self) -> tuple[int, bool]:
        """Its dimension, and whether it took tiles."""
        return self.plan.sizes.dimension, self.plan.uses_tiles


def fit(runs: list[Run]) -> forecast.Rates:
    """Return the rates, none negative, with the least relative errors."""

    def rates(terms: list[dict[str, float]], seconds: list[float]) -> tuple[float, ...]:
        matrix = np.array([list(one.values()) for one in terms]) / np.array(seconds)[:, None]
        scales = matrix.max(axis=0)
        limits = np.array([LIMITS.get(name, (0, np.inf)) for name in terms[0]]).T * scales
        found = lsq_linear(matrix / scales, np.ones(len(terms)), limits, "bvls").x / scales
        return tuple(float(f"{rate:.2g}") for rate in found)

    return forecast.Rates(
        step=rates([forecast.step_terms(run.plan) for run in runs], [run.step for run in runs]),
        rest=rates([forecast.rest_terms(run.plan) for run in runs], [run.rest for run in runs]),
    )


def checked(run: Run, rates: forecast.Rates, is_held_out: bool) -> dict[str, object]:
    """Compare a run with what the rates predict for it."""
    return {
        "survey": run.name,
        "ranks": run.plan.sizes.ranks,
        "held out": "yes" * is_held_out,
        "seconds a step": f"{run.step:.1f}",
        "predicted / that": f"{forecast.step_seconds(run.plan, rates) / run.step:.2f}",
        "other seconds": f"{run.rest:.1f}",
        "predicted / those": f"{forecast.run_seconds(run.plan, rates, -1) / run.rest:.2f}",
    }


def projected(grid: Plan, rates: forecast.Rates) -> list[dict[str, object]]:
    """Return the memory and the time of the large job, with the tiles of a grid."""
    job = replace(grid, sizes=replace(grid.sizes, **PROJECTED))
    plans = [forecast.on_ranks(job, 2**power) for power in range(1, 11)]
    least = 2 * forecast.step_seconds(plans[0], rates), 2 * forecast.run_seconds(plans[0], rates)
    rows = []
    for plan in plans:
        ranks = plan.sizes.ranks
        step, whole = forecast.step_seconds(plan, rates), forecast.run_seconds(plan, rates)
        rows.append(
            {
                "ranks": ranks,
                "GiB per rank": f"{plan.memory / GIB:.1f}",
                "minutes a step": f"{step / 60:.1f}",
                "their efficiency": f"{least[0] / ranks / step:.0%}",
                "minutes a run": f"{whole / 60:.0f}",
                "its efficiency": f"{least[1] / ranks / whole:.0%}",
            }
        )
    return rows


def main() -> None:
    """Print the rates for each kind of job, how well they predict, and the projection."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("folders", type=Path, nargs="+", help="results of invert, timed by their critical path")
    add("--held-out", type=Path, nargs="+", default=[], help="more, which are only predicted")
    arguments = parser.parse_args()
    fitted, held_out = (list(map(Run.of, one)) for one in (arguments.folders, arguments.held_out))
    for kind in sorted({run.kind for run in fitted}):
        runs = [run for run in fitted if run.kind == kind]
        rates = fit(runs)
        rows = [checked(run, rates, False) for run in runs]
        rows += [checked(run, rates, True) for run in held_out if run.kind == kind]
        print(f"{kind}: {rates}\n\n{table(rows)}")
        if kind == (3, True):
            print(table(projected(runs[-1].plan, rates)))


if __name__ == "__main__":
    main()
