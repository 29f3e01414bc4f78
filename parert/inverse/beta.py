"""The choice of beta: the largest that lets the linearised problem reach a given chi2."""

import numpy as np
from scipy.linalg import eigh_tridiagonal

from parert.inverse.problem.failures import UNUSABLE_JACOBIAN
from parert.inverse.problem.linearisation import Linearisation
from parert.inverse.schedule import Aim
from parert.inverse.step.solvers import StepSolver
from parert.linalg.petsc import Map
from parert.parallel.arrays import Floats
from parert.parallel.errors import SolveError
from parert.parallel.grid import ProcessGrid

_MOST_LANCZOS_STEPS = 400
_MOST_CORRECTIONS = 25
_FIRST_TOLERANCE = 0.05
# Bounds on beta as multiples of the largest eigenvalue of J H. Below the second, rounding
# spoils the Woodbury term; the first holds until there is an earlier beta to compare with.
_FIRST_FLOOR, _FLOOR, _CEILING = 1e-5, 1e-10, 1e2


class FitCurve:
    """The linearised chi2 for every beta: mean(((I + J H / beta)^-1 d)^2). Collective.

    Lanczos's process on J H, started from d, gives a Gauss rule for that sum with far fewer
    products than an eigendecomposition takes. It runs until beta has settled at ``aim``.
    """

    def __init__(self, grid: ProcessGrid, gram_times: Map, data: Floats, aim: float) -> None:
        self._grid = grid
        most = min(len(data), _MOST_LANCZOS_STEPS)
        basis = np.zeros((most + 1, len(data)))
        basis[0] = data / np.linalg.norm(data) if data.any() else len(data) ** -0.5
        diagonal, beside = np.zeros(most), np.zeros(most)
        settled = np.inf
        for count in range(1, most + 1):
            vector = gram_times(basis[count - 1])
            diagonal[count - 1] = grid.agree(vector @ basis[count - 1])
            if not (np.isfinite(diagonal[count - 1]) and diagonal[0] > 0):
                raise SolveError(UNUSABLE_JACOBIAN)
            for _ in range(2):
                vector -= basis[:count] @ vector @ basis[:count]
            beside[count - 1] = grid.agree(float(np.linalg.norm(vector)))
            exhausted = count == most or beside[count - 1] <= 1e-13 * diagonal.max()
            if exhausted or count % 10 == 0:
                nodes, vectors = eigh_tridiagonal(diagonal[:count], beside[: count - 1])
                self._nodes = np.maximum(nodes, 0)
                self._weights = vectors[0] ** 2 * np.mean(data**2)
                previous, settled = settled, self.beta_for(aim)
                if exhausted or (abs(previous / settled - 1) < 0.01 and self._reaches(settled)):
                    return
            basis[count] = vector / beside[count - 1]

    @property
    def largest_eigenvalue(self) -> float:
        """The largest eigenvalue of J H."""
        return self._grid.agree(self._nodes[-1])

    def beta_for(self, chi2: float) -> float:
        """Return the beta that gives this chi2, or the nearest of all that are possible."""
        betas = self._nodes[-1] * np.geomspace(_FLOOR, _CEILING, 300)
        fits = (1 + self._nodes / betas[:, None]) ** -2 @ self._weights
        with np.errstate(divide="ignore"):
            return self._grid.agree(np.exp(np.interp(np.log(chi2), np.log(fits), np.log(betas))))

    def _reaches(self, beta: float) -> bool:
        # A rule without nodes near beta can stand still and yet be wrong.
        return self._grid.agree(self._nodes[0]) < beta


def step_for_fit(
    problem: Linearisation, solver: StepSolver, aim: Aim, tolerance: float
) -> tuple[float, Floats]:
    """Return the beta in the aim's range whose step comes nearest to its chi2, and that step.

    The curve comes from the preconditioner, which changes with the number of ranks. So it only
    steers: beta is corrected between ever tighter solves until the step itself hits the aim.
    """
    data, floor = problem.data_to_fit, aim.least_beta
    while True:
        curve = FitCurve(problem.regulariser.grid, solver.gram_times, data, aim.chi2)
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
        fit = problem.chi2(update)
        miss, gain = np.log(proposal / curve.beta_for(fit)), 1.0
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
