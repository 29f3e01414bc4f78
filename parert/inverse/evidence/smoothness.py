"""The kind of smoothness that the data favour: layered or round, blocky or smooth.

Wherever the fitted model has more gradient than fits to data from the prior would have there, the
evidence rises if the prior allows more. That comparison is made for vertical gradients, for those
far from the sensors, and cell by cell.
"""

from dataclasses import dataclass

import numpy as np

from parert.inverse.problem.regulariser import Regulariser
from parert.inverse.problem.tuning import Tuning
from parert.linalg.simd import LANES
from parert.parallel.arrays import Floats, chunks
from parert.parallel.grid import sum_in_place


@dataclass(frozen=True, kw_only=True)
class Flexibility:
    """The ways in which the data may change the regulariser's W, on a rank's cells.

    Attributes:
        remoteness: The logarithm of each cell's distance from the sensors.
        may_layer: Whether the weight of the last axis may change.
        may_sharpen: Whether edges may be freed.
    """

    remoteness: Floats
    may_layer: bool
    may_sharpen: bool


@dataclass(frozen=True, kw_only=True)
class Smoothness:
    """What the data have made of W.

    Attributes:
        vertical: The factor on the weight of the last axis.
        power: W falls as this power of the distance from the sensors.
        at_edges: The part of the prior's variance that has gathered at edges.
        looseness: What W is divided by in each of a rank's cells, for those edges.
    """

    vertical: float = 1.0
    power: float = 0.0
    at_edges: float = 0.0
    looseness: Floats

    def applied_to(self, regulariser: Regulariser, flexibility: Flexibility) -> Regulariser:
        """Return a new regulariser with the changed W, which the caller must close. Collective."""
        weights = regulariser.weights
        stretch = np.ones(weights.shape[1])
        stretch[-1] = self.vertical**0.5
        factors = np.exp(-self.power * flexibility.remoteness) / self.looseness
        return regulariser.with_weights(
            weights * np.outer(stretch, stretch) * factors[:, None, None]
        )


def adapt_smoothness(
    present: Smoothness,
    flexibility: Flexibility,
    regulariser: Regulariser,
    sources: Floats,
    tuning: Tuning,
    fits: int = 1,
) -> Smoothness:
    """Return a smoothness of greater evidence, or the present one if it is good. Collective.

    Args:
        present: The smoothness that the regulariser has.
        flexibility: What may change.
        regulariser: S.
        sources: Columns of S (m - m_ref): for the fits to the data, and then for fits to random
            data from the prior.
        tuning: The limits on the changes.
        fits: How many independent fits to the data there are.
    """
    grid = regulariser.grid
    volumes = regulariser.mesh.volumes
    found, expected, by_source = _energies(regulariser, sources, fits)
    totals = sum_in_place(grid.within, np.array([found.sum(axis=0), expected.sum(axis=0)]))
    if not grid.agree(totals[0].sum()) > 0:
        return present
    vertical = present.vertical
    if flexibility.may_layer:
        by_axis = totals[0] / totals[1]
        excess = grid.agree(np.log(by_axis[-1] / by_axis[:-1].mean()))
        excess -= np.clip(excess, -tuning.vertical_leeway, tuning.vertical_leeway)
        vertical *= np.exp(-tuning.gradient_gain * excess)
        vertical = float(np.clip(vertical, *tuning.vertical_limits))

    found = found.sum(axis=1) / totals[0].sum()
    expected = expected.sum(axis=1) / totals[1].sum()
    remoteness = flexibility.remoteness - grid.dot(expected, flexibility.remoteness)
    slope = grid.dot(found, remoteness) / (grid.dot(expected, remoteness**2) + 1e-9)
    power = float(
        np.clip(present.power + tuning.gradient_gain * slope, *tuning.distance_power_limits)
    )

    at_edges = 0.0
    looseness = np.ones(len(volumes))
    if flexibility.may_sharpen:
        # What the distance explains is no sign of edges.
        level = np.exp(np.clip(slope, -1, 1.5) * remoteness) * expected
        wanted = present.looseness * found / np.maximum(level, np.finfo(float).tiny)
        wanted /= grid.dot(expected, wanted)
        peaks = grid.dot(expected, wanted**2)
        # The sum of several Gaussian fits is smoother than one.
        parts = sum_in_place(grid.within, by_source[:fits])
        limits = 1 + (np.array(tuning.peakedness) - 1) * (parts @ parts) / parts.sum() ** 2
        at_edges = grid.agree(np.interp(peaks, limits, [0, tuning.most_at_edges]))
        looseness += at_edges * (wanted - 1)
    change = np.log(looseness / present.looseness) + (power - present.power) * remoteness
    size = grid.dot(expected, change**2) ** 0.5 + abs(np.log(vertical / present.vertical)) / 2
    if size < tuning.slight_smoothness_change:
        return present
    return Smoothness(vertical=vertical, power=power, at_edges=at_edges, looseness=looseness)


def _energies(
    regulariser: Regulariser, sources: Floats, fits: int
) -> tuple[Floats, Floats, Floats]:
    """Return the energies of the sources' fields on this rank.

    Returns:
        Their sum over the first ``fits`` sources and their mean over the others, both
        (cells, axes); and the whole energy of each source.
    """
    count = sources.shape[1]
    inverses = regulariser.mesh.volumes[:, None, None] * np.linalg.inv(regulariser.weights)
    shares = np.zeros((count, 2))
    shares[:fits, 0], shares[fits:, 1] = 1, 1 / (count - fits)
    by_cell, by_source = np.zeros((*inverses.shape[:2], 2)), np.zeros(count)
    # The fluxes of all sources at once would take much memory.
    for some in chunks(count, LANES):
        fluxes = regulariser.covariance.fluxes(sources[:, some])
        energies = fluxes * (inverses @ fluxes)
        by_cell += energies @ shares[some]
        by_source[some] = energies.sum(axis=(0, 1))
    return by_cell[..., 0], by_cell[..., 1], by_source
