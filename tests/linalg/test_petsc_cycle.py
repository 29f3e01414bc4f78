"""PETSc's own GAMG, as the cross-check of the block V-cycle."""

import numpy as np
import pytest
from problems import Blur

from meshes import whole
from parert import InputError, Misfit, Settings, gauss_newton
from parert.linalg import multigrid
from parert.linalg.petsc_cycle import PetscCycle
from parert.parallel.options import default_options

pytestmark = pytest.mark.mpi
GAMG = {"pc_type": "gamg"}


def one_step(blur, solver, options):
    settings = Settings(beta=2.0, max_steps=1, solver=solver, tolerance=1e-10, line_search=False)
    with default_options("laplace_", options):
        regulariser = blur.regulariser()
        solution = gauss_newton(blur, Misfit(blur.data, 0.02), regulariser, settings)
        assert isinstance(regulariser.cycle._apply, PetscCycle) == ("pc_type" in options)
    regulariser.close()
    return whole(blur.part, solution.model), solution.steps[0].iterations


@pytest.mark.parametrize("solver", ["woodbury", "compressed"])
def test_both_cycles_give_the_same_step_in_like_numbers_of_iterations(grid, solver):
    blur = Blur(grid, 2, 21, divisions=24)
    (ours, our_count), (theirs, their_count) = (one_step(blur, solver, o) for o in ({}, GAMG))
    assert np.ptp(ours) > 1
    assert ours == pytest.approx(theirs, abs=1e-7)
    assert our_count <= 1.2 * their_count


def test_the_options_of_smoother_and_cycle_are_in_force(grid):
    blur = Blur(grid, 2, 1, divisions=48)
    source = np.sin(blur.mine)

    def energy(**options):
        # The better a symmetric cycle is, the nearer this comes to its limit from below.
        sweeps = {"mg_levels_ksp_type": "richardson", "mg_levels_pc_type": "jacobi"}
        damped = {"mg_levels_ksp_richardson_scale": 0.5, "mg_levels_ksp_max_it": 1}
        with default_options("laplace_", GAMG | sweeps | damped | options):
            return grid.dot(source, blur.regulariser().cycle(source))

    plain = energy()
    assert energy(mg_levels_ksp_max_it=3) > 1.01 * plain
    assert energy(pc_mg_cycle_type="w") > (1 + 1e-6) * plain


@pytest.mark.parametrize(
    ("options", "message"),
    [({"mg_levels_ksp_type": "gmres"}, "not a symmetric"), ({"pc_type": "gmag"}, "gmag")],
)
def test_a_preconditioner_that_would_mislead_minres_is_refused(grid, options, message):
    with pytest.raises(InputError, match=message):
        one_step(Blur(grid, 2, 1), "woodbury", GAMG | options)


def test_options_that_our_cycle_ignores_are_pointed_out(grid, caplog):
    multigrid._warn_of_no_effect.cache_clear()
    one_step(Blur(grid, 2, 1), "woodbury", {"mg_levels_pc_type": "jacobi"})
    assert "add -laplace_pc_type gamg" in caplog.text
