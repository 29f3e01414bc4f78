"""The options for writing a model for other programs."""

from dataclasses import dataclass
from typing import Any

from parert.options import kinds
from parert.options.fields import Group, option
from parert.options.plot import polyline
from parert.parallel.errors import InputError


def _place(value: Any) -> tuple[float, ...]:
    """Accept 12 or 12,5, or the same as numbers."""
    place = tuple(map(kinds.finite, kinds.items(value)))
    if len(place) not in (1, 2):
        raise InputError(f"{value!r} is not like 12 (along a line) or 12,5 (x and y)")
    return place


def _depth(value: Any) -> float:
    if kinds.finite(value) < 0:
        raise InputError("a depth counts downwards from the surface; or give --elevation")
    return kinds.finite(value)


@dataclass(frozen=True, kw_only=True)
class ExportOptions(Group):
    """Which part of a model is written, and how finely."""

    heading = "the export"

    log_at: tuple[float, ...] | None = option(
        None, _place, "A vertical log at this x and y, or at this place along a line.", "X[,Y]"
    )
    section: tuple[tuple[float, ...], ...] | None = option(
        None, polyline, "A vertical section of a volume, along these corners.", "X:Y,X:Y"
    )
    depth: float | None = option(
        None, _depth, "A slice of a volume, this far below the surface.", "METRES"
    )
    elevation: float | None = option(None, kinds.finite, "A level slice of a volume.", "Z")
    boundary: int | None = option(
        None, kinds.count, "This boundary of the summary, counted from 1, with its deviation.", "K"
    )
    spacing: float | None = option(
        None,
        kinds.positive,
        "The step of a log or a grid. By default a round number near a quarter of the electrodes'.",
        "METRES",
    )
    reach: float | None = option(
        None,
        kinds.positive,
        "How far from the lines the surface of a site's boundary reaches. By default a fifth of "
        "their length.",
        "METRES",
    )
    show: str = option(
        "resistivity", kinds.word, "The quantity of a .tif or .grd, as for plot.", "QUANTITY"
    )
    blank: bool = option(False, kinds.switch, "Give no value where the data do not support one.")
    crs: str | None = option(
        None,
        kinds.word,
        "The coordinate system of the survey's x and y. It is known if those came from latitudes "
        "and longitudes.",
        "EPSG:32633",
    )

    @property
    def cuts(self) -> list[str]:
        """The flags that are given of those which choose a part of the model."""
        given = {
            "--log-at": self.log_at,
            "--section": self.section,
            "--depth": self.depth,
            "--elevation": self.elevation,
            "--boundary": self.boundary,
        }
        return [flag for flag, value in given.items() if value is not None]

    def check_together(self) -> None:
        """Refuse two cuts."""
        if len(self.cuts) > 1:
            raise InputError(f"a file holds one cut; leave out {' or '.join(self.cuts)}")
