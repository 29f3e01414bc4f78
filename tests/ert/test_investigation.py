"""The depth of investigation, against simulated basements."""

import numpy as np
import pytest

import parert

NOISE = 0.02


@pytest.mark.parametrize("array", ["wenner", "dipole-dipole", "gradient"])
def test_a_basement_is_felt_at_the_stated_depth_and_hardly_at_twice_that(array):
    scheme = parert.make_scheme(array, 32, spacing=2)
    block = parert.Box(70, x=(20, 30), depth=(1, 3))
    survey = parert.simulate(scheme, parert.Ground(100, [block]), noise=NOISE, quiet=True)
    result = parert.invert(survey, quiet=True)
    depth = result.depth_of_investigation[:, 2].max()

    def errors_moved_by(basement):
        ground = parert.Ground.layered([100, 1000], [basement])
        apparent = parert.simulate(scheme, ground, quiet=True).apparent_resistivities
        return np.abs(np.log(apparent / 100)) / NOISE

    assert errors_moved_by(depth).max() > 4
    # A deep basement lowers the readings of dipoles slightly, and that fades only slowly.
    assert errors_moved_by(2 * depth).max() < (2.5 if array == "dipole-dipole" else 1)
    above, below = result.sample([(31, 0, -0.8 * depth), (31, 0, -1.3 * depth)], "support")
    assert above > 0.5 > below
