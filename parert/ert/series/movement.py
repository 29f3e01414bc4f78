"""The electrodes that have moved in each survey of a window, before its changes are sought.

Each survey is judged by itself, on the linearisation at the model before the window.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from parert.ert.forward.dragged import DraggedMesh
from parert.ert.model.shifts import Misses, ShiftModel, Shifts
from parert.inverse.evidence.errors import Errors, NoiseModel
from parert.inverse.evidence.estimate import LinearData, weigh_data
from parert.inverse.series.frame_gram import FrameGram
from parert.inverse.series.frames import Frames
from parert.parallel.arrays import Floats, Ints

# The error of a reading that a survey lacks.
_ABSENT = 1e3


def surveyed_shifts(
    model: ShiftModel, frames: Frames, ground: DraggedMesh, surveyed: list[Shifts]
) -> list[Shifts]:
    """Return the shifts that each frame brings, with their effects on a ground. Collective."""
    if not any(one.whole.any() for one in surveyed):
        return surveyed
    return _shared(frames, surveyed, lambda frame: model.with_effects(surveyed[frame], ground))


def followed_shifts(
    model: ShiftModel,
    frames: Frames,
    ground: DraggedMesh,
    before: Floats,
    jumps: Floats,
    surveyed: list[Shifts],
) -> list[Shifts]:
    """Return the shifts of each frame. Collective.

    Args:
        model: What shifts do to readings.
        frames: The window's frames, and the groups that share them out.
        ground: The model before the window, with the window's readings.
        before: Its parameters.
        jumps: How their logarithms have changed since then, beyond the surveyed shifts; or NaN.
        surveyed: Those shifts.
    """
    tuning = model.tuning
    units = np.full(frames.readings, tuning.least_jump_noise)
    signal: FrameGram | None = None

    def found(frame: int) -> Shifts:
        nonlocal signal
        if np.count_nonzero(~np.isnan(jumps[:, frame])) < tuning.fewest_sensor_data:
            return surveyed[frame]
        if signal is None:
            signal = frames.gram(before, units, tuning.jump_beta_limits[0], tuning)
            signal.grow_for(tuning.jump_beta_limits[1])
        misses = _weighed(model, signal, units, ground.readings, jumps[:, frame])
        return model.likeliest(misses, surveyed[frame], ground)

    return _shared(frames, surveyed, found)


def effects_of(shifts: list[Shifts], readings: int) -> Floats:
    """Return the effects of each frame's shifts, (readings, frames)."""
    return np.column_stack([np.broadcast_to(one.effects, readings) for one in shifts])


def _shared(
    frames: Frames, surveyed: list[Shifts], of_frame: Callable[[int], Shifts]
) -> list[Shifts]:
    """Return on every rank the shifts that each group computes for its own frames."""
    count, shape = frames.readings, surveyed[0].found.shape

    def packed(frame: int) -> Floats:
        shifts = of_frame(frame)
        return np.r_[np.broadcast_to(shifts.effects, count), shifts.found.ravel()]

    columns = frames.columns(count + surveyed[0].found.size, packed).T
    return [
        replace(one, effects=column[:count], found=column[count:].reshape(shape))
        for one, column in zip(surveyed, columns, strict=True)
    ]


def _weighed(
    model: ShiftModel, signal: FrameGram, units: Floats, readings: Ints, jumps: Floats
) -> Misses:
    """Return the linear problem of one frame, with the errors that it shows without shifts."""
    tuning = replace(model.tuning, error_revisions=1)
    is_absent = np.isnan(jumps)
    # A factor that all readings share says nothing of single electrodes.
    data = np.nan_to_num(jumps - np.nanmedian(jumps))
    least = np.where(is_absent, _ABSENT, np.hypot(units, tuning.jump_distortion * data))
    noise = NoiseModel(
        least=least, shapes=np.ones((len(data), 1)), sensors=readings, is_known=is_absent
    )
    none = np.zeros((len(data), 0))
    linear = LinearData(
        signal=signal, data=data / units, responses=none, deviations=np.zeros(0), units=units
    )
    limits = tuning.jump_beta_limits
    weighed = weigh_data(linear, Errors(least, np.ones(len(data))), noise, limits, tuning)
    errors = weighed.errors.effective
    return Misses(
        errors=errors,
        spectrum=weighed.spectrum,
        rest=data / errors,
        others=none,
        beta_limits=(weighed.beta, 2 * limits[1]),
    )
