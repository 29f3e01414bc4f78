"""The frames of a window, shared out among groups of ranks, and their Jacobians."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from parert.inverse.evidence.smoothness import Flexibility
from parert.inverse.problem.jacobian import weighted
from parert.inverse.problem.regulariser import Regulariser
from parert.inverse.problem.thinned import Thinned
from parert.inverse.search import ForwardModel
from parert.parallel.arrays import Floats
from parert.parallel.errors import SolveError, fail_together
from parert.parallel.grid import ProcessGrid, sum_in_place

T = TypeVar("T")


@dataclass(frozen=True, kw_only=True)
class Frames:
    """Runs a function of each frame on the group that has it. All methods are collective.

    Attributes:
        grid: All ranks.
        count: The number of frames.
        forward: This group's own model of one frame.
        regulariser: This group's own S.
        flexibility: How the data may change that, if at all.
    """

    grid: ProcessGrid
    count: int
    forward: ForwardModel
    regulariser: Regulariser
    flexibility: Flexibility | None = None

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

    def predict(self, models: Floats, length: int) -> Floats:
        """Return the data of every frame."""
        predictions = dict(self._once_for_equal(models, self.forward.predict))
        return self.columns(length, predictions.__getitem__)

    def jacobians(self, models: Floats, units: Floats, negligible: float) -> dict[int, Thinned]:
        """Return the thinned J of each of this group's frames, with rows divided by ``units``."""
        own, size = self.regulariser.grid, self.regulariser.size

        def jacobian(model: Floats) -> Thinned:
            whole = weighted(own, self.forward.jacobian(model), 1 / units, size, store=False)
            return Thinned(whole, self.regulariser, negligible)

        return dict(self._once_for_equal(models, jacobian))

    def _once_for_equal(
        self, models: Floats, action: Callable[[Floats], T]
    ) -> Iterator[tuple[int, T]]:
        """Yield the action's result for the model of each of this group's frames.

        Equal models in a row share one result: new frames all start from the same model.
        """
        last: tuple[Floats, T] | None = None
        with fail_together(self.grid.world, SolveError):
            for frame in self.mine:
                model = np.ascontiguousarray(models[:, frame])
                if not last or self.grid.within.allreduce(not np.array_equal(model, last[0])):
                    last = model, action(model)
                yield frame, last[1]
