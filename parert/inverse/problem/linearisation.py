"""The objective near one model, and the linear problem of a Gauss-Newton step from there."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from mpi4py import MPI

from parert.inverse.problem.forward import ForwardModel
from parert.inverse.problem.further import FurtherUnknowns
from parert.inverse.problem.jacobian import Jacobian, weighted
from parert.inverse.problem.misfit import Misfit
from parert.inverse.problem.prior import GaussianPrior, Prior
from parert.parallel.arrays import Floats
from parert.parallel.timing import Stopwatch


@dataclass(frozen=True)
class Point:
    """This rank's part of a model, the further unknowns, and the data that they predict."""

    model: Floats
    further: Floats
    predicted: Floats


@dataclass
class Linearisation:
    """The problem min |r + J dm|^2 + beta |u + dm|_S^2. Every method is collective.

    Attributes:
        prior: S.
        jacobian: J, the derivative of the weighted residuals.
        residual: r, whole on every rank.
        deviation: u = m - m_ref.
    """

    prior: GaussianPrior
    jacobian: Jacobian
    residual: Floats
    deviation: Floats

    def __post_init__(self) -> None:
        # dm, J dm and J^T J dm. Every solve ends on these, and the next begins with them.
        zeros = np.zeros(self.prior.size)
        self._latest = zeros, np.zeros(self.jacobian.count), zeros

    def scaled(self, scales: Floats, store: bool = False) -> "Linearisation":
        """Return the problem with its rows scaled. To ``store`` J uses up its stored rows."""
        jacobian = weighted(self.prior.grid, self.jacobian, scales, self.prior.size, store)
        return replace(self, jacobian=jacobian, residual=scales * self.residual)

    def data_products(self, update: Floats) -> tuple[Floats, Floats]:
        """Return J dm and J^T J dm."""
        same = np.array_equal(update, self._latest[0])
        if not self.prior.grid.world.allreduce(same, MPI.LAND):
            change = self.jacobian.matvec(update)
            self._latest = np.array(update), change, self.jacobian.rmatvec(change)
        return self._latest[1:]

    def objective(self, beta: float) -> float:
        """Return |r|^2 / beta + |u|_S^2."""
        grid = self.prior.grid
        return grid.agree(self.residual @ self.residual / beta) + grid.dot(
            self.deviation, self.loads
        )

    @cached_property
    def loads(self) -> Floats:
        """S u."""
        return self.prior.times(self.deviation)

    @cached_property
    def shifted_data(self) -> Floats:
        """J u - r: the data that u + dm has to explain."""
        return self.jacobian.matvec(self.deviation) - self.residual

    @cached_property
    def gradient(self) -> Floats:
        """J^T r."""
        return self.jacobian.rmatvec(self.residual)


@dataclass(frozen=True, kw_only=True)
class Expansion:
    """All that a step knows of the objective near its first point.

    Attributes:
        point: Where the step begins.
        forward: The forward model at the point's further unknowns.
        further: How the reference model and the data depend on those.
        deviation: m - m_ref at the point.
        prior: The inversion's prior.
        quadratic: What stands in for that in this step.
        watch: For the times of the step's phases.
    """

    point: Point
    forward: ForwardModel
    further: FurtherUnknowns
    deviation: Floats
    prior: Prior
    quadratic: GaussianPrior
    watch: Stopwatch

    def linearise(self, misfit: Misfit, store: bool = False) -> Linearisation:
        """Return the linear problem for a misfit, with J as dense rows if asked. Collective."""
        point = self.point
        with self.watch("jacobian"):
            derivative = self.forward.jacobian(point.model)
            slopes = misfit.slope(point.predicted)
            jacobian = weighted(self.quadratic.grid, derivative, slopes, len(point.model), store)
        residual = misfit.residual(point.predicted)
        return Linearisation(self.quadratic, jacobian, residual, self.deviation)
