from types import SimpleNamespace

import numpy as np
import pytest
from mpi4py import MPI

from parert.inverse.rules.fit_curve import Aim, step_for_fit
from parert.parallel.grid import ProcessGrid


@pytest.mark.parametrize("known", [30, 20, 10])
def test_a_step_hits_its_aim_even_if_the_preconditioner_knows_only_a_part_of_g(known):
    values, data = np.geomspace(1e4, 10, 30), np.full(30, 10.0)
    rough = np.where(np.arange(30) < known, values, 0)
    solver = SimpleNamespace(
        problem=SimpleNamespace(prior=SimpleNamespace(grid=ProcessGrid(MPI.COMM_SELF))),
        gram_times=lambda column: rough * column,
        sharpen=lambda beta: False,
        solve=lambda beta, tolerance: data / (1 + beta / values),
    )

    def chi2_after(update):
        return np.mean((data - update) ** 2)

    _, update = step_for_fit(solver, data, chi2_after, Aim(1.5, 0.01, 1000), 1e-3)
    assert chi2_after(update) == pytest.approx(1.5, rel=0.01)
