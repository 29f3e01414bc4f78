"""The frames of a window, shared out among groups of ranks, and their Jacobians."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from parert.inverse.problem.forward import ForwardModel
from parert.inverse.problem.gram import Gram
from parert.inverse.problem.jacobian import Jacobian, weighted
from parert.inverse.problem.prior import GaussianPrior
from parert.inverse.problem.thinned import Thinned
from parert.inverse.problem.tiling import Tile
from parert.inverse.problem.tuning import Tuning
from parert.inverse.series.focus import Focus, Focusing
from parert.inverse.series.frame_gram import FrameGram, frame_gram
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
        predictions = dict(self._once_for_equal(changes, self.forward.predict))
        return self.columns(self.readings, predictions.__getitem__)

    def thinned(self, model: Floats, units: Floats, negligible: float) -> Thinned:
        """Return J over the units. Collective in a group alone."""
        return Thinned(self._whole(model, units), self.prior, negligible)

    def gram(self, model: Floats, units: Floats, least_beta: float, tuning: Tuning) -> FrameGram:
        """Return the G of that J, which has yet to grow. Collective in a group alone."""
        jacobian = self.thinned(model, units, tuning.negligible * least_beta)
        return frame_gram(Gram(jacobian, self.prior), self.tiles, units, tuning)

    def focused(
        self, model: Floats, units: Floats, negligible: float, diagonals: list[Floats]
    ) -> list[Thinned]:
        """Return that times each of some D. Collective in a group alone."""
        return Thinned.with_factors(self._whole(model, units), self.prior, negligible, diagonals)

    def jacobians(
        self, changes: Floats, focus: Focus, units: Floats, negligible: float
    ) -> tuple[dict[int, Thinned], Thinned]:
        """Return J D, thinned and with its rows divided by ``units``.

        Returns:
            That of each of this group's frames; and on every group that of the middle frame, with
            the shared D.
        """
        own: dict[int, Thinned] = {}
        middle = None
        if focus.is_sharp:
            with fail_together(self.grid.world, SolveError):
                for frame in self.mine:
                    model = self.bases[:, frame] + changes[:, frame]
                    diagonals = [focus.of_frames[:, frame]]
                    if frame == self.middle:
                        diagonals.append(focus.shared)
                    own[frame], *shared = self.focused(model, units, negligible, diagonals)
                    middle = shared[0] if shared else middle
        else:
            own = dict(
                self._once_for_equal(changes, lambda one: self.thinned(one, units, negligible))
            )
            middle = own.get(self.middle)
        across = self.grid.across
        pieces = broadcast(across, middle and middle.pieces, self.middle % across.size)
        return own, middle or Thinned.of_pieces(pieces, self.prior, self.readings, negligible)

    def _whole(self, model: Floats, units: Floats) -> Jacobian:
        prior = self.prior
        return weighted(
            prior.grid, self.forward.jacobian(model), 1 / units, prior.size, store=False
        )

    def _once_for_equal(
        self, changes: Floats, action: Callable[[Floats], T]
    ) -> Iterator[tuple[int, T]]:
        """Yield the action's result for each of this group's frames and its model.

        Equal models in a row share one result: new frames all start from the same model.
        """
        last: tuple[Floats, T] | None = None
        with fail_together(self.grid.world, SolveError):
            for frame in self.mine:
                model = self.bases[:, frame] + changes[:, frame]
                if not last or self.grid.within.allreduce(not np.array_equal(model, last[0])):
                    last = model, action(model)
                yield frame, last[1]
