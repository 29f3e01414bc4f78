"""The frames of a window, shared out among groups of ranks, and their Jacobians."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from parert.inverse.problem.forward import ForwardModel
from parert.inverse.problem.jacobian import weighted
from parert.inverse.problem.prior import GaussianPrior
from parert.inverse.problem.thinned import Thinned
from parert.parallel.arrays import Floats
from parert.parallel.errors import SolveError, fail_together
from parert.parallel.grid import ProcessGrid, sum_in_place

T = TypeVar("T")


@dataclass(frozen=True, kw_only=True)
class Frames:
    """The forward model of a window, whose parameters are each frame's change from its base.

    It runs any function of a frame on the group that has that frame. All methods are collective.

    Attributes:
        grid: All ranks.
        bases: The parameters of each frame if nothing has changed, (parameters, frames).
        readings: The number of data in one frame.
        forward: This group's own model of one frame.
        prior: This group's own S, in whose norm the Jacobians are thinned.
    """

    grid: ProcessGrid
    bases: Floats
    readings: int
    forward: ForwardModel
    prior: GaussianPrior

    @property
    def count(self) -> int:
        """The number of frames."""
        return self.bases.shape[1]

    @property
    def mine(self) -> range:
        """This group's frames. They are dealt in turn, since later ones often cost less."""
        return range(self.grid.across.rank, self.count, self.grid.groups)

    @property
    def middle(self) -> int:
        """The frame that stands for all where one has to."""
        return self.count // 2

    def columns(self, length: int, column: Callable[[int], Floats]) -> Floats:
        """Return an array with a column for each frame, which its group computes."""
        whole = np.zeros((length, self.count))
        # A solve fails on all ranks of its group; the other groups may have had no trouble.
        with fail_together(self.grid.world, SolveError):
            for frame in self.mine:
                whole[:, frame] = column(frame)
        return sum_in_place(self.grid.across, whole)

    def from_middle(self, action: Callable[[], T]) -> T:
        """Return what the group of the middle frame finds."""
        with fail_together(self.grid.world, SolveError):
            found = action() if self.middle in self.mine else None
        shared: T = self.grid.across.bcast(found, self.middle % self.grid.groups)
        return shared

    def predict(self, changes: Floats) -> Floats:
        """Return the data of every frame."""
        predictions = dict(self._once_for_equal(changes, self.forward.predict))
        return self.columns(self.readings, predictions.__getitem__)

    def jacobians(self, changes: Floats, units: Floats, negligible: float) -> dict[int, Thinned]:
        """Return the thinned J of each of this group's frames, with rows divided by ``units``."""
        prior = self.prior

        def jacobian(model: Floats) -> Thinned:
            whole = weighted(
                prior.grid, self.forward.jacobian(model), 1 / units, prior.size, store=False
            )
            return Thinned(whole, prior, negligible)

        return dict(self._once_for_equal(changes, jacobian))

    def _once_for_equal(
        self, changes: Floats, action: Callable[[Floats], T]
    ) -> Iterator[tuple[int, T]]:
        """Yield the action's result for the model of each of this group's frames.

        Equal models in a row share one result: new frames all start from the same model.
        """
        last: tuple[Floats, T] | None = None
        with fail_together(self.grid.world, SolveError):
            for frame in self.mine:
                model = self.bases[:, frame] + changes[:, frame]
                if not last or self.grid.within.allreduce(not np.array_equal(model, last[0])):
                    last = model, action(model)
                yield frame, last[1]
