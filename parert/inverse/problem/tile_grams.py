"""G = J S^-1 J^T, roughly, on each tile of the data."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from mpi4py import MPI
from scipy.linalg import cho_solve, lapack, solve_triangular

from parert.inverse.problem.divided_gram import DividedGram
from parert.inverse.problem.failures import UNUSABLE_JACOBIAN, spoiled_by_rounding
from parert.inverse.problem.gram import Gram
from parert.inverse.problem.jacobian import Jacobian
from parert.inverse.problem.regulariser import Regulariser
from parert.inverse.problem.thinned import Thinned
from parert.inverse.problem.tiling import Tile
from parert.inverse.problem.vertex_prior import VertexPrior
from parert.linalg.divided_rows import NearbyRows
from parert.linalg.local_gram import SumOfTerms, Terms
from parert.linalg.simd import LANES
from parert.parallel.arrays import Floats, Ints
from parert.parallel.errors import InputError, SolveError, fail_together
from parert.parallel.grid import ProcessGrid, sum_in_place
from parert.parallel.messages import exchange
from parert.parallel.resources import return_free_memory

# The ranks work through at least so many tiles before they wait for each other.
_TILES_AT_ONCE = 4


class TileGrams:
    """The blocks of G on tiles, with the cheap ``VertexPrior`` for S^-1. Creating is collective.

    Args:
        jacobian: J, which is thinned.
        regulariser: S.
        tiles: The tiles of all the data.
        beta: A value near the betas of the steps. It decides what is negligible.
        copies: As in ``Gram``. Its groups share out the tiles.

    Attributes:
        gram: The whole G, with the exact S^-1. Its products with several columns at once only
            serve statistics, and are in single precision.
        divided: The same, for data that are divided among the ranks.
        nearby: The data of this rank's tiles.
    """

    def __init__(
        self,
        jacobian: Jacobian,
        regulariser: Regulariser,
        tiles: Sequence[Tile],
        beta: float,
        copies: ProcessGrid | None = None,
    ) -> None:
        assert isinstance(jacobian, Thinned)
        # Narrow blocks stay in the processor's cache for longer.
        self.gram = Gram(jacobian, regulariser, precision=np.float32, width=LANES, copies=copies)
        self.grid = self.gram.grid
        self.tiles = tiles
        if jacobian.grid.groups > 1:
            raise InputError("the tiled solver needs all ranks in one group")
        with fail_together(self.grid.world, SolveError):
            mine = tiles[self.grid.share(len(tiles))]
            self._packed = _packed_blocks(jacobian, regulariser.vertex_prior, mine, beta)
        return_free_memory()
        self.divided = DividedGram(self.gram)
        self.nearby = NearbyRows(self.divided.rows, (tile.data for tile, _ in self._packed))
        self._calibrate(beta)

    def blocks(self) -> Iterator[tuple[Tile, Floats]]:
        """Yield this rank's tiles, with the lower triangle of G on their data. Not collective."""
        for tile, packed in self._packed:
            yield tile, lapack.dtpttr(len(tile.data), packed)[0].T

    def own_blocks(self) -> Iterator[tuple[Tile, Floats]]:
        """Yield the ``blocks`` without the data of earlier tiles. Not collective."""
        for tile, gram in self.blocks():
            yield tile, gram[-len(tile.own) :, -len(tile.own) :]

    def _calibrate(self, beta: float) -> None:
        """Scale the blocks so that they agree with G, on average over what the data resolve.

        The average weighs each direction by the square of how well it is resolved, as the
        evidence does in choosing beta.
        """
        world = self.grid.world
        nearby = self.nearby
        random = np.random.default_rng(0).choice([-1.0, 1.0], (self.gram.jacobian.count, LANES))
        probes, resolved = np.zeros((2, nearby.size, LANES))
        expected = 0.0
        with fail_together(world):
            for tile, gram in self.own_blocks():
                factor = capacitance_factor(gram, np.ones(len(gram)), beta)
                places = nearby.places(tile.own)
                probes[places] = own = solve_triangular(factor, random[tile.own], 1, lower=True)
                resolved[places] = own - cho_solve((factor, True), own)
                expected += beta * np.sum(resolved[places] * (factor @ random[tile.own] - own))
        found = np.sum(nearby.add_up(resolved) * self.divided.times(nearby.add_up(probes)))
        found, expected = sum_in_place(world, np.r_[found, expected])
        if not self.grid.agree(min(found, expected)) > 0:
            raise SolveError(UNUSABLE_JACOBIAN)
        for _, packed in self._packed:
            packed *= found / expected


def capacitance_factor(gram: Floats, scales: Floats, beta: float) -> Floats:
    """Return the Cholesky factor of I + G / beta, from G's lower triangle and its rows' scales."""
    matrix = gram * (scales / beta)
    matrix *= scales[:, None]
    matrix[np.diag_indices_from(matrix)] += 1
    if not np.isfinite(matrix.diagonal()).all():
        raise SolveError(UNUSABLE_JACOBIAN)
    factor, failure = lapack.dpotrf(matrix.T, overwrite_a=1)
    if failure:
        raise SolveError(spoiled_by_rounding(beta))
    lower: Floats = factor.T
    return lower


def _packed_blocks(
    jacobian: Thinned, prior: VertexPrior, tiles: Sequence[Tile], beta: float
) -> list[tuple[Tile, Floats]]:
    """Return the tiles that fall to this rank, each with the packed triangle of its block."""
    world = jacobian.grid.world
    near = prior.near_rows(jacobian, beta)
    return_free_memory()
    work = np.array([near.counts[tile.data].sum() for tile in tiles], dtype=np.int64)
    blocks = []
    for batch in _batches(world, work):
        outgoing: list[dict[int, Terms]] = [{} for _ in range(world.size)]
        sums = {}
        with fail_together(world):
            for number, owner in batch.items():
                if terms := prior.terms(near, tiles[number].data, beta):
                    outgoing[owner][number] = terms
                if owner == world.rank:
                    sums[number] = SumOfTerms(len(tiles[number].data))
        exchange(world, outgoing, keep=partial(_add_terms, sums))
        del outgoing, terms
        with fail_together(world):
            blocks += [(tiles[n], prior.gram.total(added, beta)) for n, added in sums.items()]
    return blocks


def _add_terms(sums: dict[int, SumOfTerms], sent: dict[int, Terms]) -> None:
    for number, terms in sent.items():
        sums[number].add(terms)


def _batches(world: MPI.Intracomm, work: Ints) -> list[dict[int, int]]:
    """Return sets of tiles, with the owner of each, given this rank's work on each. Collective.

    The tiles are sorted by the rank that has the most work on them, and dealt out in that order.
    So each set keeps all ranks busy, and a tile's owner is one that holds cells near it.
    """
    ranks, tiles = world.size, len(work)
    most = work * ranks + world.rank
    world.Allreduce(MPI.IN_PLACE, most, MPI.MAX)
    order = np.argsort(most % ranks, kind="stable")
    owners = np.arange(tiles) * ranks // max(tiles, 1)
    each = -(-_TILES_AT_ONCE // ranks)
    count = -(-tiles // (each * ranks))
    return [dict(zip(order[n::count], owners[n::count], strict=True)) for n in range(count)]
