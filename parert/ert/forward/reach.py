"""An estimate of how much each reading senses of a patch of cells, before it is computed."""

import numpy as np
from scipy.spatial import cKDTree

from parert.ert.survey.survey import REMOTE
from parert.linalg.compiled import kernel
from parert.mesh.distribute import MeshPart
from parert.parallel.arrays import Floats, Ints

_BOXES_PER_PATCH = 8
# A box is halved while it is longer than so many of the longest readings. One that ran along the
# whole survey would be near every reading.
_LONGEST_BOX = 4.0
# The readings that reach farthest, up to this part of all, are tried on every patch.
_FAR_REACHING = 0.01


class Reach:
    """The integral of sigma |grad u| |grad v| over patches of cells, on the high side.

    u and v are the potentials, times 2 pi, of a reading's two dipoles in a half-space of 1 ohm m.

    Args:
        mesh: This rank's cells.
        conductivity: That of each.
        positions: Where the electrodes lie.
        readings: A, B, M and N as numbers of those electrodes, or REMOTE.
        limits: For each reading, the estimate below which a rough one will do.
    """

    def __init__(
        self,
        mesh: MeshPart,
        conductivity: Floats,
        positions: Floats,
        readings: Ints,
        limits: Floats,
    ) -> None:
        self._mesh = mesh
        self._conductivity = conductivity
        self._positions = positions
        self._readings = readings
        self._limits = limits
        is_near = readings != REMOTE
        anchors = positions[readings.max(axis=1)]
        spans = np.linalg.norm(positions[readings] - anchors[:, None], axis=2) * is_near
        self._span = float(spans.max(initial=0))
        lengths = np.linalg.norm(np.diff(positions[readings.reshape(-1, 2)], axis=1), axis=(1, 2))
        # At a distance d from two dipoles, an estimate is below sigma times this over d^3.
        moments = np.where(is_near.all(axis=1), 4 * lengths[::2] * lengths[1::2], np.inf)
        with np.errstate(divide="ignore", invalid="ignore"):
            cubes = np.nan_to_num(moments / limits, nan=np.inf, posinf=np.inf)
        ordered = np.sort(cubes)
        self._cube = ordered[int((1 - _FAR_REACHING) * len(cubes))] if len(cubes) else np.inf
        self._far_reaching = np.flatnonzero(cubes > self._cube)
        self._tree = cKDTree(anchors)

    def sensed(self, cells: Ints, part: float) -> tuple[Ints, Floats]:
        """Return the readings whose estimate is above a part of their limit, and that over it.

        Cells that follow one another should lie close together.
        """
        low, high, volumes, conductivities = self._boxes(cells)
        some = self._candidates(low[0], high[0], conductivities[0] / part if part else np.inf)
        limits = self._limits[some]
        readings = self._readings[some]
        found = _integrals(low, high, volumes, conductivities, self._positions, readings, limits)
        is_sensed = found > part * limits
        with np.errstate(divide="ignore"):
            return some[is_sensed], found[is_sensed] / limits[is_sensed]

    def _boxes(self, cells: Ints) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the corners, volumes and conductivities of boxes. The first holds the others."""
        corners, volumes = self._mesh.corners[cells], self._mesh.volumes[cells]
        lows, highs = corners.min(axis=1), corners.max(axis=1)
        starts = np.arange(0, len(cells), -(-len(cells) // _BOXES_PER_PATCH))
        while True:
            low, high = np.minimum.reduceat(lows, starts), np.maximum.reduceat(highs, starts)
            counts = np.diff(starts, append=len(cells))
            is_long = ((high - low).max(axis=1) > _LONGEST_BOX * self._span) & (counts > 1)
            if not is_long.any():
                break
            starts = np.union1d(starts, (starts + counts // 2)[is_long])
        sizes = np.add.reduceat(volumes, starts)
        means = np.add.reduceat(volumes * self._conductivity[cells], starts) / sizes
        low, high = np.vstack([low.min(axis=0), low]), np.vstack([high.max(axis=0), high])
        return low, high, np.r_[sizes.sum(), sizes], np.r_[means.max(), means]

    def _candidates(self, low: Floats, high: Floats, conductivity: float) -> Ints:
        """Return the readings, ascending, that may exceed their limits in a box."""
        radius = np.cbrt(conductivity * self._cube) + self._span + np.linalg.norm(high - low) / 2
        # Listing most of the readings would take longer than trying them all.
        if not radius < np.linalg.norm(self._tree.maxes - self._tree.mins) / 4:
            return np.arange(len(self._readings))
        near = self._tree.query_ball_point((low + high) / 2, radius)
        return np.union1d(np.array(near, dtype=int), self._far_reaching)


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
