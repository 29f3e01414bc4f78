"""An estimate of how much each reading senses of a patch of cells, before it is computed."""

import numpy as np

from parert.linalg.compiled import kernel
from parert.mesh.distribute import MeshPart
from parert.parallel.arrays import Floats, Ints, chunks

_BOXES_PER_PATCH = 8


def sensed_volumes(
    mesh: MeshPart,
    cells: Ints,
    conductivity: Floats,
    positions: Floats,
    readings: Ints,
    limits: Floats,
) -> Floats:
    """Return, on the high side, the integral of sigma |grad u| |grad v| over some cells.

    u and v are the potentials, times 2 pi, of a reading's two dipoles in a half-space of 1 ohm m.
    Estimates below ``limits`` are rough. Cells that follow one another should lie close together.
    """
    corners, volumes = mesh.corners[cells], mesh.volumes[cells]
    starts = [some.start for some in chunks(len(cells), -(-len(cells) // _BOXES_PER_PATCH))]
    low = np.minimum.reduceat(corners.min(axis=1), starts)
    high = np.maximum.reduceat(corners.max(axis=1), starts)
    sizes = np.add.reduceat(volumes, starts)
    means = np.add.reduceat(volumes * conductivity[cells], starts) / sizes
    # A box around all the others comes first.
    low, high = np.vstack([low.min(axis=0), low]), np.vstack([high.max(axis=0), high])
    sizes, means = np.r_[sizes.sum(), sizes], np.r_[means.max(), means]
    return _integrals(low, high, sizes, means, positions, readings, limits)


@kernel(fastmath=True, error_model="numpy")
def _integrals(
    low: Floats,
    high: Floats,
    volumes: Floats,
    conductivities: Floats,
    positions: Floats,
    readings: Ints,
    limits: Floats,
) -> Floats:
    gaps, tiny = np.empty((len(positions), len(low))), 1e-6 * (high[0, 0] - low[0, 0])
    for electrode in range(len(positions)):
        for box in range(len(low)):
            square = 0.0
            for axis in range(low.shape[1]):
                at = positions[electrode, axis]
                square += max(low[box, axis] - at, at - high[box, axis], 0.0) ** 2
            gaps[electrode, box] = np.sqrt(square) + tiny
    result = np.zeros(len(readings))
    for reading in range(len(readings)):
        a, b, m, n = readings[reading]
        if max(a, b) < 0:
            continue
        sent, received = _length(positions, a, b), _length(positions, m, n)
        for box in range(len(low)):
            near, field = _field(gaps, box, a, b, sent)
            other, other_field = _field(gaps, box, m, n, received)
            far = max(near, other)
            # Fields fade within their own distance: inside a large box, and across a section.
            volume = min(volumes[box] * (1.2 * far if low.shape[1] == 2 else 1.0), 2 * far**3)
            integral = conductivities[box] * volume * field * other_field
            if box or integral < limits[reading]:
                result[reading] += integral
                if not box:
                    break
    return result


@kernel(fastmath=True, inline="always")
def _length(positions: Floats, one: int, other: int) -> float:
    square = 0.0
    for axis in range(positions.shape[1]):
        square += (positions[one, axis] - positions[other, axis]) ** 2
    return np.sqrt(square)  # type: ignore[no-any-return]


@kernel(fastmath=True, inline="always")
def _field(gaps: Floats, box: int, one: int, other: int, length: float) -> tuple[float, float]:
    """Return a dipole's distance from a box, and its field there. A negative end is remote."""
    if min(one, other) < 0:
        near = gaps[max(one, other), box]
        return near, 1 / near**2
    near, far = min(gaps[one, box], gaps[other, box]), max(gaps[one, box], gaps[other, box])
    return near, 1.4 * min(length / far, 1.0) / near**2
