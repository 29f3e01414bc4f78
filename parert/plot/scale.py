"""Colour scales, and the round numbers that label them."""

from dataclasses import dataclass

import numpy as np

from parert.parallel.arrays import Floats

# The round numbers within a decade, from few to many.
_LADDERS = (1,), (1, 3), (1, 2, 5), (1, 1.5, 2, 3, 5, 7), (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8)
_ROUND_STEPS = np.array([1, 2, 2.5, 5])


@dataclass(frozen=True, kw_only=True)
class Scale:
    """How values become colours.

    Attributes:
        limits: The values at the two ends.
        colours: The name of Matplotlib's colour map.
        label: The quantity and its unit.
        is_linear: Whether the scale is linear, and not logarithmic.
        has_bands: Whether the colour changes in steps, at round values.
        contours: The values that get a labelled line.
    """

    limits: tuple[float, float]
    colours: str
    label: str
    is_linear: bool = False
    has_bands: bool = False
    contours: tuple[float, ...] = ()

    @property
    def ticks(self) -> Floats:
        """The values that are written beside the colour bar. Bands change at these."""
        return round_values(*self.limits, 10 if self.has_bands else 5, self.is_linear)

    def fractions(self, values: Floats) -> Floats:
        """Return how far along the scale values lie, from 0 to 1."""
        low, high = self.limits
        if self.is_linear:
            return (values - low) / (high - low)
        return np.log(values / low) / np.log(high / low)


def round_values(low: float, high: float, fewest: int, is_linear: bool = True) -> Floats:
    """Return at least so many round numbers in a range, evenly spread on its scale."""
    if not is_linear:
        decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high) + 1)
        for ladder in _LADDERS:
            values = np.outer(decades, ladder).ravel()
            values = values[(values > low * (1 - 1e-9)) & (values < high * (1 + 1e-9))]
            if len(values) >= fewest:
                return values[:: max(len(values) // (fewest + 1), 1) if ladder == (1,) else 1]
    return multiples(low, high, round_step((high - low) / fewest / 1.05))


def multiples(low: float, high: float, step: float) -> Floats:
    """Return the multiples of a step within a range, its ends included."""
    return step * np.arange(np.ceil(low / step - 1e-9), np.floor(high / step + 1e-9) + 1) + 0.0


def round_step(wanted: float) -> float:
    """Return the greatest of 1, 2, 2.5 and 5 times a power of ten that hardly exceeds a number."""
    steps = 10.0 ** np.floor(np.log10(1.05 * wanted)) * _ROUND_STEPS
    return float(steps[max(np.searchsorted(steps, 1.05 * wanted, "right") - 1, 0)])


def nearest_round(value: float) -> float:
    """Return a positive number with one significant digit, or 1.5 or 2.5 times a power of ten."""
    choices = 10.0 ** np.floor(np.log10(value)) * np.array([1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10])
    return float(f"{choices[np.argmin(np.abs(np.log(choices / value)))]:.3g}")
