"""Grounds that read as a misplaced electrode does, so that no method can tell the two apart."""

import numpy as np
from known_grounds import SITES, SPACING
from measure import table
from scipy.spatial.distance import cdist
from shifts import NOISE

import parert

# Each electrode, from 0, and its shift in spacings.
SHIFTS = (0, 0.1), (0, 0.2), (0, 1 / 3), (23, 0.1), (23, 0.2)
# The imitating ground is smooth over a spacing, and its ln(resistivity) has this prior deviation.
_DEVIATION = 0.5
_STEPS = 3


def main() -> None:
    """Print how far each shift moves the readings, and how much of that a ground leaves."""
    layout, rows = SITES["blocks"].layout(), []
    readings = layout.readings
    with parert.ErtForwardModel(layout) as forward:
        uniform = forward.predict(np.zeros(forward.size))
        slopes = (forward.jacobian(np.zeros(forward.size)).T @ np.diag(1 / uniform)).T
        squares = cdist(forward.centres, forward.centres, "sqeuclidean") / SPACING**2
        patterns = _DEVIATION**2 * np.exp(-squares / 2) @ slopes.T
        covariance = slopes @ patterns + NOISE**2 * np.eye(len(readings))
        for electrode, shift in SHIFTS:
            places = layout.electrodes.copy()
            places[electrode, 0] += SPACING * shift
            moved = parert.make_survey(places, readings)
            effect = np.log(layout.geometric_factors / moved.geometric_factors)
            ground, left = np.zeros(forward.size), effect
            for _ in range(_STEPS):
                ground = patterns @ np.linalg.solve(covariance, left + slopes @ ground)
                left = effect - np.log(forward.predict(ground) / uniform)
            rows.append(
                {
                    "electrode": electrode + 1,
                    "shift": f"{shift:.2f}",
                    "chi2 of the shift": f"{np.sum((effect / NOISE) ** 2):.0f}",
                    "largest factor of the ground": f"{np.exp(np.abs(ground).max()):.2f}",
                    "chi2 left": f"{np.sum((left / NOISE) ** 2):.2f}",
                }
            )
    print(table(rows))


if __name__ == "__main__":
    main()
