"""Straightening a bent line along its chainage, and mapping places on it back."""

from dataclasses import replace

import numpy as np

from parert.ert.geometry.lines import cable_order
from parert.ert.geometry.trace import Trace
from parert.ert.survey.survey import REMOTE, Survey, surface_factors
from parert.parallel.arrays import Floats
from parert.parallel.errors import InputError

# Topography counts within so many spacings of the line.
_BESIDE_LINE = 2.0
# Beyond its ends, a route goes on straight for this multiple of its length.
_EXTENDED = 100.0


def straightened(survey: Survey) -> Survey:
    """Return a survey along x, which is the distance on the map from its first electrode.

    Across a bend, electrodes are nearer than their chainages say. So each resistance is scaled to
    keep its apparent resistivity.
    """
    if survey.labels:
        raise InputError("--chainage needs the positions of the electrodes; give --electrodes")
    used = np.setdiff1d(survey.readings, [REMOTE])
    first = np.sort(np.unique(survey.electrodes[used, :2], axis=0, return_index=True)[1])
    plan = survey.electrodes[used[first], :2]
    if (order := cable_order(plan)) is None:
        raise InputError(
            "--chainage is for one line, and these electrodes form no chain on the map"
        )
    route = plan[order]
    along, _ = route_trace(route).project(survey.electrodes[:, :2])
    electrodes = np.c_[along.round(9), 0 * along, survey.electrodes[:, 2]]
    along, gaps = route_trace(route).project(survey.topography[:, :2])
    is_near = gaps < _BESIDE_LINE * np.median(np.linalg.norm(np.diff(route, axis=0), axis=1))
    topography = np.c_[along, 0 * along, survey.topography[:, 2]][is_near]
    straight = replace(survey, electrodes=electrodes, topography=topography, route=route)
    note = "The line is straightened along its chainage"
    if not is_near.all():
        note += f", without {np.count_nonzero(~is_near)} points of topography that lie beside it"
    if not survey.has_values:
        return straight.noting(note)
    before, after = (surface_factors(one.electrodes, one.readings) for one in (survey, straight))
    with np.errstate(all="ignore"):
        scales = np.nan_to_num(before / after, nan=1.0, posinf=1.0, neginf=1.0)
    columns = {name: one for name, one in survey.columns.items() if name not in ("u", "k", "rhoa")}
    columns["r"] = scales * survey.resistances_with(before)
    most = np.abs(scales - 1).max()
    note += f". To keep their apparent resistivities, resistances change by up to {most:.0%}"
    return replace(straight, columns=columns).noting(note)


def route_trace(route: Floats) -> Trace:
    """Return the trace through some corners on the map, whose coordinate is the chainage."""
    ways = route[[0, -1]] - route[[1, -2]]
    reach = _EXTENDED * np.ptp(route, axis=0).max()
    before, after = route[[0, -1]] + reach * ways / np.linalg.norm(ways, axis=1)[:, None]
    return Trace(corners=np.vstack([before, route, after]), start=-reach)


def on_map(points: Floats, route: Floats | None) -> Floats:
    """Return where some points of a survey lie, (..., 3). With a route, their x is its chainage."""
    if route is None:
        return points
    rows = points.reshape(-1, 3)
    return np.c_[route_trace(route).at(rows[:, 0]), rows[:, 2]].reshape(points.shape)
