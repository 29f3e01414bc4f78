"""Where the ground surface lies, and which electrodes are below it."""

import numpy as np
from scipy.spatial import cKDTree

from parert.ert.survey.notes import warning
from parert.mesh.topography import Topography
from parert.parallel.arrays import Flags, Floats
from parert.parallel.errors import InputError

# An electrode within this part of a spacing below a surveyed surface stands on it.
_SURFACE_TOLERANCE = 0.25
# No ground is as steep as this between neighbouring electrodes; a borehole is.
_STEEPEST_SLOPE = 5.0
_STEEP_GROUND = (
    "If they stand on very steep ground, give the file of their positions also as --topography"
)


def place_on_surface(
    positions: Floats, surveyed: Floats, level: float, spacing: float, buried: Flags | None = None
) -> tuple[Floats, Topography, list[str]]:
    """Return the electrodes' final positions, the surface, and notes on what was assumed.

    Args:
        positions: The distinct electrodes, in the model's coordinates.
        surveyed: Points of the surface, if any, in the same coordinates.
        level: The model's height of the user's z = 0.
        spacing: The typical distance between electrodes.
        buried: Which electrodes the file says are below the surface.
    """
    flagged = buried if buried is not None and buried.any() else None
    stacked = flagged is not None or are_stacked(positions, spacing)
    notes: list[str] = []
    if flagged is not None and not flagged.all():
        if are_stacked(positions[~flagged], spacing):
            raise InputError("electrodes above one another are not marked as buried; mark them")
        surveyed = surveyed if len(surveyed) else positions[~flagged]
    if not len(surveyed):
        if not stacked:
            return positions, Topography(positions), notes
        if positions[:, -1].max() > level + 1e-6 * spacing:
            raise InputError(
                "some electrodes lie above one another or are buried, but the surface is unknown. "
                "For boreholes give --topography or --surface, or depths as z <= 0; "
                f"for a tank, a column or a tree give --closed. {_STEEP_GROUND}"
            )
        surveyed = np.r_[np.zeros(positions.shape[1] - 1), level][None]
        note = "The electrodes are taken to be in boreholes under flat ground, z = 0"
        is_doubtful = flagged is None and _may_be_a_cliff(positions, level, spacing)
        notes.append(warning(f"{note}. {_STEEP_GROUND}") if is_doubtful else note)
    given = Topography(surveyed)
    gap = cKDTree(surveyed[:, :-1]).query(positions[:, :-1])[0].min()
    if not given.is_flat and gap > 2 * max(
        np.ptp(one, axis=0).max() for one in (surveyed, positions)
    ):
        raise InputError(
            f"the topography is {gap:.3g} m from the electrodes; give both in the same coordinates"
        )
    if np.abs(positions[:, -1] - level).max() < 1e-6 * spacing and given.depth(positions).any():
        positions = np.c_[positions[:, :-1], given(positions[:, :-1])]
        notes.append("The electrodes have no elevations: taken from the topography")
    depths = given.depth(positions)
    if depths.min() < -2 * spacing:
        refuse_vertical_faces(surveyed, spacing)
        raise InputError(
            f"an electrode lies {-depths.min():.3g} m above the topography; "
            "check that both use the same coordinates"
        )
    standing = depths < (1e-3 if stacked else _SURFACE_TOLERANCE) * spacing
    standing |= False if flagged is None else ~flagged
    if not standing.all():
        notes.append(f"{np.count_nonzero(~standing)} electrodes are buried")
    if given.is_flat and np.abs(depths[standing]).max(initial=0) < 1e-6 * spacing:
        positions = np.c_[positions[:, :-1], positions[:, -1] + np.where(standing, depths, 0)]
        return positions, given, notes
    if standing.any():
        # The surface passes through the electrodes; surveyed points beside them would add steps.
        gaps = cKDTree(positions[standing, :-1]).query(surveyed[:, :-1])[0]
        surveyed = surveyed[gaps > (0.5 if flagged is None else 0.05) * spacing]
    return positions, Topography(np.vstack([positions[standing], surveyed])), notes


def refuse_vertical_faces(surface: Floats, spacing: float) -> None:
    """Refuse a surface that has two heights at one place."""
    twins = cKDTree(surface[:, :-1]).query_pairs(1e-6 * spacing, output_type="ndarray")
    rise = np.ptp(surface[twins, -1], axis=1).max(initial=0)
    if rise > spacing / 2:
        raise InputError(
            f"the topography has points {rise:.3g} m above one another, and vertical faces or "
            "overhangs cannot be meshed. Lean the face by a few degrees, with the electrodes on "
            "it, or draw the ground in Gmsh and give --mesh"
        )


def _may_be_a_cliff(positions: Floats, level: float, spacing: float) -> bool:
    """Tell whether electrodes below the level also follow one another at a gentle slope."""
    low = positions[positions[:, -1] < level - spacing / 2]
    if len(low) < 2:
        return False
    steps = np.abs(low - low[cKDTree(low).query(low, 2)[1][:, 1]])
    return bool(np.mean(steps[:, -1] < np.linalg.norm(steps[:, :-1], axis=1)) > 0.25)


def are_stacked(positions: Floats, spacing: float) -> bool:
    """Tell whether some electrodes lie above one another, as in a borehole."""
    plan = positions[:, :-1]
    gaps, neighbours = cKDTree(plan).query(plan, k=min(16, len(plan)))
    rises = np.abs(positions[neighbours, -1] - positions[:, -1:])
    # Where lines cross, two electrodes at one spot may differ a little in their surveyed height.
    return bool(((rises > _STEEPEST_SLOPE * gaps) & (rises > spacing / 2)).any())
