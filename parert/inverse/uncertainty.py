"""What the linearised problem says of its solution: coverage, resolution and uncertainty.

With G = J S^-1 J^T and the capacitance matrix C = I + G / beta, the Woodbury formula gives

    the resolution matrix      R = S^-1 J^T C^-1 J / beta,
    the posterior covariance   (J^T J + beta S)^-1 = (I - R) S^-1 / beta.

Block Lanczos on C yields directions P with P^T C P = I, so that C^-1 is P P^T plus a part in
which C is nearly the identity. The diagonal of R is summed as the directions come, and that last
part is probed at random. The variances are those of samples of the posterior.
"""

from dataclasses import dataclass

import numpy as np

from parert.inverse.problem.covariance import Covariance
from parert.inverse.problem.failures import spoiled_by_rounding
from parert.inverse.problem.jacobian import Jacobian, Summing
from parert.inverse.problem.regulariser import Regulariser
from parert.inverse.problem.thinned import Thinned
from parert.inverse.problem.tile_grams import TileGrams
from parert.inverse.problem.trend import Trend
from parert.inverse.step.tiled import TiledCapacitance
from parert.linalg.basis import Directions, conjugating_factor
from parert.linalg.petsc import Map
from parert.parallel.arrays import Floats, chunks
from parert.parallel.grid import agree_on_array
from parert.parallel.random import SIGNS_PER_DRAW

_WIDTH = SIGNS_PER_DRAW
# What is negligible in J, as a part of beta.
_NEGLIGIBLE = 2e-7
# Lanczos's process ends when its newest block sees no eigenvalue of G / beta above this.
_LEFT_OVER = 1.0


@dataclass(frozen=True)
class Uncertainty:
    """What is known of each of a rank's parameters.

    Attributes:
        resolution: The diagonal of R.
        errors: Samples of the posterior less its mean, (parameters, samples).
        trend_errors: Columns whose squares add up to the variance that the trend adds.
        is_sampled: Whether the resolution comes from samples too, and so is noisy.
    """

    resolution: Floats
    errors: Floats
    trend_errors: Floats
    is_sampled: bool = False

    @property
    def deviation(self) -> Floats:
        """The posterior standard deviation."""
        return self.deviation_of(lambda fields: fields)

    def deviation_of(self, operator: Map) -> Floats:
        """Return the standard deviation of a linear function, which takes blocks of parameters."""

        def squares(fields: Floats) -> Floats:
            total = np.zeros(len(fields))
            for some in chunks(fields.shape[1], _WIDTH):
                total += _row_products(*[operator(fields[:, some])] * 2)
            return total

        return np.sqrt(squares(self.errors) / self.errors.shape[1] + squares(self.trend_errors))


def thin_and_cover(
    jacobian: Jacobian, regulariser: Regulariser, beta: float
) -> tuple[Thinned, Floats]:
    """Return a thinned J, and the sum of |J| in each column, from one pass. Collective."""
    summing = Summing(jacobian, np.ones(jacobian.count))
    return Thinned(summing, regulariser, _NEGLIGIBLE * beta), summing.sums


def uncertainty(
    jacobian: Thinned,
    regulariser: Regulariser,
    beta: float,
    draws: int,
    noise: float = 1.0,
    trend: Trend | None = None,
) -> Uncertainty:
    """Appraise the minimiser of |r + J dm|^2 + beta |m + dm - m_ref|_S^2. Collective.

    ``noise`` is the standard deviation of r, and ``trend`` what m_ref may include.
    A draw is a block of samples. A standard deviation from n samples is off by 1 / sqrt(2 n).
    """
    covariance, random = regulariser.covariance, np.random.default_rng(0)
    trend = trend or Trend.none(regulariser.size)
    # A sample of the prior, and the data that it would give with noise; both times sqrt(beta).
    samples = covariance.sample(draws * _WIDTH)
    data = jacobian.times_columns(samples)
    data += beta**0.5 * random.standard_normal(data.shape)
    responses, count = jacobian.times_columns(trend.shapes), samples.shape[1]

    process = _Lanczos(jacobian, covariance, beta, np.c_[data, responses])
    candidates = random.standard_normal((jacobian.count, _WIDTH))
    while process.room and process.left_over > _LEFT_OVER:
        candidates = process.extend(candidates)
    if process.room:
        process.probe_the_rest(random.choice([-1.0, 1.0], candidates.shape))

    # What a fit to their own data leaves of the samples, and of the trend's shapes.
    left = np.c_[samples, trend.shapes]
    del samples
    for some in chunks(left.shape[1], _WIDTH):
        sources = jacobian.transposed_times_columns(process.solved[:, some])
        left[:, some] -= covariance.times(sources) / beta
    seen = responses.T @ process.solved[:, count:] / noise**2
    values, vectors = np.linalg.eigh(
        trend.deviations * (seen + seen.T) / 2 * trend.deviations[:, None]
    )
    root = trend.deviations[:, None] * vectors / np.sqrt(1 + np.maximum(values, 0))
    left[:, :count] *= noise / beta**0.5
    root = agree_on_array(jacobian.grid.world, root)
    return Uncertainty(process.resolution, left[:, :count], left[:, count:] @ root)


def tiled_uncertainty(
    grams: TileGrams, scales: Floats, beta: float, draws: int, noise: float, trend: Trend
) -> Uncertainty:
    """Appraise as ``uncertainty`` does, but at a cost in proportion to the survey.

    It uses only fits to samples of the prior. For such a fit, y = C^-1 d has the covariance C^-1.
    So the diagonal of R is the mean of (J^T y) (S^-1 J^T y) / beta, which is noisy in a single
    cell. J is that of ``grams``, with its rows multiplied by ``scales``. Collective.
    """
    jacobian, random = grams.jacobian, np.random.default_rng(0)
    shapes = trend.shapes * trend.deviations / noise
    responses = scales[:, None] * jacobian.times_columns(shapes)
    capacitance = TiledCapacitance(grams, scales, beta, responses)
    # In units of the noise, and with a random trend in each.
    samples, resolution = grams.covariance.sample(draws * _WIDTH), np.zeros(jacobian.size)
    for some in chunks(samples.shape[1], _WIDTH):
        errors = samples[:, some] / beta**0.5
        errors += shapes @ random.standard_normal((shapes.shape[1], _WIDTH))
        data = scales[:, None] * jacobian.times_columns(errors)
        data += random.standard_normal(data.shape)
        weights = capacitance.solve_samples(data)
        sources, fields = capacitance.fields(weights)
        resolution += beta * _row_products(sources, fields) / samples.shape[1]
        samples[:, some] = noise * (errors - fields - shapes @ (responses.T @ weights))
    return Uncertainty(resolution, samples, np.empty((jacobian.size, 0)), is_sampled=True)


class _Lanczos:
    """Adds up the diagonal of R, and C^-1 times some data. Every method is collective.

    C is block tridiagonal in the orthonormal basis V, so P follows from V by one earlier block.
    """

    def __init__(
        self, jacobian: Thinned, covariance: Covariance, beta: float, data: Floats
    ) -> None:
        self._jacobian, self._covariance, self._beta, self._data = jacobian, covariance, beta, data
        self._grid, self._basis = jacobian.grid, Directions(jacobian.grid, jacobian.count)
        # The newest block of P, and C times it.
        self._newest = self._image = np.empty((jacobian.count, 0))
        self.left_over = np.inf
        self.resolution, self.solved = np.zeros(jacobian.size), np.zeros(data.shape)

    @property
    def room(self) -> int:
        """The dimension of what lies outside V."""
        return self._jacobian.count - len(self._basis)

    def extend(self, candidates: Floats) -> Floats:
        """Add a block, and return the candidates for the next."""
        block = self._basis.extend(candidates[:, : self.room])
        coupling = self._image.T @ block
        directions = block - self._newest @ coupling
        sources, fields, image = self._apply(directions)
        gram = agree_on_array(self._grid.world, directions.T @ image)
        failure = spoiled_by_rounding(self._beta, "appraisal")
        scale = conjugating_factor(self._grid, gram, failure)
        self.resolution += _row_products(sources @ (scale @ scale.T), fields) / self._beta
        self._newest, self._image = directions @ scale, image @ scale
        self.solved += self._newest @ (self._newest.T @ self._data)
        self.left_over = self._grid.agree(np.linalg.eigvalsh(gram + coupling.T @ coupling)[-1]) - 1
        return image

    def probe_the_rest(self, probes: Floats) -> None:
        """Add the part outside V, where one number stands in for C."""
        outside = self._basis.without(probes)
        sources, fields, image = self._apply(self._conjugate(outside))
        excess = self._basis.without(image) - outside
        # The mean of 1 / (1 + x) over the eigenvalues x that are left, weighted by x.
        first, second = np.sum(excess * outside), np.sum(excess**2)
        damping = self._grid.agree(first / (first + second) if first > 0 else 1.0)
        self.resolution += damping * _row_products(sources, fields) / (self._beta * _WIDTH)
        rest = self._data - self._image @ (self._newest.T @ self._data)
        self.solved += damping * self._conjugate(self._basis.without(rest))

    def _conjugate(self, block: Floats) -> Floats:
        return block - self._newest @ (self._image.T @ block)

    def _apply(self, directions: Floats) -> tuple[Floats, Floats, Floats]:
        """Return J^T, S^-1 J^T and C, each times the directions."""
        sources = self._jacobian.transposed_times_columns(directions)
        fields = self._covariance.times(sources)
        return sources, fields, directions + self._jacobian.times_columns(fields) / self._beta


def _row_products(left: Floats, right: Floats) -> Floats:
    products: Floats = np.einsum("ij,ij->i", left, right)
    return products
