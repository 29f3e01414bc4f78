"""Turning latitudes and longitudes into UTM."""

import re
from collections.abc import Iterable

import numpy as np

from parert.io.text.rows import Block
from parert.parallel.arrays import Floats

_NOTE = "Latitudes and longitudes are taken as WGS 84, and turned into UTM zone "
_ZONE_IN_NOTE = re.compile(re.escape(_NOTE) + r"(\d+[C-X])")
# Tables that begin within so many degrees of each other are of one site.
_SAME_SITE = 1.0
# What a southern zone adds to its northings, in m.
_SOUTHERN_OFFSET = 1e7


class Zones:
    """Gives all tables of one site the zone of the first, also where a zone's edge crosses it."""

    def __init__(self) -> None:
        self._first_points: list[tuple[float, float]] = []

    def to_utm(self, block: Block, longitude: Floats, latitude: Floats) -> tuple[Floats, str]:
        """Return eastings and northings in metres, and the name of their zone, such as 33U."""
        import utm

        block.require(
            (latitude >= -80) & (latitude <= 84) & (np.abs(longitude) <= 180),
            "not a latitude from -80 to 84 and a longitude, in degrees; or give x and y in metres",
        )
        number, band = utm.from_latlon(*self._first_of_site(latitude[0], longitude[0]))[2:]
        plan = np.empty((len(latitude), 2))
        # Before its version 0.8, utm takes only one side of the equator at a time.
        for side in filter(np.any, (latitude < 0, latitude >= 0)):
            plan[side] = np.transpose(utm.from_latlon(latitude[side], longitude[side], number)[:2])
        plan[:, 1] += _SOUTHERN_OFFSET * (int(band < "N") - (latitude < 0))
        return plan, f"{number}{band}"

    def _first_of_site(self, latitude: float, longitude: float) -> tuple[float, float]:
        for first in self._first_points:
            eastwards = (longitude - first[1] + 180) % 360 - 180
            if max(abs(latitude - first[0]), abs(eastwards)) < _SAME_SITE:
                return first
        self._first_points.append((latitude, longitude))
        return latitude, longitude


def zone_note(zone: str) -> str:
    """Return the note that positions have been turned into this zone."""
    return _NOTE + zone


def without_zone(notes: Iterable[str]) -> tuple[str, ...]:
    """Return the notes that remain once other positions replace those that were converted."""
    return tuple(note for note in notes if not _ZONE_IN_NOTE.search(note))


def epsg_code(zone: str) -> str:
    """Return the code of a zone such as 33U."""
    return f"EPSG:{(32600 if zone[-1] >= 'N' else 32700) + int(zone[:-1])}"


def system_in_notes(notes: Iterable[str]) -> str | None:
    """Return the code of the zone that the notes name, unless they name none or several."""
    codes = set(map(epsg_code, _ZONE_IN_NOTE.findall("\n".join(notes))))
    return codes.pop() if len(codes) == 1 else None
