"""When the Gauss-Newton iteration ends, and why."""

# chi2 has met its target when it is within this fraction of it.
_BAND = 0.05
# Stalled: chi2 moved by less than this fraction over this many steps.
_STALL_CHANGE, _STALL_STEPS = 0.03, 2

REASONS = {
    "target_reached": "the model fits the data to their errors",
    "start_fits": "the start model already fits the data to their errors",
    "stalled": f"chi2 fell by less than {_STALL_CHANGE:.0%} in {_STALL_STEPS} steps",
    "no_descent": "no length of the last step lowered the objective",
    "max_steps": "the limit on the number of steps was reached",
}


def stop_reason(
    history: list[float], *, stuck: bool, target: float | None, beta_is_free: bool, max_steps: int
) -> str | None:
    """Return a key of REASONS, or None to go on; ``history`` has chi2 from the start on."""
    chi2, steps = history[-1], len(history) - 1
    if target is not None and chi2 <= target * (1 + _BAND):
        if steps == 0:
            return "start_fits"
        # Below the band the model fits noise: if beta is free, raise it again while that works.
        rising = beta_is_free and not stuck and steps < max_steps and not _still(history)
        if chi2 >= target * (1 - _BAND) or not rising:
            return "target_reached"
        return None
    if stuck:
        return "no_descent"
    if target is not None and steps >= _STALL_STEPS:
        earlier = history[-1 - _STALL_STEPS]
        if earlier > target and chi2 > (1 - _STALL_CHANGE) * earlier:
            return "stalled"
    return "max_steps" if steps >= max_steps else None


def _still(history: list[float]) -> bool:
    return abs(history[-1] - history[-2]) < _STALL_CHANGE * history[-2]
