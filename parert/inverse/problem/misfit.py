"""How predicted data are compared with observed data."""

import copy

import numpy as np

from parert.parallel.arrays import Flags, Floats
from parert.parallel.errors import InputError

# Below this ratio of predicted to observed, the logarithm goes on as its tangent.
_LOWEST_RATIO = 0.1


class Misfit:
    """Weighted residuals, whose mean square is chi2.

    Args:
        observed: The data, the same on every rank.
        errors: Their standard deviations; fractions of the data if ``logarithmic``.
        logarithmic: Compare log(predicted / observed). Data may have either sign, and a
            prediction of the wrong sign has a large but finite residual.
    """

    def __init__(
        self, observed: Floats, errors: Floats | float = 1.0, *, logarithmic: bool = False
    ) -> None:
        self.observed = np.array(observed, dtype=float)
        if self.observed.ndim != 1 or not self.observed.size:
            raise InputError(f"the data must be a vector, not of shape {self.observed.shape}")
        if np.shape(errors) not in ((), self.observed.shape):
            raise InputError(f"{np.size(errors)} errors do not match {self.observed.size} data")
        self.errors = np.full(self.observed.shape, errors, dtype=float)
        self.logarithmic = logarithmic
        self._lowest: Floats | float = _LOWEST_RATIO
        if not np.isfinite(self.observed).all() or (logarithmic and not self.observed.all()):
            raise InputError("the data must be finite, and non-zero where they are logarithmic")
        if not (np.isfinite(self.errors) & (self.errors > 0)).all():
            raise InputError("the errors must be positive and finite")

    @property
    def relative_errors(self) -> Floats:
        """The errors as fractions of the data."""
        return self.errors if self.logarithmic else self.errors / np.abs(self.observed)

    def residual(self, predicted: Floats) -> Floats:
        """Return each datum's misfit in units of its error."""
        if not self.logarithmic:
            return (predicted - self.observed) / self.errors
        ratio = predicted / self.observed
        limited = np.maximum(ratio, self._lowest)
        return (np.log(limited) + (ratio - limited) / self._lowest) / self.errors

    def slope(self, predicted: Floats) -> Floats:
        """Return the derivative of each residual by its prediction: the row scale of J."""
        if not self.logarithmic:
            return 1 / self.errors
        limited = np.maximum(predicted / self.observed, self._lowest)
        return 1 / (limited * self.observed * self.errors)

    def with_errors(self, errors: Floats) -> "Misfit":
        """Return the same misfit with other errors."""
        changed = copy.copy(self)
        changed.errors = errors
        return changed

    def with_longer_logarithm(self, predicted: Floats, trusted: Flags) -> "Misfit":
        """Return a misfit whose logarithm goes on below these predictions of the trusted data.

        On the tangent, a prediction that is far too small has no slope, and no step can raise it.
        """
        if not self.logarithmic:
            return self
        ratios = predicted / self.observed
        changed = copy.copy(self)
        changed._lowest = _LOWEST_RATIO * np.where(trusted & (ratios > 0), np.minimum(ratios, 1), 1)
        return changed
