"""The readings of several surveys on the baseline's electrodes, lined up with one another."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from parert.ert.data.reciprocals import grouped
from parert.ert.data.screening import Data, screen
from parert.ert.geometry.site import Site, excluded_readings
from parert.ert.geometry.standard_order import reading_order
from parert.ert.survey.notes import naming
from parert.ert.survey.survey import REMOTE, SAME_PLACE, Survey
from parert.options.inversion import InvertOptions
from parert.parallel.arrays import Floats, Ints, distinct_rows
from parert.parallel.errors import InputError

# Stands for an electrode that the baseline did not use.
_FOREIGN = -2


@dataclass(frozen=True, kw_only=True)
class Frame:
    """One survey of a window.

    Attributes:
        survey: The survey as it was read.
        site: The baseline's site, with this survey's readings.
        data: Those readings, screened.
        rows: The place of each used reading among the window's readings.
        signs: What turns each into the form that it has there.
    """

    survey: Survey
    site: Site
    data: Data
    rows: Ints
    signs: Ints


@dataclass(frozen=True)
class LinedUp:
    """Some surveys, and the distinct readings that any of them uses."""

    frames: list[Frame]
    readings: Ints

    def table(self, values: Callable[[Frame], Floats]) -> Floats:
        """Return some values of the data as (readings, frames), with NaN where a frame has none."""
        table = np.full((len(self.readings), len(self.frames)), np.nan)
        for column, frame in zip(table.T, self.frames, strict=True):
            column[frame.rows] = values(frame)
        return table


def site_on_baseline(survey: Survey, baseline: Survey, site: Site, options: InvertOptions) -> Site:
    """Return the baseline's site with another survey's readings; REMOTE for any it cannot model."""
    numbers = np.full(len(baseline.electrodes) + 1, _FOREIGN)
    numbers[baseline.readings[~site.excluded]] = site.readings[~site.excluded]
    known = np.flatnonzero(numbers[:-1] >= 0)
    reach = SAME_PLACE * site.spacing
    nearest = cKDTree(baseline.electrodes[known]).query(
        survey.electrodes, distance_upper_bound=reach
    )
    readings = np.r_[np.r_[numbers[known], _FOREIGN][nearest[1]], REMOTE][survey.readings]
    with naming(survey.source):
        survey.check_settled(knows_water=True)
        excluded = excluded_readings(survey, options.site)
        readings[excluded | (readings == _FOREIGN).any(axis=1)] = REMOTE
        moved = replace(site, readings=readings, excluded=excluded, notes=(), apparent=None)
        if not moved.measurable.any():
            raise InputError(
                "no reading has its electrodes where the baseline's are; all surveys of a series "
                "need them at the same positions"
            )
    return replace(moved, source=survey.source)


def line_up(
    surveys: Sequence[Survey],
    sites: Sequence[Site],
    options: InvertOptions,
    on_uniform_ground: Callable[[Ints], Floats],
    is_sorted: bool,
) -> LinedUp:
    """Screen the surveys, and list the readings that any of them uses.

    Args:
        surveys: The surveys of a window.
        sites: Each on the baseline's electrodes.
        options: The filters.
        on_uniform_ground: Returns the resistances of readings on 1 ohm m.
        is_sorted: Whether the readings are in the standard order, and not in that of their numbers.
    """
    keys, signs = zip(
        *(canonical_readings(site.readings[site.measurable]) for site in sites), strict=True
    )
    first, which = distinct_rows(np.vstack(keys))
    readings = np.vstack(keys)[first]
    uniforms, frames = on_uniform_ground(readings), []
    parts = np.split(which, np.cumsum([len(one) for one in keys])[:-1])
    # The errors that flags give are the baseline's. Repeats must merge to be one frame's datum.
    quality = replace(options.quality, error=None, keep_repeats=False)
    for survey, site, places, sign in zip(surveys, sites, parts, signs, strict=True):
        uniform, rows = np.ones(len(site.readings)), np.zeros(len(site.readings), dtype=int)
        uniform[site.measurable], rows[site.measurable] = sign * uniforms[places], places
        foreign = np.where((site.readings == REMOTE).all(axis=1), np.nan, 1.0)
        data = screen(survey, site, quality, uniform, foreign)
        turned = np.ones(len(site.readings), dtype=int)
        turned[site.measurable] = sign
        used = data.selection.used
        frames.append(
            Frame(survey=survey, site=site, data=data, rows=rows[used], signs=turned[used])
        )
    present = np.unique(np.concatenate([frame.rows for frame in frames]))
    if is_sorted:
        present = present[reading_order(sites[0], readings[present])]
    places = np.zeros(len(readings), dtype=int)
    places[present] = np.arange(len(present))
    return LinedUp([replace(one, rows=places[one.rows]) for one in frames], readings[present])


def canonical_readings(readings: Ints) -> tuple[Ints, Ints]:
    """Return the one form that a reading shares with its reciprocals, and its sign in that."""
    swapped, signs = grouped(readings)[2:]
    pairs = np.sort(readings.reshape(-1, 2, 2), axis=2)
    pairs[swapped] = pairs[swapped, ::-1]
    return pairs.reshape(-1, 4), signs


def places_among(readings: Ints, others: Ints) -> Ints:
    """Return where each canonical reading is among some distinct others, or -1."""
    which = distinct_rows(np.vstack([others, readings]))[1]
    places = np.full(which.max() + 1, -1)
    places[which[: len(others)]] = np.arange(len(others))
    return places[which[len(others) :]]
