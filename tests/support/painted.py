"""Results whose model is set by a formula, so that every pixel and every export is known."""

import h5py
import numpy as np

import parert

EAST, NORTH, TOP = 512_340.0, 5_678_900.0, 250.0


def truth(x, y, z):
    return np.exp(4 + 0.1 * (x - EAST) - 0.05 * (y - NORTH) + 0.2 * (z - TOP))


def is_true(values, x, y, z):
    """Within what the truth changes by across a cell, and with no bias."""
    misses = np.log(values / truth(x, y, z))
    return len(misses) > 5 and np.abs(misses).max() < 0.25 and abs(misses.mean()) < 0.04


def painted(layout, electrodes, folder):
    """Return a result of the truth, which the data support down to 1 m below TOP."""
    survey = parert.make_survey(
        electrodes, layout.readings, rhoa=np.full(len(layout.readings), 50.0)
    )
    result = parert.invert(survey, folder, cell_size=0.4, error="20%", no_pictures=True, quiet=True)
    with h5py.File(folder / "result.h5", "r+") as file:
        # The padding reaches far, and must stay within the range of real ground.
        file["model/resistivity"][:] = truth(*result.centres.T).clip(1e-3, 1e7)
        file.pop("appraisal", None)
        file["appraisal/support"] = np.where(result.centres[:, 2] > TOP - 1, 1.0, 0.1)
    return parert.read_result(folder)
