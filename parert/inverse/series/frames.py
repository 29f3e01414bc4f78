"""The frames of a window, shared out among groups of ranks, and their Jacobians."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from parert.inverse.problem.forward import ForwardModel
from parert.inverse.problem.jacobian import ScaledColumns, weighted
from parert.inverse.problem.prior import GaussianPrior
from parert.inverse.problem.thinned import Thinned
from parert.inverse.problem.tiling import Tile
from parert.inverse.series.focus import Focus, Focusing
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
        focusing: How strong changes are focused, if they are.
    """

    grid: ProcessGrid
    bases: Floats
    readings: int
    forward: ForwardModel
    prior: GaussianPrior
    tiles: Sequence[Tile] = ()
    focusing: Focusing | None = None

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

    def predict(self, changes: Floats) -> Floats:
        """Return the data of every frame."""
        predictions = dict(self._once_for_equal(changes, lambda _, one: self.forward.predict(one)))
        return self.columns(self.readings, predictions.__getitem__)

    def thinned(
        self, model: Floats, units: Floats, negligible: float, factors: Floats | None = None
    ) -> Thinned:
        """Return J over the units, with any factors on its columns. Collective in a group alone."""
        prior = self.prior
        whole = weighted(
            prior.grid, self.forward.jacobian(model), 1 / units, prior.size, store=False
        )
        return Thinned(
            whole if factors is None else ScaledColumns(whole, factors), prior, negligible
        )

    def jacobians(
        self, changes: Floats, focus: Focus, units: Floats, negligible: float
    ) -> tuple[dict[int, Thinned], Thinned]:
        """Return J D, thinned and with its rows divided by ``units``.

        Returns:
            That of each of this group's frames; and on every group that of the middle frame, with
            the shared D.
        """
        prior = self.prior
        across = self.grid.across

        def jacobian(factors: Floats, model: Floats) -> Thinned:
            return self.thinned(model, units, negligible, factors if focus.is_sharp else None)

        own = dict(
            self._once_for_equal(changes, lambda at, one: jacobian(focus.of_frames[:, at], one))
        )
        middle = own.get(self.middle)
        owner = self.middle % across.size
        if focus.is_sharp:
            # The last group has the fewest frames.
            middle, owner = None, across.size - 1
            with fail_together(self.grid.world, SolveError):
                if across.rank == owner:
                    middle = jacobian(focus.shared, (self.bases + changes)[:, self.middle])
        pieces = broadcast(across, middle and middle.pieces, owner)
        return own, middle or Thinned.of_pieces(pieces, prior, self.readings, negligible)

    def _once_for_equal(
        self, changes: Floats, action: Callable[[int, Floats], T]
    ) -> Iterator[tuple[int, T]]:
        """Yield the action's result for each of this group's frames and its model.

        Equal models in a row share one result: new frames all start from the same model.
        """
        last: tuple[Floats, T] | None = None
        with fail_together(self.grid.world, SolveError):
            for frame in self.mine:
                model = self.bases[:, frame] + changes[:, frame]
                if not last or self.grid.within.allreduce(not np.array_equal(model, last[0])):
                    last = model, action(frame, model)
                yield frame, last[1]
