"""From fitted units to what is reported of them: their boundaries, with bands that hold."""

from dataclasses import dataclass, replace

import numpy as np

from parert.ert.units.boundaries import Body, Horizon
from parert.ert.units.found import VARIATION, FoundBody, FoundBoundary, FoundHorizon, FoundUnits
from parert.ert.units.outline import directions, points_on
from parert.ert.units.units import Units
from parert.parallel.arrays import Floats, Ints

# The grid of a horizon has so many nodes in a spacing, but no more along an axis than these.
_NODES_PER_SPACING, _MOST_NODES = 2, {2: 20_000, 3: 150}


@dataclass(frozen=True, kw_only=True)
class Stations:
    """Points on a boundary, as far as no other hides it.

    Attributes:
        plan: Their horizontal coordinates.
        depths: Their depths below the surface.
        deviations: The standard deviation of the boundary's place at each, across the boundary.
        numbers: Their places among all the points that were tried.
    """

    plan: Floats
    depths: Floats
    deviations: Floats
    numbers: Ints


def found_units(units: Units, covariance: Floats) -> FoundUnits:
    """Return units as a result holds them, given the posterior covariance of their unknowns."""
    boundaries: list[FoundBoundary] = [
        _horizon(one, covariance[some, some])
        if isinstance(one, Horizon)
        else _body(one, covariance[some, some])
        for one, some in zip(units.boundaries, units.slices, strict=True)
    ]
    depths = np.array([one.typical_depth for one in units.boundaries])
    depths[: units.horizons] = np.maximum.accumulate(depths[: units.horizons])
    return FoundUnits(
        resistivities=np.exp(-units.values),
        deviations=np.sqrt(covariance.diagonal()[: len(units.values)]),
        boundaries=tuple(boundaries),
        numbers=tuple((1 + np.argsort(np.argsort(depths, kind="stable"))).tolist()),
    )


def stations_of(found: FoundUnits, index: int, plan: Floats) -> Stations:
    """Return a horizon's points under some horizontal positions, or points all round a body."""
    boundary = found.boundaries[index]
    if isinstance(boundary, FoundHorizon):
        depths, deviations = boundary.at(plan)
    else:
        points = points_on(boundary.outline, directions(plan.shape[1] + 1))
        plan, depths = points[:, :-1], points[:, -1]
        deviations = boundary.levels(plan, depths)[1]
    kept = np.flatnonzero(found.is_exposed(index, plan, depths))
    return Stations(plan=plan[kept], depths=depths[kept], deviations=deviations[kept], numbers=kept)


def _horizon(horizon: Horizon, covariance: Floats) -> FoundHorizon:
    zone = horizon.zone
    counts = np.ceil(_NODES_PER_SPACING * np.ptp(zone.box, axis=0) / zone.spacing).astype(int) + 1
    counts = np.minimum(counts, _MOST_NODES[zone.dimension])
    axes = map(np.linspace, *zone.box, counts)
    plan = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(counts))
    depths = horizon.depths(plan)
    slopes = zone.functions(plan, len(covariance)) @ horizon.tying[0]
    variances = np.einsum("pi,pi->p", slopes @ covariance, slopes)
    doubts = zone.tuning.least_boundary_deviation * (np.abs(depths) + zone.spacing)
    if horizon.ties is not None:
        # A known depth removes the doubt around it, over a distance like the depth.
        gaps = np.linalg.norm(plan[:, None] - horizon.ties[:, :-1], axis=2).min(axis=1)
        least = zone.tuning.tie_error / zone.tuning.least_boundary_deviation
        doubts *= np.clip(gaps / (np.abs(depths) + zone.spacing), least, 1)
    deviations = np.sqrt(variances + doubts**2)
    return FoundHorizon(
        box=zone.box, depths=depths.reshape(counts), deviations=deviations.reshape(counts)
    )


def _body(body: Body, covariance: Floats) -> FoundBody:
    zone = body.zone
    variances, axes = np.linalg.eigh(covariance)
    moves = VARIATION * np.sqrt(np.maximum(variances, 0)) * axes
    varied = [replace(body, coefficients=body.coefficients + move).outline for move in moves.T]
    least = zone.tuning.least_boundary_deviation * (abs(body.typical_depth) + zone.spacing)
    return FoundBody(
        outline=body.outline, variations=np.array(varied), least_deviation=np.array([least])
    )
