"""The Jacobian of the weighted residuals, divided over the process grid."""

from typing import Protocol

import numpy as np

from parert.parallel.arrays import Floats
from parert.parallel.errors import InputError, fail_together
from parert.parallel.grid import ProcessGrid, sum_in_place


class Action(Protocol):
    """An M x N matrix known by its products, which are collective.

    A vector of N parameters is divided among the ranks of each group. A vector of M
    measurements is whole, and the same, on every rank.
    """

    def matvec(self, parameters: Floats, /) -> Floats:
        """Return J v."""

    def rmatvec(self, measurements: Floats, /) -> Floats:
        """Return J^T w."""


class StoredRows:
    """A dense M x N matrix, of which a rank holds its group's rows and its own columns."""

    def __init__(self, grid: ProcessGrid, block: Floats, count: int) -> None:
        self.grid = grid
        self.block = block
        self.count = count
        self.share = grid.share(count)

    def matvec(self, parameters: Floats) -> Floats:
        """Return the product with a vector of parameters. Collective."""
        product = np.zeros(self.count)
        product[self.share] = self.block @ parameters
        return sum_in_place(self.grid.world, product)

    def rmatvec(self, measurements: Floats) -> Floats:
        """Return the transpose's product with a vector of measurements. Collective."""
        return sum_in_place(self.grid.across, measurements[self.share] @ self.block)


class ScaledAction:
    """An action whose rows are multiplied by given numbers."""

    def __init__(self, action: Action, scale: Floats) -> None:
        self._action = action
        self._scale = scale

    def matvec(self, parameters: Floats) -> Floats:
        """Return the product with a vector of parameters. Collective."""
        return self._scale * self._action.matvec(parameters)

    def rmatvec(self, measurements: Floats) -> Floats:
        """Return the transpose's product with a vector of measurements. Collective."""
        return self._action.rmatvec(self._scale * measurements)


def weighted(grid: ProcessGrid, jacobian: Floats | Action, scale: Floats, size: int) -> Action:
    """Check what a forward model gave for ``size`` parameters, and scale its rows. Collective.

    A writeable array of doubles is taken over and scaled in place: it may fill the memory.
    """
    if not isinstance(jacobian, np.ndarray):
        return ScaledAction(jacobian, scale)
    mine = scale[grid.share(len(scale))]
    with fail_together(grid.world):
        if jacobian.shape != (len(mine), size):
            raise InputError(
                f"the Jacobian's block on rank {grid.world.rank} has shape {jacobian.shape}, "
                f"not {(len(mine), size)}"
            )
        block = np.require(jacobian, float, ["C", "W"])
    block *= mine[:, None]
    return StoredRows(grid, block, len(scale))


def stored(grid: ProcessGrid, jacobian: Action, count: int, size: int) -> StoredRows:
    """Return the ``count`` rows of a matrix, from as many products if need be. Collective."""
    if isinstance(jacobian, StoredRows):
        return jacobian
    mine = range(count)[grid.share(count)]
    block = np.empty((len(mine), size))
    for row in range(count):
        values = jacobian.rmatvec(np.eye(1, count, row)[0])
        if row in mine:
            block[row - mine.start] = values
    return StoredRows(grid, block, count)
