"""A survey as a file gives it."""

from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any, NamedTuple, TypeVar

import numpy as np

from parert.ert.survey.ip_format import IP_COLUMN, IpFormat, value_columns
from parert.parallel.arrays import Flags, Floats, Ints
from parert.parallel.errors import InputError

REMOTE = -1
PAIRS = np.array(list(combinations(range(4), 2))).T
# The four terms of a reading: AM, AN, BM and BN.
TERM_SOURCES, TERM_RECEIVERS = [0, 0, 1, 1], [2, 3, 2, 3]
TERM_SIGNS = np.array([1.0, -1.0, -1.0, 1.0])
# An electrode of one survey is that of another within this part of a spacing.
SAME_PLACE = 0.01

SomeSurvey = TypeVar("SomeSurvey", bound="Survey")


class Unsettled(NamedTuple):
    """A part of a file that was not read, and could change the model.

    Attributes:
        message: What it is, and which flags settle it.
        is_water: Whether those are the flags of water, and not those of positions.
    """

    message: str
    is_water: bool = False


class Station(NamedTuple):
    """Where a sounding was made.

    Attributes:
        name: What its file calls it, or else its number.
        centre: The x, y and elevation of the middle of its readings.
        is_placed: Whether the file gave that, or it only keeps the stations apart.
    """

    name: str
    centre: tuple[float, ...]
    is_placed: bool = True


@dataclass(frozen=True)
class Survey:
    """Electrodes and readings, in SI units and the user's coordinates, with nothing left out.

    Attributes:
        electrodes: x, y and elevation, (electrodes, 3).
        readings: The electrodes A, B, M and N of each reading, from 0, or REMOTE.
        columns: Values per reading. Known names: r (resistance), rhoa, k, u, i, err
            and dev (fractions), ip, valid. Others are carried along.
        topography: Further points of the surface, (points, 3).
        notes: What had to be assumed in reading the file, for the user to see.
        buried: Which electrodes are below the surface, if the file says.
        labels: What the file calls each electrode, if it gives no positions for them.
        format: The name of the file's format.
        source: The file's name.
        read_with: The options that it was read with, by name, as far as they were given.
        depths: That of each electrode, if the file places them by it.
        on_map: The electrodes in a second set of coordinates that the file holds.
        unsettled: What stops an inversion until the user has decided on it.
        ip_format: What the file says of its IP columns.
        stations: Those of a file of several soundings.
        crs: The coordinate system of x and y, such as EPSG:32633, if it is known.
        crs_on_map: That of ``on_map``.
        shifts: How far each electrode stands from its place, if that is a baseline's.
        route: The x and y of the corners of a line that has been straightened.
    """

    electrodes: Floats
    readings: Ints
    columns: dict[str, Floats] = field(default_factory=dict)
    topography: Floats = field(default_factory=lambda: np.empty((0, 3)))
    notes: tuple[str, ...] = ()
    buried: Flags | None = None
    labels: tuple[str, ...] = ()
    format: str = "unified"
    source: str = ""
    read_with: dict[str, Any] = field(default_factory=dict)
    depths: Floats | None = None
    on_map: Floats | None = None
    unsettled: tuple[Unsettled, ...] = ()
    ip_format: IpFormat = field(default_factory=IpFormat)
    stations: tuple[Station, ...] = ()
    crs: str | None = None
    crs_on_map: str | None = None
    shifts: Floats | None = None
    route: Floats | None = None

    def noting(self, *notes: str) -> "Survey":
        """Return the survey with more notes."""
        return replace(self, notes=(*self.notes, *notes))

    def with_readings(self: SomeSurvey, keep: Flags) -> SomeSurvey:
        """Return the survey with only some readings, and all its electrodes."""
        columns = {name: values[keep] for name, values in self.columns.items()}
        return replace(self, readings=self.readings[keep], columns=columns)

    def check_settled(self, knows_water: bool) -> None:
        """Refuse to go on while a part of the file that could change the model is unread."""
        for message, is_water in self.unsettled:
            if not (is_water and knows_water):
                raise InputError(message)

    def column(self, name: str) -> Floats | None:
        """Return a column, or None if it is missing or a placeholder that is all zero."""
        values = self.columns.get(name)
        return values if values is not None and np.nan_to_num(values).any() else None

    @property
    def has_values(self) -> bool:
        """Whether it has V / I or apparent resistivities, and so is more than a scheme."""
        return self.measured is not None or self.column("rhoa") is not None

    @property
    def has_ip(self) -> bool:
        """Whether it has IP values, as a total or in gates."""
        return any(self.column(name) is not None for name in value_columns(self.columns))

    def moved_to(self, electrodes: Floats) -> "Survey":
        """Return the survey on other positions. Its rhoa keeps the k that it was made with."""
        return replace(with_factors_stored(self), electrodes=electrodes)

    @property
    def measured(self) -> Floats | None:
        """V / I, if the file has it."""
        voltage, current = self.column("u"), self.column("i")
        if self.column("r") is not None or voltage is None or current is None:
            return self.column("r")
        with np.errstate(all="ignore"):
            return voltage / current

    def resistances_with(self, geometric_factors: Floats) -> Floats:
        """Return V / I in ohm: as measured, or else rhoa over the file's k or these factors."""
        measured, apparent = self.measured, self.column("rhoa")
        if apparent is None:
            if measured is None and self.has_ip and all(map(IP_COLUMN.fullmatch, self.columns)):
                raise InputError(
                    "the survey holds IP values, and no resistances. Invert the file of those, "
                    "and give this one as --ip-data; or --columns ip=r, if it does hold V / I"
                )
            if measured is None:
                raise InputError(
                    "the survey has no measured values: it needs r, or rhoa, or u and i. "
                    "--columns gives these names to other columns"
                )
            return measured
        # Files often store k without its sign.
        factors = np.copysign(_filled(self.column("k"), geometric_factors), geometric_factors)
        with np.errstate(all="ignore"):
            return _filled(measured, apparent / factors)


def with_factors_stored(survey: Survey) -> Survey:
    """Return the survey with the k behind its rhoa as a column, before its geometry changes."""
    if survey.column("rhoa") is None:
        return survey
    factors = _filled(survey.column("k"), surface_factors(survey.electrodes, survey.readings))
    return replace(survey, columns=survey.columns | {"k": factors})


def _filled(values: Floats | None, others: Floats) -> Floats:
    return others if values is None else np.where(np.isnan(values), others, values)


def combine(table: Floats, readings: Ints) -> Floats:
    """Return the resistance of each reading, in ohm, from the potentials of single electrodes.

    Args:
        table: Volts at electrode i per ampere at j, (E + 1, E + 1). The last row and column are 0.
        readings: A, B, M and N, (readings, 4). REMOTE is -1, and so selects those zeros.
    """
    a, b, m, n = readings.T
    return table[a, m] - table[a, n] - table[b, m] + table[b, n]


def distances(positions: Floats, first: Ints, second: Ints) -> Floats:
    """Return the distances between electrodes; infinite where one of them is remote."""
    lengths = np.linalg.norm(positions[first] - positions[second], axis=-1)
    return np.where((first == REMOTE) | (second == REMOTE), np.inf, lengths)


def spans(positions: Floats, readings: Ints) -> Floats:
    """Return the distances within each reading, (readings, 6), in the order of PAIRS."""
    return distances(positions, readings[:, PAIRS[0]], readings[:, PAIRS[1]])


def half_space_factors(positions: Floats, depths: Floats, readings: Ints) -> Floats:
    """Return the signed k for which k V / I is the resistivity of a uniform half-space."""
    sources, receivers = readings[:, TERM_SOURCES], readings[:, TERM_RECEIVERS]
    direct = distances(positions, sources, receivers)
    mirrored = np.sqrt(direct**2 + 4 * depths[sources] * depths[receivers])
    with np.errstate(divide="ignore", invalid="ignore"):
        return 4 * np.pi / ((1 / direct + 1 / mirrored) @ TERM_SIGNS)


def surface_factors(positions: Floats, readings: Ints) -> Floats:
    """Return the signed k of a uniform half-space with all electrodes on its surface."""
    return half_space_factors(positions, np.zeros(len(positions)), readings)


def median_depths(positions: Floats, readings: Ints) -> Floats:
    """Return the depth above which half of each reading's sensitivity lies (Edwards, 1977)."""
    lengths = distances(positions, readings[:, TERM_SOURCES], readings[:, TERM_RECEIVERS])
    depths = np.where(np.isfinite(lengths), lengths, 0).max(axis=1) / 2
    step = depths / 2
    with np.errstate(all="ignore"):
        whole = 1 / lengths @ TERM_SIGNS
        for _ in range(16):
            below = 1 / np.hypot(lengths, 2 * depths[:, None]) @ TERM_SIGNS
            depths, step = depths + np.where(below / whole > 0.5, step, -step), step / 2
    return depths


@dataclass(frozen=True)
class Unreadable:
    """Stands for a survey of a series that cannot be used, and has the reason."""

    source: str
    reason: str

    def __str__(self) -> str:
        return self.reason if self.source in self.reason else f"{self.source}: {self.reason}"
