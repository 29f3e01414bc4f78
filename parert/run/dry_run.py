"""What a dry run says of a job: its memory, its rough time, and the ranks that pay."""

from parert.ert.inversion.forecast import USUAL_STEPS, advised_plan, run_seconds, step_seconds
from parert.ert.inversion.plan import Plan
from parert.parallel.log import Log

_log = Log(__name__)


def log_plan(plan: Plan, solver: str) -> None:
    """Describe a plan. ``solver`` is the one that the user has asked for."""
    ranks = plan.sizes.ranks
    for purpose, size in plan.parts().items():
        _log.info("  %-26s%7.0f MiB", purpose, size / 2**20)
    _log.info("Memory over all ranks: about %.0f MiB", ranks * plan.memory / 2**20)
    _log.info(
        "Time on %d rank(s): roughly %s for a step, and %s for a run of %d steps",
        *(ranks, _duration(step_seconds(plan)), _duration(run_seconds(plan)), USUAL_STEPS),
    )
    advised = advised_plan(plan, solver)
    _log.info(
        "Advice: up to %d rank(s) pay. They would take roughly %s, with about %.0f MiB each; twice "
        "as many would save less than a quarter of that time",
        *(advised.sizes.ranks, _duration(run_seconds(advised)), advised.memory / 2**20),
    )


def _duration(seconds: float) -> str:
    """Return a time with two digits, in a unit that suits it."""
    unit, name = (1, "s") if seconds < 100 else (60, "min") if seconds < 6000 else (3600, "h")
    return f"{float(f'{seconds / unit:.2g}'):g} {name}"
