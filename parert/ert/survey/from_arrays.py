"""A survey from a user's arrays."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from parert.ert.survey.ip_format import gate_columns
from parert.ert.survey.survey import REMOTE, Survey
from parert.options.kinds import real_array
from parert.parallel.arrays import Floats
from parert.parallel.errors import InputError

_COLUMNS = ("r", "rhoa", "k", "u", "i", "err", "dev", "valid", "ip", "iperr")


def survey_of_arrays(
    electrodes: ArrayLike,
    readings: ArrayLike,
    columns: Mapping[str, ArrayLike],
    topography: ArrayLike | None = None,
) -> Survey:
    """Check and copy positions, as x z or x y z; A B M N from 0; and values by name."""
    positions, numbers = _positions(electrodes, "electrodes"), real_array(readings, "readings")
    if numbers.shape[1:] != (4,) or not len(numbers):
        raise InputError(f"readings must be rows of A, B, M and N, not of shape {numbers.shape}")
    known = np.isin(numbers, np.arange(REMOTE, len(positions))).all(axis=1)
    if not known.all():
        raise InputError(
            f"readings[{np.argmin(known)}] is {numbers[np.argmin(known)].tolist()}, but electrodes "
            f"count from 0 to {len(positions) - 1}, and -1 is a remote one"
        )
    values, gates = {}, gate_columns(columns).values()
    for name, given in columns.items():
        if name not in (*_COLUMNS, *gates):
            raise InputError(
                f"no column {name!r}; there are {', '.join(_COLUMNS)}, ip1, ip2 and so on"
            )
        column = real_array(given, name)
        if column.shape not in ((), (len(numbers),)):
            raise InputError(f"{name} has shape {column.shape}, for {len(numbers)} readings")
        values[name] = np.full(len(numbers), column)
    surface = np.empty((0, 3)) if topography is None else _positions(topography, "topography")
    return Survey(
        electrodes=positions, readings=numbers.astype(np.int64), columns=values, topography=surface
    )


def _positions(values: ArrayLike, name: str) -> Floats:
    positions = real_array(values, name)
    if positions.shape[1:] not in ((2,), (3,)) or not (np.abs(positions) < 1e9).all():
        raise InputError(f"{name} must be rows of finite x and z, or of x, y and z")
    return np.insert(positions, 1, 0.0, axis=1) if positions.shape[1] == 2 else positions
