"""The layered ground that fits a survey best, as a reference for its inversion."""

from dataclasses import dataclass

import numpy as np

from parert.ert.forward.layered import LayeredResponse
from parert.ert.geometry.site import Site
from parert.ert.model.parameters import ModelMap
from parert.ert.model.tuning import ErtTuning
from parert.ert.survey.survey import median_depths
from parert.inverse.problem.further import FurtherUnknowns
from parert.mesh.distribute import MeshPart
from parert.mesh.topography import Topography
from parert.parallel.arrays import Floats, Ints

_LONGEST_MOVE, _NUDGE = 1.0, 1e-4


@dataclass(frozen=True, kw_only=True)
class Layers:
    """Level layers that follow the surface.

    Attributes:
        boundaries: The depths between them, in m.
        resistivities: Ohm m in each, from the top; the last has no bottom.
        explained: The part of uniform ground's typical misfit that they remove.
    """

    boundaries: Floats
    resistivities: Floats
    explained: float

    def __str__(self) -> str:
        low, high = self.resistivities.min(), self.resistivities.max()
        return f"{low:.4g} to {high:.4g} ohm m"


@dataclass(frozen=True, kw_only=True)
class Layering:
    """Layered references on a rank's cells, as parameters of the inversion.

    Attributes:
        layers: Those that were fitted.
        changes: By how much the parameter changes at each of their boundaries.
        further: Uniform ground, and what may be added to it: a constant, a step at each boundary,
            and the layers.
        fitted: The multiples of those that give the layers.
    """

    layers: Layers
    changes: Floats
    further: FurtherUnknowns
    fitted: Floats

    @classmethod
    def of(
        cls,
        layers: Layers,
        background: float,
        part: MeshPart,
        site: Site,
        mapping: ModelMap,
        tuning: ErtTuning,
    ) -> "Layering":
        """Lay the layers on the cells, moved inside the bounds where they are not."""
        bounds = mapping.bounds
        inside = bounds.well_inside(np.r_[background, layers.resistivities])
        parameters = bounds.to_parameters(-np.log(inside))
        changes = np.diff(parameters)[1:]
        sizes = np.sqrt(changes**2 + 0.3 * np.mean(changes**2))
        # Free boundaries would draw stripes through ground that is not plainly layered.
        revisions = tuning.layer_revision * layers.explained**2 * sizes + 0.003
        further = FurtherUnknowns(
            base=np.full(len(part.corners), parameters[0]),
            shapes=layer_shapes(part, site.topography, layers.boundaries, changes),
            deviations=np.r_[tuning.top_deviation, revisions, 1.0],
        )
        fitted = np.r_[parameters[1] - parameters[0], 0 * changes, 1.0]
        return cls(layers=layers, changes=changes, further=further, fitted=fitted)


def layer_shapes(
    part: MeshPart, topography: Topography, boundaries: Floats, changes: Floats
) -> Floats:
    """Return columns for a rank's cells: 1, their parts below each boundary, and the layers.

    Args:
        part: The cells.
        topography: The surface, which the layers follow.
        boundaries: Their depths.
        changes: What the layers add to the parameter at each.
    """
    corners = part.dimension + 1
    depths = topography.depth(part.corners.reshape(-1, part.dimension)).reshape(-1, corners)
    # A cell counts as a slab whose depths have its own mean and variance.
    thickness = np.sqrt(12 * depths.var(axis=1, keepdims=True) / (corners + 1)) + 1e-12
    below = np.clip((depths.mean(axis=1, keepdims=True) - boundaries) / thickness + 0.5, 0, 1)
    return np.c_[np.ones(len(below)), below, below @ changes]


def fit_layers(site: Site, readings: Ints, apparent: Floats, tuning: ErtTuning) -> Layers:
    """Fit apparent resistivities, which allow for the topography, by smooth layers."""
    depths = site.depths.round(6)
    boundaries = _boundaries(site, readings, depths, tuning)
    background = np.log(np.median(np.abs(apparent)))
    some = np.random.default_rng(0).permutation(np.flatnonzero(apparent > 0))[
        : tuning.most_layer_readings
    ]
    response = LayeredResponse(site.positions[:, :-1], depths, readings[some], boundaries)
    observed = np.log(apparent[some])
    deviations = np.r_[tuning.top_deviation, np.full(len(boundaries), tuning.boundary_deviation)]
    count = len(deviations)
    changes = np.zeros(count)
    explained = 0.0
    uniform_miss = max(tuning.least_layer_miss, np.percentile(abs(observed - background), 80))
    for step in range(tuning.layer_steps):
        trials = changes + _NUDGE * np.eye(count + 1, count, -1)
        with np.errstate(invalid="ignore"):
            predicted = np.log(response(np.exp(background + np.cumsum(trials, axis=1))))
        # Where layers turn a reading's sign, it says nothing that its logarithm could use.
        sound = np.isfinite(predicted).all(axis=0)
        if not sound.any():
            break
        slopes = (predicted[1:] - predicted[0])[:, sound] / _NUDGE
        misses = (observed - predicted[0])[sound]
        explained = max(0.0, 1 - np.percentile(np.abs(misses), 80) / uniform_miss)
        spread = max(tuning.least_layer_miss, 1.5 * np.median(np.abs(misses)))
        weights = tuning.independent_layer_readings / len(misses) / (spread**2 + misses**2 / 4)
        stiffness = deviations**-2
        if step >= tuning.smooth_layer_steps:
            size = changes[1:] ** 2 + 0.02 * np.mean(changes[1:] ** 2) + 1e-9
            power = np.interp(explained, tuning.sharpening_range, (0, tuning.sharpening_power))
            stiffness[1:] *= (size / size.mean()) ** -power
        move = np.linalg.solve(
            slopes * weights @ slopes.T + np.diag(stiffness),
            slopes @ (weights * misses) - stiffness * changes,
        )
        longest = np.abs(np.cumsum(move)).max()
        changes += move / max(1, longest / _LONGEST_MOVE)
    return Layers(
        boundaries=boundaries,
        resistivities=np.exp(background + np.cumsum(changes)),
        explained=explained,
    )


def _boundaries(site: Site, readings: Ints, depths: Floats, tuning: ErtTuning) -> Floats:
    """Return depths that are evenly spaced among buried electrodes, and grow below them."""
    spacing = site.spacing
    seen = np.nan_to_num(median_depths(site.positions, readings))
    offset = depths.max()
    bottom = offset + max(2 * np.percentile(seen, 98), spacing)
    top = spacing / 4 + offset
    count = 2 + int(np.log((bottom + offset) / top) / np.log(tuning.layer_thickening))
    most = tuning.most_layer_boundaries
    count = most if offset > spacing else min(count, most)
    return np.geomspace(top, bottom + offset, count) - offset
