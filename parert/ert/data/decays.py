"""The decay curves of time-domain IP, and which of them do not decay."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parert.parallel.arrays import Flags, Floats

FEWEST_GATES = 4
# A curve is erratic if its rises from gate to gate are this part of its fall, in the rms.
_ERRATIC = 0.5
# A curve is not judged below so many mV/V, or below this part of the usual one. It says that there
# is hardly any polarisation, whatever its shape.
_FAINT, _FAINT_PART = 0.3, 0.2


@dataclass(frozen=True, kw_only=True)
class Decays:
    """The gates of each reading that lie within the window of its IP value.

    Attributes:
        times: The middle of each gate in ms, or else its number.
        is_timed: Whether those are times.
        curves: In mV/V, (gates, readings).
    """

    times: Floats
    is_timed: bool
    curves: Floats

    @cached_property
    def fails_to_decay(self) -> Flags:
        """Whether each curve grows or is erratic. One that rises to 0 from below decays."""
        is_whole = np.isfinite(self.curves).all(axis=0)
        curves = np.where(is_whole, self.curves, 0)
        curves *= np.where(curves.mean(axis=0) < 0, -1, 1)
        third = len(curves) // 3
        falls = curves[:third].mean(axis=0) - curves[-third:].mean(axis=0)
        rises = np.sqrt(np.mean(np.maximum(np.diff(curves, axis=0), 0) ** 2, axis=0))
        fails = rises >= _ERRATIC * falls
        sizes = np.sqrt(np.mean(curves**2, axis=0))
        usual = 0.0 if fails.all() else float(np.median(sizes[~fails]))
        flags: Flags = fails & (sizes > max(_FAINT, _FAINT_PART * usual))
        return flags
