"""What is assumed of the readings' errors, before they are estimated from the data."""

import numpy as np

from parert.ert.data.screening import Data
from parert.ert.survey.survey import REMOTE
from parert.inverse.evidence.errors import NoiseModel
from parert.parallel.arrays import Floats, Ints

# The least error where none is stated. It stands for what the model leaves out, such as wrong
# positions and ground beside a line: a closer fit turns those into ripples.
_UNSTATED_FLOOR = 0.015
# The least error where one is stated: our meshes are no more accurate.
_STATED_FLOOR = 0.005


def least_errors(data: Data, floor: float | None) -> Floats:
    """Return the lower limit of each reading's error. ``floor`` is that of --error-floor."""
    floors = floor or np.where(data.stated_errors >= data.errors, _STATED_FLOOR, _UNSTATED_FLOOR)
    return np.maximum(data.stated_errors, floors)


def noise_model(data: Data, readings: Ints, floor: float | None, log_errors: Floats) -> NoiseModel:
    """Return the model for the readings that are used, and for logged cells after them.

    A reading's variance may include multiples of three: its stated one, a fraction that all
    readings share, and a resistance that they share.
    """
    least, size = least_errors(data, floor), np.abs(data.observed)
    shapes = np.c_[least, np.ones(len(least)), np.median(size) / size] ** 2
    logged = ((0, len(log_errors)), (0, 0))
    return NoiseModel(
        least=np.r_[least, log_errors],
        shapes=np.pad(shapes, logged),
        sensors=np.pad(readings, logged, constant_values=REMOTE),
        is_known=np.arange(len(least) + len(log_errors)) >= len(least),
    )
