"""What each Gauss-Newton step aims at, and when the iteration ends."""

import math
from dataclasses import dataclass, field
from itertools import pairwise

# chi2 has met its target when it is within this fraction of it.
_BAND = 0.1
# A step aims to divide chi2 by the first of a pair, and may divide beta by at most the second.
_BOLD, _CAUTIOUS = (10.0, 30.0), (3.0, 4.0)
# The part of its aim, on a log scale, that a step must reach for the next one to be bold.
_TRUST = 0.8
# Stalled: chi2 fell by less than this fraction in two steps,
_LEAST_CHANGE = 0.03
# or beta was at least halved, and chi2 fell more slowly than this power of it.
_LEAST_RETURN = 0.07
# Weights that follow the model have settled when a step changes it by less than this.
_SETTLED = 0.12
# By evidence, a step that is shorter than the first number multiplies beta by the second for good,
# unless it is among the first few, which are far from the solution.
_SHORT, _RETREAT, EARLY_STEPS = 0.7, 1.5, 2
# Steps by evidence have stalled when several in a row each changed the model by less than this.
_CRAWL, _CRAWLING_STEPS = 0.03, 3
# Such a step takes the errors to be at least the present misfit over this.
AMBITION = 5.0
# It is the last one needed if its linearisation held to this part of the errors.
LINEAR_ENOUGH = 0.4
# The smoothness may change in so many steps, and no more: edges would sharpen without end.
ADAPTING_STEPS = 2

REASONS = {
    "target_reached": "the model fits the data to their errors",
    "noise_reached": "the model fits the data to the noise that they show",
    "start_fits": "the start model already fits the data to their errors",
    "stalled": "the fit has all but stopped improving",
    "no_descent": "no length of the last step lowered the objective",
    "max_steps": "the limit on the number of steps was reached",
}


@dataclass(frozen=True)
class Step:
    """The record of one Gauss-Newton step.

    Attributes:
        chi2: The fit after it.
        beta: The regulariser's weight in it.
        iterations: The iterations of its linear solves.
        length: The part of the step that was taken.
        converged: Whether its linear solve met the tolerance.
        rows: The number of rows of the compressed preconditioner, if that was used.
        change: Its size as a part of the new m - m_ref, in the regulariser's norm.
        seconds: The time of each phase.
        noise: Where the data chose it, the median error that the step took them to have.
        damping: The weight of its own size, as a multiple of beta.
        settled: Whether what the data chose in it is final, and its linearisation held.
    """

    chi2: float
    beta: float
    iterations: int = 0
    length: float = 1.0
    converged: bool = True
    rows: int = 0
    seconds: dict[str, float] = field(default_factory=dict)
    change: float = 0.0
    noise: float | None = None
    damping: float = 0.0
    settled: bool = False


@dataclass(frozen=True)
class Aim:
    """The chi2 that a step aims at, and the range of beta that earlier steps leave to it."""

    chi2: float
    least_beta: float | None = None
    most_beta: float = math.inf


def next_aim(start_chi2: float, steps: list[Step], target: float) -> Aim:
    """Return the aim of the next step."""
    chi2, aim = start_chi2, Aim(max(target, start_chi2 / _BOLD[0]))
    for step in steps:
        delivered = step.length == 1 and step.chi2 <= chi2 * (aim.chi2 / chi2) ** _TRUST
        chi2_divisor, beta_divisor = _BOLD if delivered else _CAUTIOUS
        chi2 = step.chi2
        # A shortened step has yet to use the freedom that its beta gave.
        least = step.beta / beta_divisor if step.length == 1 else step.beta
        # After an overshoot, the linearisation may claim that the reference itself fits.
        aim = Aim(max(target, chi2 / chi2_divisor), least, step.beta * beta_divisor)
    return aim


def stop_reason(
    start_chi2: float,
    steps: list[Step],
    target: float | None,
    beta_is_free: bool,
    max_steps: int,
    reweighted: bool = False,
) -> str | None:
    """Return a key of REASONS, or None to go on."""
    history = [start_chi2, *(step.chi2 for step in steps)]
    stuck = bool(steps) and steps[-1].length == 0
    if target is not None and history[-1] <= target * (1 + _BAND):
        if not steps:
            return "start_fits"
        # Below the band the model fits noise: if beta is free, raise it again while that works.
        moving = abs(history[-1] / history[-2] - 1) > _LEAST_CHANGE
        overfitted = history[-1] < target * (1 - _BAND)
        unsettled = reweighted and steps[-1].change > _SETTLED
        go_on = unsettled or (overfitted and beta_is_free and moving)
        return None if go_on and len(steps) < max_steps else "target_reached"
    if stuck:
        return "no_descent"
    if target is not None and len(steps) >= 2 and min(history[-3:]) > target:
        halvings = math.log2(steps[-2].beta / steps[-1].beta)
        gain = math.log2(history[-2] / history[-1])
        unrewarding = halvings >= 1 and 0 <= gain < _LEAST_RETURN * halvings
        # A step that raised beta gave up some fit on purpose.
        retreated = any(later.beta > 2 * step.beta for step, later in pairwise(steps[-3:]))
        if unrewarding or (history[-1] > (1 - _LEAST_CHANGE) * history[-3] and not retreated):
            return "stalled"
    return "max_steps" if len(steps) >= max_steps else None


def least_beta_after(least: float, beta: float, length: float, earlier: list[Step]) -> float:
    """Return the lower limit on beta after a step by evidence of this beta and length."""
    return _RETREAT * beta if length < _SHORT and len(earlier) >= EARLY_STEPS else least


def damping_after(last: Step | None) -> float:
    """Return the next step's damping: more after a shortened step, and less after a whole one."""
    if not last:
        return 0.0
    if last.length < 1:
        return min((1 + last.damping) / max(last.length, 0.1), 1e4) - 1
    return max((1 + last.damping) / 3, 1) - 1


def evidence_stop_reason(start_fit: float, steps: list[Step], max_steps: int) -> str | None:
    """Return a key of REASONS, or None. ``start_fit`` is chi2 for the lowest errors allowed."""
    if not steps:
        return "start_fits" if start_fit <= 1 + _BAND else None
    if steps[-1].settled:
        return "target_reached" if steps[-1].chi2 <= 1 + _BAND else "noise_reached"
    return reason_to_give_up(steps, max_steps, _CRAWLING_STEPS)


def reason_to_give_up(steps: list[Step], max_steps: int, patience: int) -> str | None:
    """Return the key of REASONS for which steps by evidence end before they settle, or None.

    They have stalled when ``patience`` of them in a row have hardly changed the model.
    """
    if len(steps) > 1 and steps[-1].length == steps[-2].length == 0:
        return "no_descent"
    if len(steps) >= patience and all(step.change < _CRAWL for step in steps[-patience:]):
        return "stalled"
    return "max_steps" if len(steps) >= max_steps else None
