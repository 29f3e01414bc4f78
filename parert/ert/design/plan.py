"""The design of a whole layout, and how it compares with the standard arrays."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from parert.ert.design.greedy import choose_injections
from parert.ert.design.poles import PoleTables, pole_tables
from parert.ert.design.windows import Window, windows_of
from parert.ert.geometry.lines import cable_order
from parert.ert.geometry.site import Site
from parert.ert.geometry.site_summary import SiteSummary
from parert.ert.model.ground import AnyGround
from parert.ert.posterior.investigation import felt_depths
from parert.ert.survey.injections import injections_of
from parert.ert.survey.schemes import readings_along
from parert.ert.survey.survey import half_space_factors
from parert.options.design import DesignOptions
from parert.options.simulation import SchemeOptions
from parert.parallel.arrays import Floats, Ints
from parert.parallel.errors import InputError, fail_together
from parert.parallel.log import Log

_log = Log(__name__)

DESIGN = "This design"
_STANDARD = {
    "Wenner": ["wenner"],
    "Schlumberger": ["schlumberger"],
    "Dipole-dipole": ["dipole-dipole"],
    "Gradient": ["gradient"],
    "Dipole-dipole and Wenner": ["dipole-dipole", "wenner"],
}
_FEWEST_ELECTRODES = 5
# A window that has no part of the target gets this part of the usual budget.
_BESIDE_TARGET = 0.1


@dataclass(frozen=True, kw_only=True)
class Plan:
    """Some readings, and what is expected of them.

    Attributes:
        readings: A, B, M and N, as numbers of the site's electrodes.
        injections: How many they take.
        deviation: The rms of the posterior deviation of ln(rho) in the zone.
        depth: The median depth of investigation in m, if the electrodes are on the surface.
    """

    readings: Ints
    injections: int
    deviation: float
    depth: float | None


def plans_for(
    comm: MPI.Intracomm, site: Site, ground: AnyGround, options: DesignOptions, channels: int
) -> dict[str, Plan]:
    """Return the design, and then the standard arrays, by name. The ranks share the windows out.

    It is collective.
    """
    if len(site.positions) < _FEWEST_ELECTRODES:
        raise InputError(f"a design needs at least {_FEWEST_ELECTRODES} electrodes")
    windows = windows_of(site)
    budgets = _budgets(site, windows, options)
    standard = _standard_readings(site)
    # On uniform ground, windows of one shape have one design.
    alike: dict[object, list[int]] = {}
    for number, window in enumerate(windows):
        is_placed = options.target or not isinstance(options.ground, float | None)
        alike.setdefault(number if is_placed else window.shape_in(site), []).append(number)
    _log.info(
        "Choosing %d injections, in %d window(s) of %d kind(s)",
        options.budget,
        len(windows),
        len(alike),
    )
    if len(windows) > 1:
        _log.info(
            "The uncertainties below count only readings within a window, which favours the design"
        )
    chosen: dict[int, list[Ints]] = {}
    deviations = []
    with fail_together(comm):
        for numbers in list(alike.values())[comm.rank :: comm.size]:
            window = windows[numbers[0]]
            tables = pole_tables(window.site_in(site), ground, options)
            local = choose_injections(tables, window.own, budgets[numbers].max(), channels)
            for one in numbers:
                chosen[one] = [windows[one].electrodes[part] for part in local[: budgets[one]]]
            if not window.level:
                # Its neighbours add about as many readings to the rest of its electrodes.
                own = np.vstack([np.empty((0, 4), int), *chosen[numbers[0]]])
                row = [_deviation(tables, window, one) for one in (own, *standard.values())]
                deviations += [row] * len(numbers)
    chosen = {number: one for part in comm.allgather(chosen) for number, one in part.items()}
    injections = [one for number in sorted(chosen) for one in chosen[number]]
    if not injections:
        raise InputError("these electrodes allow no stable reading")
    named = {DESIGN: np.vstack(injections)} | standard
    means = np.sqrt(np.mean(np.square(comm.allreduce(deviations)), axis=0))
    return {
        name: Plan(
            readings=readings,
            injections=len(injections_of(readings, channels)),
            deviation=float(deviation),
            depth=_depth(comm, site, readings, ground, options),
        )
        for (name, readings), deviation in zip(named.items(), means, strict=True)
    }


def _budgets(site: Site, windows: list[Window], options: DesignOptions) -> Ints:
    """Share the injections out, by the electrodes that each window has for itself."""
    shares = np.array([float(window.own.sum()) for window in windows])
    if options.target:
        ends = np.reshape(options.target, (-1, 2))[:-1]
        if len(ends) < site.frame.dimension - 1:
            raise InputError("--target: this layout is a volume, so it needs x, y and the depth")
        places = site.frame.to_user(site.positions)[:, : len(ends)]
        reach = site.spacing + options.target[-1]
        is_near = ((places > ends[:, 0] - reach) & (places < ends[:, 1] + reach)).all(axis=1)
        if not is_near.any():
            raise InputError("--target lies beside the electrodes; give it in their coordinates")
        shares *= [
            1 if is_near[one.electrodes[one.own]].any() else _BESIDE_TARGET for one in windows
        ]
    totals = np.rint(options.budget * np.cumsum(shares) / shares.sum()).astype(int)
    return np.diff(totals, prepend=0)


def _deviation(tables: PoleTables, window: Window, readings: Ints) -> float:
    """Return the deviation after those of some readings that belong to a window."""
    is_within = np.isin(readings, window.electrodes).all(axis=1)
    is_within &= np.isin(readings[:, 0], window.electrodes[window.own])
    return tables.deviation(np.searchsorted(window.electrodes, readings[is_within]))


def _standard_readings(site: Site) -> dict[str, Ints]:
    """Return those of the standard arrays that fit along the cable, or the rows or the holes."""
    lines = _lines(site.positions, site.spacing)
    found = {
        name: np.vstack([readings_along(lines, array, SchemeOptions()) for array in arrays])
        for name, arrays in _STANDARD.items()
    }
    return {name: readings for name, readings in found.items() if len(readings)}


def _lines(positions: Floats, spacing: float) -> list[Ints]:
    """Return the electrodes along the one cable, or else along each row, column and borehole."""
    if (order := cable_order(positions)) is not None:
        return [order]
    lines: list[Ints] = []
    for axis in range(positions.shape[1]):
        # Rows along x and y may climb.
        others = [one for one in range(positions.shape[1] - 1) if one != axis]
        if not others:
            continue
        keys = np.rint(2 * (positions[:, others] - positions[0, others]) / spacing)
        which = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        for members in (np.flatnonzero(which == one) for one in range(which.max() + 1)):
            members = members[np.argsort(positions[members, axis])]
            if len(members) > 3 and np.diff(positions[members, axis]).min() > spacing / 4:
                lines.append(members)
    return lines


def _depth(
    comm: MPI.Intracomm, site: Site, readings: Ints, ground: AnyGround, options: DesignOptions
) -> float | None:
    if site.is_buried.any():
        return None
    below = site.positions - site.spacing * np.eye(site.frame.dimension)[-1]
    resistances = np.median(ground.sampled(below, site)) / half_space_factors(
        site.positions, site.depths, readings
    )
    errors = np.hypot(options.noise, options.voltage_floor / options.current / resistances)
    return float(np.median(felt_depths(comm, SiteSummary.of(site), readings, errors)))
