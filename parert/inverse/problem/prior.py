"""What an inversion asks of its prior: the penalty on the deviation u = m - m_ref."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property

import numpy as np

from parert.linalg.haar import HaarBasis
from parert.linalg.simd import LANES
from parert.mesh.distribute import MeshPart
from parert.parallel.arrays import Floats


class Prior(ABC):
    """A penalty that each step replaces by a quadratic one. Every method is collective.

    Attributes:
        follows_model: Whether that quadratic depends on the model.
    """

    follows_model = True

    @abstractmethod
    def quadratic_at(self, deviation: Floats) -> AbstractContextManager["GaussianPrior"]:
        """Return a context with the quadratic penalty for a step from this deviation."""

    def adapted(self, quadratic: "GaussianPrior", fits: Callable[[], Floats]) -> "Prior":
        """Return a prior under which the data are more probable, or this one.

        Args:
            quadratic: The quadratic penalty of the present step.
            fits: Returns columns of S u: for the fit to the data, and then for fits to random
                data from the prior.
        """
        return self

    def release(self) -> None:  # noqa: B027
        """Let go of all that is made on demand."""


class GaussianPrior(Prior):
    """The penalty u^T S u, which says that u has the covariance S^-1 / beta.

    Every method is collective, and arrays have a row for each of this rank's parameters.

    Args:
        mesh: This rank's cells.

    Attributes:
        size: The number of this rank's parameters.
    """

    follows_model = False

    def __init__(self, mesh: MeshPart) -> None:
        self.mesh = mesh
        self.grid = mesh.grid
        self.size = len(mesh.corners)

    @abstractmethod
    def times(self, deviation: Floats) -> Floats:
        """Return S u for one vector."""

    @abstractmethod
    def solve(self, block: Floats) -> Floats:
        """Return S^-1 times columns."""

    @abstractmethod
    def sample(self, count: int, seed: int = 0) -> Floats:
        """Return ``count`` columns of random fields whose covariance is S^-1."""

    def quadratic_at(self, deviation: Floats) -> AbstractContextManager["GaussianPrior"]:
        """Return a context with this prior, which is quadratic already."""
        return nullcontext(self)

    @cached_property
    def haar(self) -> tuple[HaarBasis, Floats]:
        """A basis for the rows of J, and the norm in S^-1 of each of its functions."""
        basis = HaarBasis(*self._centres_and_volumes())
        responses = basis.responses(self._rough_samples())
        return basis, np.linalg.norm(responses, axis=1) / LANES**0.5

    @cached_property
    def typical_norm(self) -> float:
        """The mean norm in S^-1 of a unit charge that is spread over one tree of ``haar``."""
        basis, norms = self.haar
        own_sums = np.r_[np.log(norms[basis.roots]).sum(), len(basis.roots)]
        total, count = self.grid.within.allreduce(own_sums)
        return self.grid.agree(np.exp(total / count))

    def _centres_and_volumes(self) -> tuple[Floats, Floats]:
        """Return where each parameter lies, and how much of the mesh it stands for."""
        return self.mesh.corners.mean(axis=1), self.mesh.volumes

    def _rough_samples(self) -> Floats:
        """Return LANES random fields whose covariance is roughly S^-1."""
        return self.sample(LANES)
