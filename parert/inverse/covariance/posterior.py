"""What the linearised problem says of its solution: resolution, uncertainty and random models.

With G = J S^-1 J^T and C = I + G / beta, the Woodbury formula gives

    the resolution matrix      R = S^-1 J^T C^-1 J / beta,
    the posterior covariance   (J^T J + beta S)^-1 = (I - R) S^-1 / beta.

A sample of that covariance is a sample of the prior, less the fit to the noisy data that this
sample would give (Oliver, He and Reynolds 1996).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from parert.inverse.problem.gram import Gram
from parert.linalg.petsc import Map
from parert.parallel.arrays import Floats, chunks
from parert.parallel.random import SIGNS_PER_DRAW


@dataclass(eq=False)
class CapacitanceInverse(ABC):
    """A way to solve with C = I + G / beta + T T^T, for data whose noise is 1. Collective.

    Attributes:
        gram: G.
        beta: The prior's weight.
        columns: T: the responses of the further unknowns, times their standard deviations.
        resolution: The diagonal of R, if it is known without samples.
    """

    gram: Gram
    beta: float
    columns: Floats
    resolution: Floats | None = None

    @abstractmethod
    def solve_samples(self, data: Floats) -> Floats:
        """Return C^-1 times columns of data, as closely as statistics need."""


def woodbury_root(
    columns: Floats,
    solved: Floats,
    inner: Callable[[Floats, Floats], Floats] = lambda left, right: left.T @ right,
) -> Floats:
    """Return X, for which (A + T T^T)^-1 = A^-1 - X X^T, given T and A^-1 T.

    If their rows are divided among the ranks, ``inner`` returns L^T R.
    """
    factor = np.linalg.cholesky(np.eye(solved.shape[1]) + inner(columns, solved))
    root: Floats = solved @ np.linalg.inv(factor).T
    return root


@dataclass(frozen=True, kw_only=True)
class Uncertainty:
    """What is known of each of a rank's parameters.

    Attributes:
        resolution: The diagonal of R.
        errors: Samples of the posterior less its mean, (parameters, samples).
        is_sampled: Whether the resolution comes from samples too, and so is noisy.
    """

    resolution: Floats
    errors: Floats
    is_sampled: bool

    def deviation(self, operator: Map = lambda fields: fields) -> Floats:
        """Return the posterior standard deviation of the parameters, or of a linear function."""
        count = self.errors.shape[1]
        blocks = (operator(self.errors[:, some]) for some in chunks(count, SIGNS_PER_DRAW))
        return np.sqrt(sum(row_products(block, block) for block in blocks) / count)


@dataclass(frozen=True, kw_only=True)
class Posterior:
    """The Gaussian posterior near a model. Every method is collective.

    Attributes:
        inverse: Solves with C.
        shapes: What one standard deviation of each further unknown adds to the model.
        coverage: The sum of |J| in each column, with the rows divided by their errors.
        reduce: Turns columns of data into those that ``inverse`` takes.
    """

    inverse: CapacitanceInverse
    shapes: Floats
    coverage: Floats
    reduce: Map = np.asarray

    def fit(self, data: Floats) -> Floats:
        """Return the most probable change of the model for each column of changes of the data."""
        return self._fit(self.reduce(data))[0]

    def sample(self, count: int, seed: int = 0) -> tuple[Floats, Floats]:
        """Return samples of the posterior less its mean, and the diagonal of R that they show.

        For the data d of a sample of the prior, y = C^-1 d has the covariance C^-1. So that
        diagonal is the mean of (J^T y) (S^-1 J^T y) / beta, which is noisy in a single cell.
        """
        gram = self.inverse.gram
        random = np.random.default_rng(seed)
        samples = gram.prior.sample(count, seed)
        samples /= self.inverse.beta**0.5
        resolution = np.zeros(len(samples))
        for some in chunks(count, SIGNS_PER_DRAW):
            further = random.standard_normal((self.shapes.shape[1], some.stop - some.start))
            data = gram.responses(samples[:, some]) + self.inverse.columns @ further
            fitted, products = self._fit(data + random.standard_normal(data.shape))
            samples[:, some] += self.shapes @ further - fitted
            resolution += products / count
        return samples, resolution

    def uncertainty(self, draws: int) -> Uncertainty:
        """Return the resolution, and so many blocks of samples.

        A standard deviation from n samples is off by 1 / sqrt(2 n).
        """
        errors, sampled = self.sample(draws * SIGNS_PER_DRAW)
        exact = self.inverse.resolution
        resolution = sampled if exact is None else exact
        return Uncertainty(resolution=resolution, errors=errors, is_sampled=exact is None)

    def _fit(self, data: Floats) -> tuple[Floats, Floats]:
        """Return the fits, and the sum over them of (J^T y) (S^-1 J^T y) / beta."""
        inverse = self.inverse
        weights = inverse.solve_samples(data)
        sources = inverse.gram.sources(weights)
        fields = inverse.gram.fields(sources) / inverse.beta
        return fields + self.shapes @ (inverse.columns.T @ weights), row_products(sources, fields)


def row_products(left: Floats, right: Floats) -> Floats:
    """Return the inner product of each row of one array with that of another."""
    products: Floats = np.einsum("ij,ij->i", left, right)
    return products
