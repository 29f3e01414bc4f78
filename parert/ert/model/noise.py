"""What is assumed of the readings' errors, before they are estimated from the data."""

import numpy as np

from parert.ert.data.ip_screening import IpData
from parert.ert.data.screening import Data
from parert.ert.model.tuning import ErtTuning
from parert.ert.survey.survey import REMOTE
from parert.inverse.evidence.errors import NoiseModel
from parert.parallel.arrays import Floats, Ints


def least_errors(
    data: Data, floor: float | None, tuning: ErtTuning, is_ratio: bool = False
) -> Floats:
    """Return the lower limit of each reading's error. ``floor`` is that of --error-floor.

    Large stated errors are mostly shared by all surveys, and cancel in a ratio to a baseline. So
    only their proportions count there.
    """
    is_stated = data.stated_errors >= data.errors
    floors = np.where(is_stated, tuning.stated_error_floor, tuning.unstated_error_floor)
    if floor or (floor == 0 and tuning.takes_values_as_given):
        floors[:] = max(floor, tuning.least_error)
    stated = data.stated_errors
    if is_ratio and tuning.ratios_shed_stated_errors:
        stated = stated / max(float(np.median(stated)) / tuning.unstated_error_floor, 1)
    return np.maximum(stated, floors)


def noise_model(observed: Floats, least: Floats, readings: Ints, log_errors: Floats) -> NoiseModel:
    """Return the model for the readings that are used, and for logged cells after them.

    A reading's variance may include multiples of three: its stated one, a fraction that all
    readings share, and a resistance that they share.

    Args:
        observed: The resistances.
        least: The lower limits on their errors.
        readings: Their electrodes.
        log_errors: The errors of the logged cells, which are known.
    """
    size = np.abs(observed)
    shapes = np.c_[least, np.ones(len(least)), np.median(size) / size] ** 2
    logged = ((0, len(log_errors)), (0, 0))
    return NoiseModel(
        least=np.r_[least, log_errors],
        shapes=np.pad(shapes, logged),
        sensors=np.pad(readings, logged, constant_values=REMOTE),
        is_known=np.arange(len(least) + len(log_errors)) >= len(least),
    )


def ip_noise_model(data: IpData, resistances: Floats, readings: Ints) -> NoiseModel:
    """Return the model for IP values, given the resistance and the electrodes of each.

    A value's variance may include multiples of a constant, of one that grows as the resistance
    falls, of its stated one, and of its own square.
    """
    shapes = [np.ones(len(resistances)), 1 / resistances, *[data.least_errors] * data.is_stated]
    return NoiseModel(
        least=data.least_errors,
        shapes=np.square(np.column_stack(shapes)),
        sensors=readings,
        is_known=np.zeros(len(resistances), dtype=bool),
        has_relative_part=True,
    )
