"""The soundings in a survey: its readings by centre, as apparent resistivities."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from parert.ert.survey.survey import (
    REMOTE,
    TERM_RECEIVERS,
    TERM_SIGNS,
    TERM_SOURCES,
    Station,
    Survey,
)
from parert.parallel.arrays import Floats, Ints
from parert.parallel.errors import InputError

FEWEST_READINGS = 3
# The dipoles of a sounding share their centre to within this part of the longest.
_SAME_CENTRE = 0.01


@dataclass(frozen=True, kw_only=True)
class Curve:
    """The readings of one sounding.

    Attributes:
        station: Where it was made.
        rows: The place of each reading in the survey.
        left_out: Those of its other readings, which have no positive value or are marked invalid.
        distances: AM, AN, BM and BN, (readings, 4).
        half_spacings: AB/2.
        apparent: The apparent resistivities, in ohm m.
        errors: Their stated errors as fractions, or 0 where there is none.
    """

    station: Station
    rows: Ints
    left_out: Ints
    distances: Floats
    half_spacings: Floats
    apparent: Floats
    errors: Floats


def stations_of(survey: Survey) -> tuple[Station, ...]:
    """Return those that the file names, or the one centre of all readings, or else none."""
    if survey.stations:
        return survey.stations
    if len(survey.readings) < FEWEST_READINGS or (survey.readings == REMOTE).any():
        return ()
    dipoles = survey.electrodes[survey.readings].reshape(-1, 2, 3)
    centres, longest = dipoles.mean(axis=1), np.linalg.norm(np.diff(dipoles, axis=1), axis=2).max()
    if not np.ptp(centres, axis=0).max() <= _SAME_CENTRE * longest:
        return ()
    return (Station("1", tuple(np.median(centres, axis=0).tolist())),)


def curves_of(survey: Survey) -> list[Curve]:
    """Return the curve of each station."""
    name = survey.source or "the survey"
    if not (stations := stations_of(survey)):
        raise InputError(
            f"{name} is no sounding: its readings do not share one centre, and it is no table of "
            "AB/2 by station. Use parert invert for a section"
        )
    if not survey.has_values:
        raise InputError(f"{name} has neither resistances nor apparent resistivities")
    places = survey.electrodes[survey.readings]
    distances = np.linalg.norm(places[:, TERM_SOURCES] - places[:, TERM_RECEIVERS], axis=2)
    with np.errstate(divide="ignore", invalid="ignore"):
        factors = 2 * np.pi / (1 / distances @ TERM_SIGNS)
        apparent = factors * survey.resistances_with(factors)
    is_sound = np.isfinite(apparent) & (apparent > 0) & (survey.columns.get("valid", 1) != 0)
    errors = np.maximum(np.nan_to_num(survey.columns.get("err", 0 * distances[:, 0])), 0)
    nearest = cKDTree([one.centre for one in stations]).query(places.mean(axis=1))[1]
    curves = []
    for number, station in enumerate(stations):
        rows = np.flatnonzero((nearest == number) & is_sound)
        if len(rows) < FEWEST_READINGS:
            raise InputError(
                f"{name}: station {station.name} has {len(rows)} reading(s) with a positive value, "
                f"and layers need {FEWEST_READINGS}"
            )
        curves.append(
            Curve(
                station=station,
                rows=rows,
                left_out=np.flatnonzero((nearest == number) & ~is_sound),
                distances=distances[rows],
                half_spacings=np.linalg.norm(places[rows, 0] - places[rows, 1], axis=1) / 2,
                apparent=apparent[rows],
                errors=errors[rows],
            )
        )
    return curves
