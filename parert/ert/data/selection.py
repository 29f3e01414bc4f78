"""What became of each reading."""

import numpy as np

from parert.ert.data.reciprocals import ErrorModel
from parert.ert.survey.notes import listed
from parert.parallel.arrays import Flags, Ints
from parert.parallel.errors import InputError


class Selection:
    """Every reading is used, merged into one that is used, or dropped for one reason.

    Attributes:
        into: For each reading, the one that stands for it: itself, unless it is merged.
        is_reciprocal: Whether it is that one's reciprocal, and not its repeat.
        reciprocal_errors: At the first reading of a pair, normal minus reciprocal as a fraction of
            their mean; NaN elsewhere.
        dropped: The readings that each reason took out.
        error_model: What the reciprocals show, if there are enough.
        notes: What was assumed, for the user to see.
    """

    def __init__(self, count: int) -> None:
        self.into = np.arange(count)
        self.is_reciprocal = np.zeros(count, dtype=bool)
        self.reciprocal_errors = np.full(count, np.nan)
        self.dropped: dict[str, Ints] = {}
        self.error_model: ErrorModel | None = None
        self.notes: list[str] = []
        self._kept = np.ones(count, dtype=bool)

    @property
    def used(self) -> Flags:
        """Whether each reading is a datum of the inversion."""
        return self._kept & (self.into == np.arange(len(self.into)))

    @property
    def merged(self) -> dict[str, Ints]:
        """The repeats and the reciprocals that are part of a datum."""
        merged = self._kept & ~self.used
        kinds = {"repeats": ~self.is_reciprocal, "reciprocals": self.is_reciprocal}
        return {name: np.flatnonzero(merged & is_kind) for name, is_kind in kinds.items()}

    @property
    def paired(self) -> Flags:
        """Whether a reciprocal is merged into each reading."""
        return np.bincount(self.into, self.is_reciprocal, len(self.into)) > 0

    def drop(self, bad: Flags, reason: str) -> None:
        """Take readings out, and with them those that are merged into them."""
        rows = np.flatnonzero(bad[self.into] & self._kept)
        if not len(rows):
            return
        self._kept[rows] = False
        self.dropped[reason] = rows
        if not self._kept.any():
            raise InputError(f"no reading is left to invert; the last went because of: {reason}")

    def losses(self) -> list[str]:
        """Return a sentence for each reason to drop readings."""
        return losses(self.dropped)

    def balance(self) -> str:
        """Return the sum that accounts for every reading."""
        merged = " + ".join(f"{len(rows)} merged {name}" for name, rows in self.merged.items())
        dropped = np.count_nonzero(~self._kept)
        return f"{len(self.into)} readings = {self.used.sum()} used + {merged} + {dropped} left out"


def losses(dropped: dict[str, Ints], part: str = "") -> list[str]:
    """Return a sentence for each reason for which readings, or this part of them, are left out."""
    return [
        f"Left out {part}{len(rows)} reading(s): {reason} (number {listed(rows + 1, 5)})"
        for reason, rows in dropped.items()
    ]
