"""Faults that show in the jumps of readings from survey to survey, before a window is inverted."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parert.ert.model.tuning import ErtTuning
from parert.inverse.evidence.errors import faulty_sensors
from parert.inverse.series.frame_gram import FrameGram
from parert.inverse.series.frames import Frames
from parert.linalg.petsc import Map
from parert.parallel.arrays import Flags, Floats, Ints
from parert.parallel.errors import SolveError, fail_together
from parert.parallel.grid import agree_on_array

_MOST_FAILED = 2


@dataclass(frozen=True, kw_only=True)
class Faults:
    """What some surveys are suspected of.

    Attributes:
        gains: The logarithm of a factor by which all readings of each have jumped, or 0.
        wildness: How many times as far as usual each one's readings jump, if it is noise; else 1.
        is_suspect: Whether a reading's electrode seems to have failed, (readings, surveys).
    """

    gains: Floats
    wildness: Floats
    is_suspect: Flags


@dataclass(frozen=True, kw_only=True)
class UnexplainedJumps:
    """Tells what no change of the ground explains of some jumps, in the linearisation at a model.

    Attributes:
        frames: The window's frames.
        before: That model's parameters.
        tuning: The constants of the method.
    """

    frames: Frames
    before: Floats
    tuning: ErtTuning

    def __call__(self, jumps: Floats) -> Floats:
        """Return it, for logarithms that are NaN where a reading is missing. Collective."""
        world, beta = self.frames.grid.world, self.tuning.jump_beta_limits[0]
        with fail_together(world, SolveError):
            spectrum = self._signal.spectrum(np.isfinite(jumps).astype(float))
            left = spectrum.unexplained(np.nan_to_num(jumps)[:, None], beta)[:, 0]
        return agree_on_array(world, left)

    @cached_property
    def _signal(self) -> FrameGram:
        """G, which most windows never need."""
        beta = self.tuning.jump_beta_limits[0]
        units = np.full(self.frames.readings, self.tuning.erratic_error)
        signal = self.frames.gram(self.before, units, beta, self.tuning)
        signal.grow_for(beta)
        return signal


def find_faults(
    observed: Floats, before: Floats, readings: Ints, unexplained: Map, tuning: ErtTuning
) -> Faults:
    """Compare each survey with the latest sound readings before it. Collective.

    Args:
        observed: The logarithms of the readings, (readings, surveys); NaN where one is missing.
        before: Those of the survey before the first, without any fault.
        readings: Their electrodes, in an order in which neighbours follow one another.
        unexplained: Returns what a change of the ground leaves of some jumps. It is collective.
        tuning: Says how large a jump has to be.
    """
    gross = np.log(tuning.gross_jump)
    gains, spreads, roughness = np.zeros((3, observed.shape[1]))
    is_suspect = np.zeros(observed.shape, dtype=bool)
    for number, values in enumerate(observed.T):
        is_there = np.isfinite(values)
        jumps = values - before
        level = np.median(jumps[is_there])
        spread = np.median(np.abs(jumps[is_there] - level)) + tuning.series_least_noise
        spreads[number] = spread
        roughness[number] = np.median(np.abs(np.diff(jumps[is_there], append=level)))
        if spread > gross:
            continue
        if abs(level) > gross and spread < tuning.gain_spread * abs(level):
            gains[number] = level
        is_suspect[:, number] = _of_failed_electrodes(jumps - level, readings, unexplained, tuning)
        before = np.where(is_there & ~is_suspect[:, number], values - gains[number], before)
    # A strong change moves neighbouring readings alike, and mostly lasts for several surveys.
    is_calm = spreads <= gross
    is_lone = (
        ~is_calm & np.r_[True, is_calm[:-1]] & np.r_[is_calm[1:], False] & (roughness > spreads)
    )
    wildness = np.where(is_lone, spreads / spreads.min(), 1.0)
    return Faults(gains=gains, wildness=wildness, is_suspect=is_suspect)


def _jumping_electrodes(sizes: Floats, readings: Ints, tuning: ErtTuning) -> Ints:
    """Return the electrodes whose readings jump grossly, and far more than others."""
    is_there = np.isfinite(sizes)
    spread = np.median(sizes[is_there]) + tuning.series_least_noise
    unit = max(2 * spread, np.log(tuning.gross_jump) / tuning.outlier_sigmas)
    return faulty_sensors(readings[is_there], sizes[is_there] / unit, tuning)


def _of_failed_electrodes(
    jumps: Floats, readings: Ints, unexplained: Map, tuning: ErtTuning
) -> Flags:
    """Flag the readings of a few electrodes whose jumps no ground explains. Collective."""
    strays, gross = np.abs(jumps), np.log(tuning.gross_jump)
    none = np.zeros(len(readings), dtype=bool)
    if not len(failed := _jumping_electrodes(strays, readings, tuning)):
        return none
    left = np.where(np.isnan(jumps), np.nan, np.abs(unexplained(jumps)))
    others = strays[~np.isin(readings, failed).any(axis=1)]
    is_calm = len(failed) <= _MOST_FAILED and not np.any(others >= gross)
    if not is_calm:
        # The ground has changed too, and may hide them.
        failed = _jumping_electrodes(left, readings, tuning)
    if not 0 < len(failed) <= _MOST_FAILED:
        return none
    uses_failed: Flags = np.isin(readings, failed).any(axis=1)
    own = uses_failed & np.isfinite(jumps)
    is_erratic = np.linalg.norm(left[own]) > tuning.erratic_share * np.linalg.norm(strays[own])
    # The linearisation also fails for some readings next to a strong change, but not for most.
    return uses_failed & is_erratic & (is_calm or np.median(left[own]) > gross / 2)


def gain_warning(gain: float) -> list[str]:
    """Return the doubt about a survey with this logarithm of a factor, if it is not 0."""
    text = (
        f"All readings are about {np.exp(gain):.3g} times as large as before, at every depth. "
        "Ground hardly changes in that way: check the gain and the units of this survey. Its ratio "
        "includes that factor, and the other surveys are kept free of it."
    )
    return [text] if gain else []
