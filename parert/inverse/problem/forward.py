"""What an inversion asks of a forward model."""

from typing import Protocol

from parert.inverse.problem.jacobian import Action
from parert.parallel.arrays import Floats


class ForwardModel(Protocol):
    """All that the inversion asks of a forward model. Both methods are collective."""

    def predict(self, model: Floats, /) -> Floats:
        """Return all M data, on every rank, for this rank's part of the parameters."""

    def jacobian(self, model: Floats, /) -> Floats | Action:
        """Return the derivative at the model that was predicted last.

        Either an array of this group's rows (``grid.share(M)``) by this rank's parameters,
        which the inversion may overwrite, or an object with ``matvec`` and ``rmatvec``.
        """
