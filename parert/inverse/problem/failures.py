"""The messages of failures that any of the solvers may meet."""

UNUSABLE_JACOBIAN = "the Jacobian is zero or not finite"


def spoiled_by_rounding(beta: float, what: str = "step") -> str:
    """Return the message for a beta that is too small for double precision."""
    return f"rounding spoils the {what}: beta = {beta:.3g} is too small"
