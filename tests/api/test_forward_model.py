"""The ERT forward model in other people's optimisers."""

import numpy as np
import pytest
from mpi4py import MPI
from scipy.sparse.linalg import LinearOperator, lsqr

import parert

pytestmark = pytest.mark.mpi
SCHEME = parert.make_scheme("dipole-dipole", 10)


def test_the_jacobian_is_the_derivative_and_outlives_later_predictions():
    with parert.ErtForwardModel(SCHEME, cell_size=0.4) as forward:
        random = np.random.default_rng(0)
        model, change = 0.3 * random.standard_normal((2, forward.size))
        jacobian, data = forward.jacobian(model), forward.predict(model)
        assert forward.predict(model + 1) == pytest.approx(data / np.e)
        remainders = [
            np.linalg.norm(forward.predict(model + h * change) - data - h * (jacobian @ change))
            for h in (0.1, 0.01)
        ]
        assert isinstance(jacobian, LinearOperator)
        assert remainders[0] / remainders[1] == pytest.approx(100, rel=0.1)
        assert data @ (jacobian @ change) == pytest.approx((jacobian.T @ data) @ change)
        step = lsqr(jacobian, data / 10, atol=1e-12, btol=1e-12, iter_lim=500)[0]
        assert jacobian @ step == pytest.approx(data / 10, rel=1e-4)
        with pytest.raises(parert.InputError, match="has shape"):
            forward.predict(model[1:])


@pytest.mark.parametrize("solver", ["woodbury", "compressed"])
def test_gauss_newton_finds_with_it_what_invert_finds(groups, solver):
    survey = parert.simulate(SCHEME, parert.Ground.layered([100, 30], [1]), quiet=True)
    flags = {"error": 0.02, "reference": 70, "tolerance": 1e-7, "no_appraisal": True}
    result = parert.invert(survey, cell_size=0.4, quiet=True, **flags)
    with parert.ErtForwardModel(survey, mesh=result, groups=groups) as forward:
        regulariser = parert.Regulariser(forward.mesh, forward.far_boundary, -np.log(70))
        misfit = parert.Misfit(survey.resistances, 0.02, logarithmic=True)
        settings = parert.Settings(solver=solver, tolerance=1e-7)
        model = parert.gauss_newton(forward, misfit, regulariser, settings).model
        regulariser.close()
        whole = MPI.COMM_WORLD.bcast(forward.mesh.gather(model))
    assert np.exp(-whole) == pytest.approx(result.resistivity, rel=1e-4)
