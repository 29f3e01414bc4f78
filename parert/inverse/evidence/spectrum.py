"""The eigenvalues and eigenvectors of G, which give the evidence for every beta at once."""

from dataclasses import dataclass, replace

import numpy as np

from parert.linalg.divided_rows import DividedRows
from parert.parallel.arrays import Floats, Ints
from parert.parallel.grid import ProcessGrid, sum_in_place


@dataclass(frozen=True)
class Spectrum:
    """G = B B^T for one set of weights, where B has orthogonal columns. Methods are collective.

    Attributes:
        grid: The ranks.
        values: The eigenvalues, which are the squared norms of the columns.
        blocks: This rank's parts of B: their rows, their columns and their entries.
        count: M.
    """

    grid: ProcessGrid
    values: Floats
    blocks: list[tuple[slice | Ints, slice, Floats]]
    count: int

    @classmethod
    def of_blocks(
        cls, grid: ProcessGrid, found: list[tuple[Ints, Floats, Floats]], count: int
    ) -> "Spectrum":
        """Join the rows, eigenvalues and eigenvectors that each rank has of diagonal blocks."""
        counts = grid.world.allgather(sum(len(values) for _, values, _ in found))
        everywhere = np.zeros(sum(counts))
        start = sum(counts[: grid.world.rank])
        blocks: list[tuple[slice | Ints, slice, Floats]] = []
        for rows, values, vectors in found:
            columns = slice(start, start + len(values))
            start = columns.stop
            everywhere[columns] = values
            blocks.append((rows, columns, vectors * np.sqrt(values)))
        return cls(grid, sum_in_place(grid.world, everywhere), blocks, count)

    @property
    def share(self) -> slice:
        """The eigenvalues that fall to this rank in a sum over all of them. Not collective."""
        return DividedRows(self.grid.world, len(self.values)).mine

    def project(self, data: Floats) -> Floats:
        """Return B^T times columns of data."""
        product = np.zeros((len(self.values), data.shape[1]))
        for rows, columns, entries in self.blocks:
            product[columns] = entries.T @ data[rows]
        return sum_in_place(self.grid.world, product)

    def unexplained(self, data: Floats, beta: float | Floats) -> Floats:
        """Return (I + G / beta)^-1 times columns of data."""
        return data - self.times(self.project(data) / (beta + self.values[:, None]))

    def leverages(self, beta: float) -> Floats:
        """Return the part of each datum that its own fitted value follows."""
        leverages = np.zeros(self.count)
        for rows, columns, entries in self.blocks:
            leverages[rows] = entries**2 @ (1 / (beta + self.values[columns]))
        return sum_in_place(self.grid.world, leverages)

    def random_residuals(self, beta: float | Floats, count: int) -> Floats:
        """Return what a fit leaves of random data from the prior, with noise of 1, (M, count)."""
        random = np.random.default_rng(1)
        noise = random.standard_normal((self.count, count))
        # By way of the root of G, whose eigenvectors' signs then play no part.
        weights = self.project(random.standard_normal(noise.shape))
        weights /= np.sqrt(beta * self.values[:, None] + np.finfo(float).tiny)
        return self.unexplained(noise + self.times(weights), beta)

    def rows_divided_by(self, noise: float) -> "Spectrum":
        """Return the spectrum for a J whose rows are all divided by a number. Not collective."""
        blocks = [(rows, columns, entries / noise) for rows, columns, entries in self.blocks]
        return replace(self, values=self.values / noise**2, blocks=blocks)

    def times(self, weights: Floats) -> Floats:
        """Return B times columns of weights."""
        product = np.zeros((self.count, weights.shape[1]))
        for rows, columns, entries in self.blocks:
            product[rows] = entries @ weights[columns]
        return sum_in_place(self.grid.world, product)
