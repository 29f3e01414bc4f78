"""The ERT forward model and its Jacobian, for people who bring their own optimiser."""

from contextlib import ExitStack
from functools import partial
from types import TracebackType
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from parert.api.call import check_survey
from parert.ert.forward.discretise import discretise
from parert.ert.forward.mesh_factors import reading_factors
from parert.ert.geometry.meshing import build_mesh
from parert.ert.geometry.site import Site
from parert.ert.model.simulation import check_measurable
from parert.ert.survey.survey import Survey
from parert.inverse.problem.forward import ForwardModel
from parert.inverse.problem.jacobian import Jacobian, StoredRows, weighted
from parert.inverse.problem.regulariser import parameters
from parert.mesh.simplices import FAR
from parert.options.fields import takes
from parert.options.site import MeshOptions, SiteOptions
from parert.options.verbs import FORWARD
from parert.parallel.arrays import Floats, Ints
from parert.parallel.errors import fail_together
from parert.parallel.messages import broadcast
from parert.parallel.resources import one_thread
from parert.run.given_models import as_mesh


class ErtForwardModel(ForwardModel):
    """The resistances of a survey's readings as a function of ln(conductivity) in each cell.

    Every method is collective. By default each rank holds all cells, and the ranks share out the
    solves. With fewer ``groups`` than ranks, a model holds only the rank's own cells.

    >>> import numpy as np
    >>> import parert
    >>> scheme = parert.make_scheme("wenner", 6)
    >>> with parert.ErtForwardModel(scheme) as forward:
    ...     model = np.full(forward.size, -np.log(100))
    ...     resistances, jacobian = forward.predict(model), forward.jacobian(model)
    ...     np.allclose(jacobian @ np.ones(forward.size), -resistances)
    True

    Attributes:
        size: The number of this rank's cells.
        centres: Their centres in the survey's x, y and z, (size, 3).
        mesh: Those cells as ``Regulariser`` takes them.
        far_boundary: Flags for its ``dirichlet``: the facets at the sides and the bottom.
    """

    @takes({name: one for name, one in FORWARD.items() if name != "water_resistivity"})
    def __init__(
        self, survey: Survey, *, comm: MPI.Intracomm = MPI.COMM_WORLD, **options: Any
    ) -> None:
        """Mesh the ground, and set up the equations.

        Args:
            survey: The electrodes and the readings.
            comm: The ranks that make this call.
            **options: Those of the command, which ``help`` lists.
        """
        check_survey(survey, "ErtForwardModel")
        site_options = SiteOptions.from_keywords(options)
        meshing = MeshOptions.from_keywords(options)
        site = mesh = None
        with fail_together(comm):
            if comm.rank == 0:
                given = as_mesh(meshing.mesh)
                site = Site.of(survey, site_options, given)
                check_measurable(site)
                site, mesh = build_mesh(site, site_options, meshing.cell_size, given)
        shared: Site = broadcast(comm, site)
        self._owned = ExitStack()
        groups = options.get("groups") or comm.size
        discrete = self._owned.enter_context(discretise(comm, shared, mesh, groups))
        self._forward, self.mesh = discrete.forward, discrete.part
        self.size = len(self.mesh.corners)
        self.centres = shared.frame.to_user(self.mesh.corners.mean(axis=1))
        self.far_boundary = self.mesh.boundary == FAR
        self._last = np.empty(0)
        with one_thread():
            uniform = partial(self._forward.predict_once, np.zeros(self.size))
            factors = reading_factors(self.mesh, shared, uniform, site_options.electrode_length)
        self._factors = np.ones(len(shared.readings)) if factors is None else factors

    def predict(self, model: ArrayLike, /) -> Floats:
        """Return the resistance of every reading, in ohm, for ln(S/m) in each cell."""
        with one_thread():
            return self._factors * self._forward.predict(self._checked(model))

    def jacobian(self, model: ArrayLike, /) -> "JacobianOperator":
        """Return the derivative of the resistances by the model, as a SciPy LinearOperator.

        It stores no matrix, and stays valid when other models are predicted.
        """
        with one_thread():
            rows = self._forward.jacobian(self._checked(model))
        return JacobianOperator(weighted(rows.grid, rows, self._factors, self.size, store=False))

    def close(self) -> None:
        """Free the solver and the communicators."""
        self._owned.close()

    def __enter__(self) -> "ErtForwardModel":
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        # Closing is collective, and could hang after an error on only some ranks.
        if error is None:
            self.close()

    def _checked(self, model: ArrayLike) -> Floats:
        world = self.mesh.grid.world
        with fail_together(world):
            values = parameters(np.asarray(model), self.size, "the model")
        if not world.allreduce(np.array_equal(values, self._last), MPI.LAND):
            # A Jacobian that the user still holds must keep its potentials as they are.
            self._forward.release()
        self._last = values
        return values


class JacobianOperator(LinearOperator, Jacobian):
    """Readings by cells. Its products are collective, and ``gauss_newton`` can take its rows."""

    has_patches = True

    def __init__(self, sensitivities: Jacobian) -> None:
        self._inner = sensitivities
        LinearOperator.__init__(self, float, (sensitivities.count, sensitivities.size))
        Jacobian.__init__(self, sensitivities.grid, sensitivities.count, sensitivities.size)

    def _matvec(self, model: Floats) -> Floats:
        with one_thread():
            return self._inner.matvec(np.ravel(model).astype(float))

    def _rmatvec(self, readings: Floats) -> Floats:
        with one_thread():
            return self._inner.rmatvec(np.ravel(readings).astype(float))

    def patch(self, columns: Ints) -> Floats:
        """Return this group's rows for some of this rank's cells, in single precision."""
        return self._inner.patch(columns)

    def stored(self) -> StoredRows:
        """Return all the rows, divided over the ranks."""
        return self._inner.stored()
