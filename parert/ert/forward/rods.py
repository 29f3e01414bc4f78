"""Electrodes as upright rods, each of which gives off its current evenly along its length."""

import numpy as np

from parert.ert.geometry.site import Site
from parert.ert.survey.survey import REMOTE, TERM_RECEIVERS, TERM_SIGNS, TERM_SOURCES, distances
from parert.parallel.arrays import Floats
from parert.parallel.errors import InputError

# A reading that rods would change by more than this factor nearly vanishes, with them or without.
_LARGEST = 20.0


def rod_factors(site: Site, uniform: Floats, length: float | None) -> Floats:
    """Return what any rods multiply each measurable reading by, given its value for 1 ohm m."""
    if not length:
        return np.ones(len(uniform))
    with np.errstate(all="ignore"):
        factors = np.nan_to_num(1 + _rod_effects(site, length) / uniform, nan=1.0)
    return np.clip(factors, 1 / _LARGEST, _LARGEST)


def _rod_effects(site: Site, length: float) -> Floats:
    """Return the ohm that rods in place of points add to each measurable reading, on 1 ohm m.

    A rod reaches into the ground from an electrode on the surface, or on the wall of a closed body.
    A buried electrode is the middle of its rod. The effect fades within a few lengths, so that of a
    half-space serves for any shape.
    """
    readings = site.readings[site.measurable]
    sources, receivers = readings[:, TERM_SOURCES], readings[:, TERM_RECEIVERS]
    exists = (sources != REMOTE) & (receivers != REMOTE)
    first, second = sources[exists], receivers[exists]
    depths = site.depths * site.is_buried * (site.shape is None)
    tops = np.maximum(depths - length / 2, 0)
    apart = distances(site.positions, first, second)
    aside = np.sqrt(np.maximum(apart**2 - (depths[first] - depths[second]) ** 2, 0))
    if np.any((aside < 1e-3 * length) & (apart <= length)):
        raise InputError(f"rods of --electrode-length {length:g} m would touch one another")
    aside = np.maximum(aside, 1e-6 * length)
    of_rods = _mean_inverse(aside, tops[first] - tops[second], length)
    of_rods += _mean_inverse(aside, tops[first] + tops[second] + length, length)
    of_points = 1 / apart + 1 / np.hypot(aside, depths[first] + depths[second])
    effects = np.zeros(sources.shape)
    effects[exists] = (of_rods - of_points) / (4 * np.pi)
    return effects @ TERM_SIGNS


def _mean_inverse(aside: Floats, along: Floats, length: float) -> Floats:
    """Return the mean of 1 / r between two parallel rods whose middles lie so far apart."""

    def integral(offset: Floats) -> Floats:
        return offset * np.arcsinh(offset / aside) - np.hypot(aside, offset)

    return (integral(along + length) - 2 * integral(along) + integral(along - length)) / length**2
