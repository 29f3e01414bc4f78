"""Fitting a closed body to its electrodes."""

import numpy as np

from parert.ert.geometry.coordinates import Frame
from parert.ert.survey.notes import warning
from parert.mesh.shapes import Cuboid, Cylinder, Outline, Shape
from parert.options.kinds import ClosedBody
from parert.parallel.arrays import Floats
from parert.parallel.errors import InputError

# In spacings: how far inside a wall an electrode is still on it, and how far outside.
_ON_WALL, _BEYOND_WALL = 0.02, 0.25
# An electrode within this part of a body's width from its wall was probably meant to be on it.
_NEAR_WALL = 0.2
_CORNERS_PER_GAP = 6


def enclose(
    closed: ClosedBody, frame: Frame, positions: Floats, spacing: float
) -> tuple[Floats, Shape, list[str]]:
    """Return the electrodes' final positions, the body of ``--closed``, and notes on both."""
    name, measures = closed
    if name == "outline":
        return positions, _outline(positions), []
    shape: Cuboid | Cylinder
    notes = []
    if name == "box":
        shape = Cuboid(np.reshape(measures, (3, 2)).T - frame.origin)
    else:
        centre, radius = _wall(positions, spacing)
        radius = measures[2] if len(measures) > 2 else radius
        plan = [centre - radius, centre + radius]
        shape = Cylinder(np.c_[plan, np.array(measures[:2]) - frame.origin[2]])
        x, y = np.round(centre + frame.origin[:2], 6) + 0.0
        notes.append(f"The cylinder has a radius of {radius:.4g} m about x = {x:.9g}, y = {y:.9g}")
    snapped = shape.snapped(positions, _ON_WALL * spacing)
    moves = np.linalg.norm(snapped - positions, axis=1)
    if moves.max() > _BEYOND_WALL * spacing:
        raise InputError(
            f"the electrode at {frame.describe(positions[np.argmax(moves)])} lies "
            f"{moves.max():.3g} m outside the {name}; correct it, or the measures of --closed"
        )
    if moves.max() > 1e-3 * spacing:
        notes.append(f"Electrodes are moved onto the wall, by up to {moves.max():.2g} m")
    return snapped, shape, [*notes, *_notes_on_inner(shape.clearance(snapped), shape, spacing)]


def _notes_on_inner(gaps: Floats, shape: Shape, spacing: float) -> list[str]:
    """Point out the electrodes that these gaps put inside a body, and not on its wall."""
    gaps = gaps[gaps > _ON_WALL * spacing / 2]
    if not len(gaps):
        return []
    scale, unit = (100, "cm") if gaps.max() < 1 else (1, "m")
    ends = dict.fromkeys(f"{scale * gap:.2g}" for gap in (gaps.min(), gaps.max()))
    note = (
        f"{len(gaps)} electrodes are {' to '.join(ends)} {unit} off the wall, and are modelled "
        "inside the body. If they are on its wall, correct --closed, or give its true shape with "
        "--mesh and --closed mesh"
    )
    is_near = gaps.min() < _NEAR_WALL * np.ptp(shape.bounds, axis=0).min()
    return [warning(note) if is_near else note]


def stand_in_a_ring(positions: Floats) -> bool:
    """Tell whether electrodes are on the wall of an upright cylinder, at six places or more."""
    if positions.shape[1] == 2 or len(np.unique(positions[:, :2].round(4), axis=0)) < 6:
        return False
    centre, radius = _circle(positions[:, :2])
    return bool(np.ptp(np.linalg.norm(positions[:, :2] - centre, axis=1)) < 0.02 * radius)


def _circle(plan: Floats) -> tuple[Floats, float]:
    terms = np.c_[2 * plan, np.ones(len(plan))]
    centre = np.linalg.lstsq(terms, (plan**2).sum(axis=1), rcond=None)[0][:2]
    return centre, float(np.linalg.norm(plan - centre, axis=1).mean())


def _wall(positions: Floats, spacing: float) -> tuple[Floats, float]:
    """Return the circle of the outermost electrodes."""
    from scipy.spatial import ConvexHull

    plan = positions[:, :2]
    if np.linalg.svd(plan - plan.mean(axis=0), compute_uv=False)[-1] < _ON_WALL * spacing:
        # On one side only, they give no centre; on opposite sides, its middle is one.
        centre = (plan.min(axis=0) + plan.max(axis=0)) / 2
        if not (radius := float(np.linalg.norm(plan - centre, axis=1).max())) > _ON_WALL * spacing:
            raise InputError("electrodes on one vertical line do not place a cylinder; use --mesh")
        return centre, radius
    return _circle(plan[ConvexHull(plan).vertices])


def _outline(positions: Floats) -> Outline:
    """Return a smooth curve through all the electrodes, in their order round their centre."""
    from scipy.interpolate import CubicSpline

    centre = (positions.min(axis=0) + positions.max(axis=0)) / 2
    points = np.array((positions - centre) @ [1, 1j])
    points = points[np.argsort(np.angle(points))]
    angles, radii = np.angle(points), np.abs(points)
    angles, radii = np.r_[angles, angles[0] + 2 * np.pi], np.r_[radii, radii[0]]
    if not 1e-3 < np.diff(angles).min() <= np.diff(angles).max() < np.pi / 2:
        raise InputError(
            "--closed outline needs electrodes all round the body, and none inside; "
            "otherwise give --mesh with --closed mesh"
        )
    finer = np.linspace(angles[:-1], angles[1:], _CORNERS_PER_GAP, endpoint=False).T.ravel()
    curve = CubicSpline(angles, radii, bc_type="periodic")(finer) * np.exp(1j * finer)
    return Outline(centre + np.c_[curve.real, curve.imag])
