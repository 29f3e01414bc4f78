"""Samples of a posterior, corrected until they fit the data in the nonlinear forward model.

A sample of the linearised posterior is rough, and roughness changes the readings in the second
order. So each sample is moved, in the directions that the data resolve, until it gives the data
that the linearisation promised for it. These are Gauss-Newton steps that all keep one Jacobian,
with the acceleration of Anderson (1965).
"""

from collections.abc import Iterator

import numpy as np

from parert.inverse.covariance.posterior import Posterior
from parert.linalg.petsc import Map
from parert.parallel.arrays import Floats
from parert.parallel.errors import SolveError
from parert.parallel.log import Log
from parert.parallel.random import SIGNS_PER_DRAW

_log = Log(__name__)

# A sample is corrected until its data are within the first part of their errors of those that were
# promised, in the rms. If the corrections run out, the second part will do.
_CLOSE, _CLOSE_ENOUGH = 0.3, 0.6
_MOST_CORRECTIONS = 12
# So many earlier corrections take part in the next.
_MEMORY = 5
# A sample that cannot be made to fit is multiplied by the next of these, and tried again.
_SIZES = 1.0, 0.7, 0.5, 0.25, 0.1
_SEEDS = 2**22


def fitting_samples(
    posterior: Posterior, change_of: Map, deviations: Floats | None, count: int, seed: int
) -> Iterator[Floats]:
    """Yield this rank's part of random changes of the model that keep it fitting. Collective.

    Args:
        posterior: The linearised posterior near the model.
        change_of: Returns by how many of their errors the data change with a change of the model.
        deviations: Those to which each cell's samples are stretched, where they are positive. They
            allow for edges and for units, of which the linearised posterior knows nothing.
        count: The number of samples.
        seed: That of their random numbers.
    """
    gram = posterior.inverse.gram
    grid = gram.jacobian.grid
    seeds = np.random.default_rng(seed)
    shrunk = 0
    # Whole blocks are drawn, so that a sample does not depend on the count.
    for first in range(0, count, SIGNS_PER_DRAW):
        block = posterior.sample(SIGNS_PER_DRAW, int(seeds.integers(_SEEDS)))[0]
        stretches = np.ones(len(block))
        if deviations is not None:
            np.divide(deviations, block.std(axis=1), out=stretches, where=deviations > 0)
        block = block[:, : count - first]
        # Where the samples are narrowed, their data are too.
        ones = np.ones(len(block))
        narrowing = grid.dot(np.minimum(stretches, 1), ones) / grid.dot(ones, ones)
        responses = narrowing * gram.responses(block)
        for sample, promised in zip(stretches * block.T, responses.T, strict=True):
            for size in _SIZES:
                found, miss = corrected(
                    posterior, change_of, size * sample, size * promised, _MOST_CORRECTIONS
                )
                if miss < _CLOSE_ENOUGH:
                    break
            else:
                raise SolveError("no random model near this one could be made to fit the data")
            shrunk += size < 1
            yield found
    if shrunk:
        _log.warning(
            "%d of %d realisations could be fitted only nearer to the model than they were drawn: "
            "their spread is too small",
            shrunk,
            count,
        )


def corrected(
    posterior: Posterior,
    change_of: Map,
    sample: Floats,
    promised: Floats,
    most: int,
) -> tuple[Floats, float]:
    """Return a sample that gives nearly the promised change of the data, and its rms miss."""
    grid = posterior.inverse.gram.jacobian.grid
    trials: list[Floats] = []
    misses: list[Floats] = []
    best, least = sample, np.inf
    for _ in range(most):
        try:
            miss = promised - change_of(sample)
        except SolveError:
            break
        size = grid.agree(np.sqrt(np.mean(miss**2)))
        if size < least:
            best, least = sample, size
        if size < _CLOSE:
            break
        trials = [*trials[-_MEMORY:], sample]
        misses = [*misses[-_MEMORY:], miss]
        # The mean of the latest trials that misses least, if misses are linear between them.
        differences = np.array(misses)[:-1] - miss
        weights = grid.world.bcast(np.linalg.lstsq(differences.T, -miss, rcond=None)[0])
        weights = np.r_[weights, 1 - weights.sum()]
        sample = (
            weights @ np.array(trials) + posterior.fit((weights @ np.array(misses))[:, None])[:, 0]
        )
    return best, least
