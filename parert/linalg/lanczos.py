"""The block Lanczos process, for a symmetric matrix in the space of the measurements."""

import numpy as np

from parert.linalg.basis import Directions
from parert.linalg.petsc import Map
from parert.parallel.arrays import Floats
from parert.parallel.errors import SolveError
from parert.parallel.grid import ProcessGrid


class BlockLanczos(Directions):
    """An orthonormal basis V of a block Krylov space of G, and the projection V^T G V.

    The method is that of Golub and Underwood (1977), with full reorthogonalisation. The largest
    eigenvalues of G enter first. Every method is collective.

    Args:
        grid: The ranks.
        times: Multiplies columns by G, which is positive semidefinite. The columns are whole on
            every rank.
        start: The columns from which the first block is made, (M, width).
        failure: The message of the SolveError for a G that is zero or not finite.

    Attributes:
        projection: V^T G V.
        newest: The latest block of V.
        front: G times that block, from which the next one is made.
    """

    def __init__(self, grid: ProcessGrid, times: Map, start: Floats, failure: str) -> None:
        super().__init__(grid, len(start))
        self._grid = grid
        self._operator = times
        self._failure = failure
        self.projection = np.empty((0, 0))
        self.newest = np.empty((len(start), 0))
        self.front = start

    @property
    def room(self) -> int:
        """The dimension of the space outside V."""
        return len(self.front) - len(self)

    def grow(self, most: int | None = None, restart: Floats | None = None) -> None:
        """Add a block to V.

        Args:
            most: A limit on the number of its columns.
            restart: Columns to make it from, in place of the front.
        """
        candidates = self.front if restart is None else restart
        width = self.room if most is None else min(most, self.room)
        self.newest = self.extend(candidates[:, :width])
        self.front = self._operator(self.newest)
        border = self._border()
        earlier = len(self.projection)
        self.projection = np.block([[self.projection, border[:earlier]], [border.T]])
        is_usable = np.isfinite(border).all() and np.trace(self.projection) > 0
        if not self._grid.agree(is_usable):
            raise SolveError(self._failure)

    def newest_eigenvalues(self) -> tuple[float, float]:
        """Return the least and the largest eigenvalue of G on the newest block.

        The largest is an estimate of the largest that V still leaves out.
        """
        width = self.newest.shape[1]
        values = np.linalg.eigvalsh(self.projection[-width:, -width:])
        return self._grid.agree(values[0]), self._grid.agree(values[-1])

    def _border(self) -> Floats:
        """Return the columns that the newest block adds to the projection."""
        return self.transposed_times(self.front)
