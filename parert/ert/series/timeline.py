"""When the surveys of a series were made, and how warm the ground was."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from parert.parallel.arrays import Floats

EPOCH = datetime(1970, 1, 1)
_STANDARD_TEMPERATURE = 25.0


@dataclass(frozen=True)
class Timeline:
    """The times of the surveys, which rise.

    Attributes:
        values: Days since EPOCH for dates, and else as they were given.
        kind: "dates", "days", or "numbers" for those of no known unit.
    """

    values: Floats
    kind: str

    @property
    def elapsed(self) -> Floats:
        """The times since the first survey."""
        elapsed: Floats = self.values - self.values[0]
        return elapsed

    def label(self, value: float) -> str:
        """Return a time as text."""
        if self.kind != "dates":
            return f"{'day' if self.kind == 'days' else 'no.'} {value:.10g}"
        return f"{EPOCH + timedelta(seconds=round(86400 * value)):%Y-%m-%d %H:%M}".removesuffix(
            " 00:00"
        )


@dataclass(frozen=True, kw_only=True)
class Temperatures:
    """The ground's temperature at the time of each survey.

    Attributes:
        depths: In m below the surface, rising. Beyond their ends the nearest one holds.
        celsius: (surveys, depths).
        coefficient: The rise of conductivity for each degree, as a part of that at 25 °C.
    """

    depths: Floats
    celsius: Floats
    coefficient: float

    def warming(self, survey: int, depths: Floats) -> Floats:
        """Return what temperature adds to ln(conductivity) since the first survey."""
        now, first = (
            1 + self.coefficient * (np.interp(depths, self.depths, row) - _STANDARD_TEMPERATURE)
            for row in self.celsius[[survey, 0]]
        )
        return np.log(now / first)
