"""The largest beta that lets a linearised problem reach a given chi2."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from parert.inverse.problem.failures import UNUSABLE_JACOBIAN
from parert.inverse.step.solvers import StepSolver
from parert.linalg.lanczos import BlockLanczos
from parert.parallel.arrays import Floats

_MOST_LANCZOS_STEPS = 400
_MOST_CORRECTIONS = 25
_FIRST_TOLERANCE = 0.05
# Bounds on beta as multiples of the largest eigenvalue of G. Below the second, rounding spoils
# the Woodbury term; the first holds until there is an earlier beta to compare with.
_FIRST_FLOOR, _FLOOR, _CEILING = 1e-5, 1e-10, 1e2


@dataclass(frozen=True)
class Aim:
    """The chi2 that a step aims at, and the range of beta that earlier steps leave to it."""

    chi2: float
    least_beta: float | None = None
    most_beta: float = math.inf


class FitCurve:
    """The linearised chi2 for every beta: mean(((I + G / beta)^-1 d)^2). Collective.

    The Lanczos process on G, started from d, gives a Gauss rule for that sum with far fewer
    products than an eigendecomposition takes (Golub and Meurant 2010).

    Args:
        solver: Has an approximation of G.
        data: d.
        aim: The process runs until the beta that gives this chi2 has settled.
    """

    def __init__(self, solver: StepSolver, data: Floats, aim: float) -> None:
        grid = self._grid = solver.problem.prior.grid
        start = (data if data.any() else np.ones(len(data)))[:, None]
        basis = BlockLanczos(
            grid, lambda column: solver.gram_times(column[:, 0])[:, None], start, UNUSABLE_JACOBIAN
        )
        most = min(len(data), _MOST_LANCZOS_STEPS)
        beta = np.inf
        while len(basis) < most:
            for _ in range(min(10, most - len(basis))):
                basis.grow()
            nodes, vectors = np.linalg.eigh(basis.projection)
            self._nodes = np.maximum(nodes, 0)
            self._weights = vectors[0] ** 2 * np.mean(data**2)
            previous, beta = beta, self.beta_for(aim)
            # A rule without nodes near beta can stand still and yet be wrong.
            if abs(previous / beta - 1) < 0.01 and grid.agree(nodes[0]) < beta:
                return

    @property
    def largest_eigenvalue(self) -> float:
        """The largest eigenvalue of G."""
        return self._grid.agree(self._nodes[-1])

    def beta_for(self, chi2: float) -> float:
        """Return the beta that gives this chi2, or the nearest of all that are possible."""
        betas = self._nodes[-1] * np.geomspace(_FLOOR, _CEILING, 300)
        fits = (1 + self._nodes / betas[:, None]) ** -2 @ self._weights
        with np.errstate(divide="ignore"):
            return self._grid.agree(np.exp(np.interp(np.log(chi2), np.log(fits), np.log(betas))))


def step_for_fit(
    solver: StepSolver,
    data: Floats,
    chi2_after: Callable[[Floats], float],
    aim: Aim,
    tolerance: float,
) -> tuple[float, Floats]:
    """Return the beta in the aim's range whose step comes nearest to its chi2, and that step.

    The curve comes from the preconditioner, which changes with the number of ranks. So it only
    steers: beta is corrected between ever tighter solves until the step itself hits the aim.

    Args:
        solver: Solves the step.
        data: The linearised data that are to be fitted.
        chi2_after: Returns the chi2 that the linearisation expects after an update.
        aim: The chi2, and the range of beta.
        tolerance: That of the last solve.
    """
    floor = aim.least_beta
    while True:
        curve = FitCurve(solver, data, aim.chi2)
        # Rounded to a power of ten, so that the preconditioner does not show in the bounds either.
        scale = 10 ** np.round(np.log10(curve.largest_eigenvalue))
        lowest = _FIRST_FLOOR * scale if floor is None else max(floor, _FLOOR * scale)
        highest = max(lowest, min(aim.most_beta, _CEILING * scale))
        proposal = curve.beta_for(aim.chi2)
        beta = float(np.clip(proposal, lowest, highest))
        if not solver.sharpen(beta):
            break
    accuracy = max(tolerance, _FIRST_TOLERANCE)
    last = None
    # The latest accurate solves that fell on either side of the aim.
    sides: dict[bool, tuple[float, float]] = {}
    for _ in range(_MOST_CORRECTIONS):
        update = solver.solve(beta, accuracy)
        fit = chi2_after(update)
        miss = np.log(proposal / curve.beta_for(fit))
        if miss == 0 and min(fit, aim.chi2) > 0:
            # The curve of a rough G may reach neither fit. chi2 grows at most as beta squared.
            miss = np.log(aim.chi2 / fit) / 2
        gain = 1.0
        if last and last[1] != miss:
            # A secant step, but not from the first solve, which is too loose.
            gain = np.clip(np.log(beta / last[0]) / (last[1] - miss), 0.5, 2.0)
        last = (beta, miss) if accuracy < _FIRST_TOLERANCE else None
        corrected = float(np.clip(beta * np.exp(gain * miss), lowest, highest))
        if accuracy == tolerance:
            sides[fit > aim.chi2] = fit, beta
        if len(sides) == 2:
            # The curve can be far off for a robust misfit, and the secant then swings for ever.
            fits, betas = np.log([sides[False], sides[True]]).T
            corrected = float(np.exp(np.interp(np.log(aim.chi2), fits, betas)))
        hit = abs(fit / aim.chi2 - 1) <= 5 * tolerance or abs(corrected / beta - 1) <= tolerance
        if hit and accuracy == tolerance:
            return beta, update
        beta = beta if hit else corrected
        accuracy = tolerance if hit else max(tolerance, accuracy / 8)
    return beta, solver.solve(beta, tolerance)
