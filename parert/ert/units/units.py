"""Units of uniform ground, and how they mix where a boundary passes or is uncertain."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from parert.ert.units.boundaries import Body, Boundary, Horizon
from parert.ert.units.outline import parts_of
from parert.ert.units.zone import Places, Zone
from parert.parallel.arrays import Floats

# One step changes the logarithm of a unit's conductivity by no more than this.
_VALUE_REACH = 0.6


@dataclass(frozen=True, kw_only=True)
class Units:
    """The top unit, one below each horizon, and one inside each body.

    Attributes:
        zone: Where they are sought.
        expected: The log conductivity of each in the model from which it was proposed.
        values: Its log conductivity.
        boundaries: The horizons from the top, and then the bodies. Later ones hide earlier ones.
    """

    zone: Zone
    expected: Floats
    values: Floats
    boundaries: tuple[Boundary, ...] = ()

    def __str__(self) -> str:
        bodies = len(self.boundaries) - self.horizons
        counts = (self.horizons, "horizon", "horizons"), (bodies, "body", "bodies")
        named = [f"{count} {one if count == 1 else many}" for count, one, many in counts if count]
        return " and ".join(named) or "no boundary"

    @property
    def horizons(self) -> int:
        """How many of the boundaries are horizons."""
        return sum(isinstance(one, Horizon) for one in self.boundaries)

    @property
    def is_crowded(self) -> bool:
        """Whether there is no room for another body. Horizons would bend to imitate any others."""
        return len(self.boundaries) - self.horizons >= self.zone.tuning.most_bodies

    @property
    def price(self) -> float:
        """What the boundaries have to add to 2 ln(evidence)."""
        own = sum(one.price for one in self.boundaries)
        of_layers = sum(map(self._layer_price, range(1, self.horizons)))
        return own + of_layers + self.faint * self.zone.tuning.faint_price

    @property
    def faint(self) -> int:
        """At how many boundaries the conductivity hardly changes."""
        return np.count_nonzero(self.contrasts < self.zone.tuning.least_contrast)

    @property
    def contrasts(self) -> Floats:
        """The larger conductivity at each boundary over the smaller."""
        count, around = self.horizons, []
        for body in self.boundaries[count:]:
            assert isinstance(body, Body)
            centre = Places(self.zone, parts_of(body.outline)[0][None])
            above = [at + 1 for at in range(count) if self.boundaries[at].levels(centre)[0] > 0]
            around.append(self.values[max(above, default=0)])
        changes = self.values[1:] - np.r_[self.values[:count], around]
        contrasts: Floats = np.exp(np.abs(changes))
        return contrasts

    @property
    def unknowns(self) -> Floats:
        """The values less the expected ones, and then the coefficients of each boundary."""
        coefficients = (one.coefficients for one in self.boundaries)
        return np.concatenate([self.values - self.expected, *coefficients])

    @property
    def slices(self) -> list[slice]:
        """Where each boundary's coefficients are among the unknowns."""
        ends = np.cumsum([len(self.values), *(len(one.coefficients) for one in self.boundaries)])
        return list(map(slice, ends[:-1], ends[1:]))

    @property
    def prior_options(self) -> list[Floats]:
        """For each group of unknowns, the rows of deviations that the evidence may choose."""
        of_values = np.full((1, len(self.values)), self.zone.tuning.enclosed_deviation)
        of_values[0, self.horizons] = self.zone.tuning.bottom_deviation
        of_values[0, 0] = self.zone.tuning.unit_deviation
        return [of_values, *(rows for one in self.boundaries for rows in one.prior_options)]

    @property
    def reaches(self) -> Floats:
        """How far one step may move each unknown."""
        of_values = np.full(len(self.values), _VALUE_REACH)
        return np.concatenate([of_values, *(one.reaches for one in self.boundaries)])

    def cautious(self, deviations: Floats) -> Floats:
        """Return prior deviations for intervals, which allow more than the most probable ones."""
        tuning = self.zone.tuning
        widened = deviations.copy()
        widened[: len(self.values)] = tuning.unit_deviation
        for boundary, some in zip(self.boundaries, self.slices, strict=True):
            if isinstance(boundary, Horizon):
                widened[some] = np.maximum(
                    tuning.bend_widening * widened[some], boundary.least_deviations
                )
        return widened

    def at(self, unknowns: Floats) -> "Units":
        """Return the same kinds of boundaries, with other unknowns."""
        pairs = zip(self.boundaries, self.slices, strict=True)
        moved = tuple(replace(one, coefficients=unknowns[some]) for one, some in pairs)
        return replace(self, values=self.expected + unknowns[: len(self.values)], boundaries=moved)

    def with_body(self, body: Body, value: float) -> "Units":
        """Return the units with one more body."""
        return replace(
            self,
            expected=np.r_[self.expected, value],
            values=np.r_[self.values, value],
            boundaries=(*self.boundaries, body),
        )

    def without_bodies(self) -> "Units":
        """Return the units of the horizons alone."""
        count = self.horizons
        return replace(
            self,
            expected=self.expected[: count + 1],
            values=self.values[: count + 1],
            boundaries=self.boundaries[:count],
        )

    def with_bodies_of(self, other: "Units") -> "Units":
        """Return the units with the bodies of others added."""
        return replace(
            self,
            expected=np.r_[self.expected, other.expected[other.horizons + 1 :]],
            values=np.r_[self.values, other.values[other.horizons + 1 :]],
            boundaries=(*self.boundaries, *other.boundaries[other.horizons :]),
        )

    def blurred(self, numbers: Collection[int]) -> "Units":
        """Return the units with gradual changes in the place of some boundaries."""
        changed = [replace(one, is_gradual=at in numbers) for at, one in enumerate(self.boundaries)]
        return replace(self, boundaries=tuple(changed))

    def without(self, number: int, keeps_lower: bool = False) -> "Units":
        """Return the units without one boundary. Of a horizon's two units, one fills both."""
        return replace(
            self,
            expected=np.delete(self.expected, number + (not keeps_lower)),
            values=np.delete(self.values, number + (not keeps_lower)),
            boundaries=self.boundaries[:number] + self.boundaries[number + 1 :],
        )

    def _layer_price(self, number: int) -> float:
        """Return what a unit between two horizons costs, if it is something else in disguise."""
        zone, (upper, lower) = self.zone, self.boundaries[number - 1 : number + 1]
        assert isinstance(upper, Horizon)
        assert isinstance(lower, Horizon)
        # Horizons that meet at both ends are a body.
        if (lower.depths(zone.covered) - upper.depths(zone.covered) < zone.spacing / 10).all():
            return zone.tuning.body_prices[0]
        part, multiple = zone.tuning.split_horizon
        steps = np.diff(self.values[number - 1 : number + 2])
        is_thin = lower.typical_depth - upper.typical_depth < part * lower.typical_depth
        return multiple * lower.price if is_thin and steps.prod() > 0 else 0.0


class Mixture:
    """The share of each unit at some places.

    Args:
        fractions: For each boundary, the part of each place that lies below it or inside it.
        horizons: How many of the boundaries are horizons.
        count: The number of places.

    Attributes:
        shares: (places, units).
    """

    def __init__(self, fractions: Sequence[Floats], horizons: int, count: int) -> None:
        self._fractions = fractions
        self._horizons = horizons
        # Horizons that pass one place are about parallel there, so their lower parts are nested.
        below = np.zeros((horizons + 2, count))
        below[0] = 1
        for number in reversed(range(horizons)):
            below[number + 1] = np.maximum(below[number + 2], fractions[number])
        self._below = below
        self.shares = np.zeros((count, len(fractions) + 1))
        self.shares[:, : horizons + 1] = -np.diff(below, axis=0).T
        for number in range(horizons, len(fractions)):
            self.shares *= 1 - fractions[number][:, None]
            self.shares[:, number + 1] = fractions[number]

    def exchanges(self, values: Floats) -> list[Floats]:
        """Return the derivative of the mean of the units' values by each boundary's fraction."""
        horizons, below = self._horizons, self._below
        exchanges = []
        replaced = np.full(below.shape[1], values[0])
        for number in range(horizons):
            is_exposed = self._fractions[number] > below[number + 2]
            exchanges.append(is_exposed * (values[number + 1] - replaced))
            replaced = np.where(is_exposed, values[number + 1], replaced)
        mean = values[: horizons + 1] @ -np.diff(below, axis=0)
        for number in range(horizons, len(self._fractions)):
            fraction = self._fractions[number]
            exchanges = [*(one * (1 - fraction) for one in exchanges), values[number + 1] - mean]
            mean = mean + fraction * exchanges[-1]
        return exchanges
