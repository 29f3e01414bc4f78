"""A thinned J with other factors for its columns, so that one J serves many steps."""

from collections.abc import Sequence

from parert.inverse.problem.jacobian import Jacobian, TakePatch
from parert.inverse.problem.thinned import Thinned
from parert.parallel.arrays import Floats, Ints
from parert.parallel.errors import fail_together


class Rescaled(Jacobian):
    """J times the diagonal matrix of some factors. Every method is collective."""

    has_patches = True

    def __init__(self, inner: Thinned, factors: Floats) -> None:
        super().__init__(inner.grid, inner.count, inner.size)
        self._inner = inner
        self._factors = factors

    def matvec(self, parameters: Floats) -> Floats:
        """Return J v."""
        return self._inner.matvec(self._factors * parameters)

    def rmatvec(self, measurements: Floats) -> Floats:
        """Return J^T w."""
        return self._factors * self._inner.rmatvec(measurements)

    def visit_patches(self, patches: Sequence[Ints], take: TakePatch, negligible: Floats) -> None:
        """Hand over the entries. The patches must be those of the Haar basis."""
        with fail_together(self.grid.world):
            numbers = {int(columns[0]): number for number, columns in enumerate(patches)}
            for columns, rows, entries in self._inner.dense_pieces(self._factors):
                take(numbers[int(columns[0])], rows, entries)
