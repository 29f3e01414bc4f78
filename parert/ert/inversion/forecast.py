"""How long a planned job will roughly take, and how many ranks are worth using for it."""

import math
from dataclasses import dataclass, replace

from parert.ert.inversion.plan import Plan, choose_plan

# A run with no flags takes 3 to 8 steps, and its appraisal costs about as much as one more.
USUAL_STEPS = 5
# Twice as many ranks are advised only if they leave no more than this part of the time.
_WORTH_DOUBLING = 0.75
_MOST_RANKS = 2**16
# About so many Cholesky factors take the operations of the evidence's eigenvectors.
_CHOLESKY_FACTORS = 30


@dataclass(frozen=True, kw_only=True)
class Rates:
    """The seconds for a unit of each term, on the critical path. benchmarks/cost.py fits them.

    Attributes:
        step: For each of ``step_terms``.
        rest: For each of ``rest_terms``.
    """

    step: tuple[float, ...]
    rest: tuple[float, ...]


# By dimension, and whether there are tiles. They hold for the cores of an AMD EPYC.
RATES = {
    (3, True): Rates(step=(7.4e-7, 5.5e-5, 5e-10, 1.9e-4), rest=(2.9, 4.9e-5, 1e-4)),
    (2, True): Rates(step=(2.4e-6, 2.3e-5, 2e-9, 6.3e-5), rest=(3.1, 5.2e-5, 8.1e-5)),
    (3, False): Rates(step=(1.5e-7, 8.3e-5, 5e-10, 2.5e-4), rest=(2.5, 7.2e-5, 9.2e-5)),
    (2, False): Rates(step=(9.8e-9, 1.6e-4, 2e-9, 1.3e-4), rest=(3.6, 0, 1.8e-4)),
}


def step_terms(plan: Plan) -> dict[str, float]:
    """Return what the parts of one step's critical path are proportional to."""
    job = plan.sizes
    parts = job.ranks // plan.groups
    entries = float(job.measurements * job.cells * job.equations)
    if plan.uses_tiles:
        # Rows are cut. Along a line they have one length, but on a grid that grows with its width.
        entries /= job.electrodes ** (1 / (job.dimension - 1))
        dense = math.ceil(job.measurements / job.tile / job.ranks) * job.tile**3
    elif plan.is_of_the_paper:
        dense = job.measurements**3 // _CHOLESKY_FACTORS
    else:
        dense = plan.expected_rows**3
    return {
        "entries of J": entries / job.ranks,
        # Every level of the interface costs a group's ranks about as much as the one above it.
        "sparse factors": job.cells * (1 + math.log2(parts)) / parts,
        "dense matrices": dense,
        "whole survey": job.measurements,
    }


def rest_terms(plan: Plan) -> dict[str, float]:
    """Return the same for all but the steps and the appraisal."""
    job = plan.sizes
    return {"start and report": 1, "meshing": job.cells, "setting up": job.cells / job.ranks}


def step_seconds(plan: Plan, rates: Rates | None = None) -> float:
    """Return the time of a step."""
    rates = rates or RATES[plan.sizes.dimension, plan.uses_tiles]
    return _total(rates.step, step_terms(plan))


def run_seconds(plan: Plan, rates: Rates | None = None, steps: int = USUAL_STEPS) -> float:
    """Return the time of a whole run, with its appraisal."""
    rates = rates or RATES[plan.sizes.dimension, plan.uses_tiles]
    return _total(rates.rest, rest_terms(plan)) + (steps + 1) * step_seconds(plan, rates)


def on_ranks(plan: Plan, ranks: int, solver: str = "auto") -> Plan:
    """Return the plan of the same job on so many ranks, if they have memory enough."""
    return choose_plan(replace(plan.sizes, ranks=ranks), solver, None, math.inf)


def advised_plan(plan: Plan, solver: str) -> Plan:
    """Return the plan on the most ranks that pay, which is a power of two."""
    advised = on_ranks(plan, 1, solver)
    while advised.sizes.ranks < _MOST_RANKS:
        larger = on_ranks(plan, 2 * advised.sizes.ranks, solver)
        if run_seconds(larger) > _WORTH_DOUBLING * run_seconds(advised):
            break
        advised = larger
    return advised


def _total(rates: tuple[float, ...], terms: dict[str, float]) -> float:
    return sum(rate * amount for rate, amount in zip(rates, terms.values(), strict=True))
