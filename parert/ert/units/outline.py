"""The outline of a closed body: anything between an ellipse and a sheared box."""

import numpy as np

from parert.parallel.arrays import Floats

_OUTLINE_POINTS = {2: 72, 3: 400}


def outline_of(centre: Floats, matrix: Floats, exponent: float) -> Floats:
    """Return, as one row, the outline |matrix (x - centre)| = 1 in the norm of an exponent."""
    return np.r_[centre, matrix.ravel(), exponent]


def parts_of(outline: Floats) -> tuple[Floats, Floats, float]:
    """Return the centre, the matrix and the exponent of an outline."""
    dimension = int(len(outline) ** 0.5)
    return outline[:dimension], outline[dimension:-1].reshape(dimension, -1), float(outline[-1])


def radii_of(outline: Floats, points: Floats) -> Floats:
    """Return how many times as far from the centre as the outline each point lies."""
    scaled = np.abs(in_own_axes(outline, points))
    largest = scaled.max(axis=0)
    radii: Floats = largest * np.linalg.norm(scaled / largest, parts_of(outline)[2], axis=0)
    return radii


def radius_slopes(outline: Floats, on_outline: Floats) -> Floats:
    """Return the derivatives of those radii by each entry of the outline, for points on it."""
    centre, matrix, exponent = parts_of(outline)
    scaled = in_own_axes(outline, on_outline)
    powers = np.sign(scaled) * np.abs(scaled) ** (exponent - 1)
    by_matrix = (powers[:, None] * (on_outline - centre).T).reshape(matrix.size, len(on_outline))
    by_exponent = np.sum(powers * scaled * np.log(np.abs(scaled)), axis=0) / exponent
    return np.vstack([-matrix.T @ powers, by_matrix, by_exponent])


def distance_inside(outline: Floats, points: Floats) -> Floats:
    """Return about how far inside an outline each point lies; negative outside."""
    _, matrix, exponent = parts_of(outline)
    scaled = in_own_axes(outline, points)
    largest = np.abs(scaled).max(axis=0)
    parts = scaled / largest
    powers = np.sign(parts) * np.abs(parts) ** (exponent - 1)
    sums = np.sum(powers * parts, axis=0)
    norms = sums ** (1 / exponent)
    steepness = np.linalg.norm(matrix.T @ powers, axis=0) * norms / sums
    distances: Floats = (1 - largest * norms) / steepness
    return distances


def in_own_axes(outline: Floats, points: Floats) -> Floats:
    """Return points as columns, along which NumPy adds up far faster. None is exactly zero."""
    centre, matrix, _ = parts_of(outline)
    return matrix @ points.T - (matrix @ centre - 1e-9)[:, None]


def directions(dimension: int) -> Floats:
    """Return directions round a circle in order, or spread over a sphere by the golden angle."""
    count = _OUTLINE_POINTS[dimension]
    if dimension == 2:
        angles = np.linspace(0, 2 * np.pi, count + 1)
        return np.c_[np.cos(angles), np.sin(angles)]
    heights = np.linspace(-1, 1, 2 * count + 1)[1::2]
    angles = np.pi * (3 - 5**0.5) * np.arange(count)
    return np.c_[np.sqrt(1 - heights**2)[:, None] * np.c_[np.cos(angles), np.sin(angles)], heights]


def points_on(outline: Floats, ways: Floats) -> Floats:
    """Return the points of an outline in some directions of its own axes."""
    centre, matrix, exponent = parts_of(outline)
    units = ways / np.linalg.norm(ways, exponent, axis=1, keepdims=True)
    points: Floats = centre + np.linalg.solve(matrix, units.T).T
    return points
