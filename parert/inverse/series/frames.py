"""The frames of a window, shared out among groups of ranks, and their Jacobians."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from parert.inverse.problem.forward import ForwardModel
from parert.inverse.problem.jacobian import weighted
from parert.inverse.problem.prior import GaussianPrior
from parert.inverse.problem.thinned import Thinned
from parert.inverse.problem.tiling import Tile
from parert.parallel.arrays import Floats
from parert.parallel.errors import SolveError, fail_together
from parert.parallel.grid import ProcessGrid, sum_in_place
from parert.parallel.messages import broadcast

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
        tiles: Those of a frame's data, if it is so large that it takes tiles.
    """

    grid: ProcessGrid
    bases: Floats
    readings: int
    forward: ForwardModel
    prior: GaussianPrior
    tiles: Sequence[Tile] = ()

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

    def of_middle(self, jacobians: dict[int, Thinned], negligible: float) -> Thinned:
        """Return the middle frame's J on every group, given those of this group's frames."""
        own = jacobians.get(self.middle)
        pieces = broadcast(self.grid.across, own and own.pieces, self.middle % self.grid.groups)
        return own or Thinned.of_pieces(pieces, self.prior, self.readings, negligible)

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
