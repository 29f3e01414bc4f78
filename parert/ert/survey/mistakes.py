"""Two common mistakes that a file's numbers show: counting from 0, and degrees for metres."""

import numpy as np
from scipy.spatial import cKDTree

from parert.parallel.arrays import Floats, Ints

# Neighbours 500 m apart, in degrees. As metres, it is less than the finest laboratory spacing.
WIDEST_STEP = 0.005
_MOST_COMPARED = 20_000


def seem_to_count_from_zero(numbers: Ints, electrodes: int) -> bool:
    """Tell whether the 0 among the numbers of A, B, M and N is the first of so many electrodes."""
    zeros = numbers == 0
    if not zeros.any() or numbers.max() >= electrodes or zeros.sum(axis=1).max() > 1:
        return False
    # A sequence moves along the cable. A real electrode moves with it, and a remote one does not.
    known = set(map(tuple, numbers[:_MOST_COMPARED].tolist()))
    rows = numbers[zeros.any(axis=1)][:_MOST_COMPARED]
    moving, staying = (
        np.mean([tuple(row) in known for row in shifted.tolist()])
        for shifted in (rows + 1, rows + (rows > 0))
    )
    if moving > 0.5 and moving > 2 * staying:
        return True
    # By custom only B and N are remote.
    is_short_by_one = numbers.max() == electrodes - 1
    return bool(is_short_by_one and zeros[:, ::2].any() and zeros.any(axis=1).mean() < 0.5)


def look_like_degrees(points: Floats) -> bool:
    """Tell whether x and y, or x and z, are a longitude and a latitude, in either order."""
    second = 1 if points[:, 1].any() else 2
    plan = np.unique(points[:, [0, second]], axis=0)
    if len(plan) < 2 or not np.abs(plan).max() <= 180:
        return False
    step = np.median(cKDTree(plan).query(plan, 2)[0][:, 1])
    extent = np.ptp(plan, axis=0).max()
    offset = np.abs(plan if second == 1 else plan[:, 0]).max()
    return bool(step < WIDEST_STEP and offset > max(1, 20 * extent))
