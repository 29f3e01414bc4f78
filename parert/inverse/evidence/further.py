"""The evidence for further unknowns that explain much of the data, whose errors are known.

The cells are integrated out, which leaves the covariance I + G / beta for what the unknowns do not
explain. A *cost* is -2 log p of the data, by Laplace's approximation in the unknowns.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parert.inverse.evidence.spectrum import Spectrum
from parert.inverse.problem.gram import Gram
from parert.parallel.arrays import Floats
from parert.parallel.grid import sum_in_place


@dataclass(frozen=True, kw_only=True)
class LinearisedData:
    """What a step knew of the data, with every row divided by its error. Methods are collective.

    Attributes:
        gram: G, whose thinned J outlives the forward model's.
        make_spectrum: Returns its spectrum.
        rest: J u - r: what the cells have to explain if the further unknowns stay as they are.
        responses: T.
        values: The further unknowns.
        reference: The reference model that they gave.
        deviations: Their prior standard deviations.
        beta: The prior's weight.
    """

    gram: Gram
    make_spectrum: Callable[[], Spectrum]
    rest: Floats
    responses: Floats
    values: Floats
    reference: Floats
    deviations: Floats
    beta: float

    @cached_property
    def spectrum(self) -> Spectrum:
        """The spectrum of G."""
        return self.make_spectrum()

    def least_cost(self) -> float:
        """Return the cost at the solution of the step's linear problem."""
        evidence = FurtherEvidence(self.spectrum, self.rest, self.responses, self.values)
        return evidence.fit([self.deviations[None]], [self.beta]).least_cost

    def field_for(self, rest: Floats, beta: float) -> Floats:
        """Return the deviation u that explains some data best."""
        weights = self.spectrum.unexplained(rest[:, None], beta)
        field = self.gram.fields(self.gram.sources(weights)) / beta
        # The spectrum may be rough, so the field is scaled to the least objective along it.
        explained = self.gram.responses(field)[:, 0]
        curvature = explained @ (explained + weights[:, 0])
        size = self.spectrum.grid.agree(explained @ rest / curvature if curvature > 0 else 0.0)
        return size * field[:, 0]


@dataclass(frozen=True, kw_only=True)
class FurtherFit:
    """The linear problem of the further unknowns, for the most probable priors.

    Attributes:
        beta: The weight of the cells' prior.
        deviations: The prior standard deviation of each unknown.
        curvature: The Hessian of half the cost, which is the inverse of their covariance.
        descent: Its negative gradient.
        volume_cost: The logarithms of determinants in the cost.
        cost: At the point of linearisation.
        least_cost: At the solution of the linear problem.
    """

    beta: float
    deviations: Floats
    curvature: Floats
    descent: Floats
    volume_cost: float
    cost: float
    least_cost: float

    def covariance(self, deviations: Floats) -> Floats:
        """Return the posterior covariance of the unknowns, under other prior deviations."""
        return np.linalg.inv(self.curvature + np.diag(deviations**-2 - self.deviations**-2))

    def cost_at(self, spectrum: Spectrum, rest: Floats, values: Floats) -> float:
        """Return the cost at other unknowns, which leave a rest to the cells. Collective."""
        penalty = np.sum((values / self.deviations) ** 2) + self.volume_cost
        return spectrum.grid.agree(unexplained_square(spectrum, rest, self.beta) + penalty)

    def step(self, reaches: Floats, damping: float) -> tuple[Floats, float]:
        """Return Levenberg's step, and the damping that keeps each unknown within its reach."""
        while True:
            move = np.linalg.solve(self.curvature + np.diag(damping / reaches**2), self.descent)
            if not (np.abs(move) > reaches).any():
                return move, damping
            damping *= 3


class FurtherEvidence:
    """The cost near some values of the further unknowns. Every method is collective.

    Args:
        spectrum: G.
        rest: What the cells have to explain at those values.
        responses: T.
        values: The unknowns.
    """

    def __init__(self, spectrum: Spectrum, rest: Floats, responses: Floats, values: Floats) -> None:
        columns = np.c_[rest, responses]
        self._world = spectrum.grid.world
        self._values = values
        self._eigenvalues = spectrum.values
        self._share = spectrum.share
        self._projected = spectrum.project(columns)[spectrum.share]
        self._products = columns.T @ columns

    def fit(
        self, options: Sequence[Floats], betas: Sequence[float], reaches: Floats | float = np.inf
    ) -> FurtherFit:
        """Return the linear problem for the priors under which its data are most probable.

        Args:
            options: For each group of consecutive unknowns, rows of deviations to choose from.
            betas: The weights of the cells' prior to choose from. The deviations are chosen for
                the first of them.
            reaches: How far a step may move each unknown. Priors that would need a far longer step
                are not chosen.
        """
        eigenvalues = self._eigenvalues[self._share]
        explained = [self._projected.T / (beta + eigenvalues) @ self._projected for beta in betas]
        reduced = self._products - sum_in_place(self._world, np.array(explained))
        damping = np.diag(np.r_[0, np.ones(len(self._values)) / reaches**2])
        deviations = self._likeliest_deviations(reduced[0] + damping, options)
        fits = [self._fit_for(*one, deviations) for one in zip(reduced, betas, strict=True)]
        best: FurtherFit = self._world.bcast(min(fits, key=lambda fit: fit.least_cost))
        return best

    def _fit_for(self, reduced: Floats, beta: float, deviations: Floats) -> FurtherFit:
        curvature = reduced[1:, 1:] + np.diag(deviations**-2)
        descent = reduced[0, 1:] - self._values / deviations**2
        volume_cost = np.linalg.slogdet(curvature * np.outer(deviations, deviations))[1]
        volume_cost += np.log1p(self._eigenvalues / beta).sum()
        cost = reduced[0, 0] + np.sum((self._values / deviations) ** 2) + volume_cost
        return FurtherFit(
            beta=beta,
            deviations=deviations,
            curvature=curvature,
            descent=descent,
            volume_cost=float(volume_cost),
            cost=float(cost),
            least_cost=float(cost - descent @ np.linalg.solve(curvature, descent)),
        )

    def _likeliest_deviations(self, reduced: Floats, options: Sequence[Floats]) -> Floats:
        """Choose for each group in turn, with the unknowns of all others integrated out."""
        deviations = np.concatenate([rows[len(rows) // 2] for rows in options])
        groups = np.repeat(np.arange(len(options)), [rows.shape[1] for rows in options])
        # The last column is the right-hand side for the unknowns themselves, not for their step.
        system = np.c_[reduced[1:, 1:], reduced[0, 1:] + reduced[1:, 1:] @ self._values]
        for group, rows in enumerate(options):
            if len(rows) == 1:
                continue
            own, others = np.flatnonzero(groups == group), np.flatnonzero(groups != group)
            wanted = system[:, np.r_[own, -1]]
            held = system[np.ix_(others, others)] + np.diag(deviations[others] ** -2)
            left = wanted[own] - wanted[others, :-1].T @ np.linalg.solve(held, wanted[others])
            matrices = np.eye(len(own)) + rows[:, :, None] * left[:, :-1] * rows[:, None]
            loads = (rows * left[:, -1])[..., None]
            gains = np.sum(loads * np.linalg.solve(matrices, loads), axis=(1, 2))
            deviations[own] = rows[np.argmin(np.linalg.slogdet(matrices)[1] - gains)]
        return deviations


def unexplained_square(spectrum: Spectrum, rest: Floats, beta: float) -> float:
    """Return d^T (I + G / beta)^-1 d. Collective."""
    projected = spectrum.project(rest[:, None])[:, 0]
    return spectrum.grid.agree(rest @ rest - np.sum(projected**2 / (beta + spectrum.values)))


def betas_around(beta: float, limits: tuple[float, float], may_rise: bool = True) -> list[float]:
    """Return the weights that may follow one. They rise gradually, as linearisations improve."""
    factors = [1, 0.4, 0.1, *([2.5, 8, 25] if may_rise else [])]
    return list(dict.fromkeys(np.clip(beta * np.array(factors), *limits).tolist()))
