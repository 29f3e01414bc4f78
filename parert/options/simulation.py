"""The options for synthetic surveys: their schemes, and the noise of their readings."""

from dataclasses import dataclass
from typing import Any

from parert.options import kinds
from parert.options.fields import Group, option
from parert.options.ip import ip_error
from parert.parallel.errors import InputError


def _places(value: Any) -> tuple[tuple[float, float], ...]:
    """Accept 0,10 for places along x, 0:0,10:5 for x and y, or a list of numbers or of pairs."""
    places = [tuple(map(kinds.finite, kinds.items(place, ":"))) for place in kinds.items(value)]
    if any(len(place) not in (1, 2) for place in places):
        raise InputError(f"{value!r} is not like 0,10 (x) or 0:0,10:5 (x:y)")
    return tuple((place[0], place[1] if len(place) == 2 else 0.0) for place in places)


@dataclass(frozen=True, kw_only=True)
class SchemeOptions(Group):
    """Where the electrodes of a new scheme stand, and how far its readings reach."""

    heading = "the scheme"

    spacing: float = option(1.0, kinds.positive, "The distance between electrodes, in m.", "METRES")
    levels: int | None = option(
        None,
        kinds.count,
        "The largest separation n; for Wenner, the largest spacing. By default all that fit for "
        "Wenner and Schlumberger, and 8 for the others.",
        "N",
    )
    dipoles: tuple[int, ...] = option(
        (1,), kinds.numbers, "The lengths of the dipoles, in spacings. Wenner has its own.", "1,2"
    )
    boreholes: tuple[tuple[float, float], ...] = option(
        (),
        _places,
        "The x, or x:y, of vertical holes in m. Each gets that many electrodes, from one spacing "
        "below the surface, and readings cross from each hole to the next.",
        "0,10",
    )


@dataclass(frozen=True, kw_only=True)
class NoiseOptions(Group):
    """The noise that is added to simulated readings."""

    heading = "the noise"

    noise: float = option(0.0, kinds.fraction, "The relative size of Gaussian noise.", "3%")
    ip_noise: tuple[float, float] | None = option(
        None,
        ip_error,
        "That of the IP values, as in 3%+1: a part of each, plus mV/V or mrad.",
        "NOISE",
    )
    seed: int = option(0, kinds.natural, "The seed of the noise.", "N")
