"""The prior of a strong change gathers where each frame has changed.

A smooth prior spreads a compact body, and then needs changes of the opposite sign around it. So a
frame's change is x = D z, where z has the smooth prior, and the diagonal matrix D follows the last
step's x: it is 1 where that is large, and small elsewhere. A body that moves takes its D along, and
leaves no trace. This is a kind of focusing (Portniaguine and Zhdanov 1999).
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from parert.inverse.problem.tuning import Tuning
from parert.linalg.petsc import Map
from parert.parallel.arrays import Flags, Floats
from parert.parallel.errors import SolveError, fail_together
from parert.parallel.grid import ProcessGrid, agree_on_array, sum_in_place

_TINY = np.finfo(float).tiny


@dataclass(frozen=True, kw_only=True)
class Focus:
    """D for the frames of a window, and any limit on their changes, on a rank's parameters.

    Attributes:
        of_frames: Its diagonal for each frame, (parameters, frames).
        of_anchor: That for the frame before them.
        is_sharp: Whether it follows the changes. If not, it is 1.
        peak: Nearly the largest of those.
        sign: 1 or -1 if changes of the other sign are limited, or else 0.
        leeway: How large those may be.
    """

    of_frames: Floats
    of_anchor: Floats
    is_sharp: bool
    peak: float = 0.0
    sign: int
    leeway: Floats | float

    @classmethod
    def even(cls, changes: Floats, sign: int) -> "Focus":
        """Return the identity. Unless the sign is 0, no change may have the other."""
        ones = np.broadcast_to(1.0, changes.shape)
        return cls(of_frames=ones, of_anchor=ones[:, 0], is_sharp=False, sign=sign, leeway=0.0)

    @property
    def shared(self) -> Floats:
        """The one diagonal that gives each parameter its mean variance over the frames."""
        return np.sqrt(np.mean(self.of_frames**2, axis=1))

    def allowed(self, changes: Floats) -> Floats:
        """Return the nearest changes that are within the limit."""
        return self.sign * np.maximum(self.sign * changes, -self.leeway) if self.sign else changes


class Mirror(Protocol):
    """Gives each column of changes an image that reads much as it does. It is collective."""

    def images(self, changes: Floats, *, folds: bool) -> Floats:
        """Return them. If it ``folds``, nothing is left at the preferred places."""

    def normals(self, changes: Floats) -> Floats:
        """Return a row for each column, with the direction in which it is mirrored."""


@dataclass(frozen=True, kw_only=True)
class Focusing:
    """How D is made from the changes of a rank's parameters.

    Attributes:
        importance: How much each parameter counts towards the size of a change.
        places: Where each lies, (parameters, axes).
        is_remote: Whether it lies so far from the sensors that any change may imitate another.
        preference: The largest D that each may get. Where the data can hardly tell two places
            apart, the change gathers at the one that is preferred, unless it spans the survey.
        spanning: Returns for columns of changes how much of each also shows at the sensors on
            both sides of the survey. It is collective in a group.
        mirror: What leads from those places to the others, if there are any.
        blur: Smooths columns of changes a little, so that D does not favour single cells. It is
            collective in a group.
    """

    importance: Floats
    places: Floats
    is_remote: Flags
    preference: Floats
    spanning: Map
    mirror: Mirror | None
    blur: Map

    def on(
        self,
        grid: ProcessGrid,
        changes: Floats,
        sign: int | None,
        is_mirrored: Flags,
        tuning: Tuning,
    ) -> Focus:
        """Return D for some changes, or the identity if they are weak. Collective.

        Args:
            grid: All ranks.
            changes: Those of the anchor, and then of each frame.
            sign: As in ``Coupling``.
            is_mirrored: Whether each frame's change is known to lie where it is not preferred.
            tuning: The constants of the method.
        """
        if not self._may_be_strong(grid, changes[:, 1:], bool(sign), tuning):
            return Focus.even(changes[:, 1:], sign or 0)
        with fail_together(grid.world, SolveError):
            changes = self.blur(changes)
        # The groups' copies must not drift apart by rounding.
        changes = agree_on_array(grid.across, changes)
        leeway = np.zeros(changes.shape)
        is_given = sign is not None
        sign = self._prevailing_sign(grid, changes, tuning) if sign is None else sign
        if sign and not is_given:
            is_near = self._radii_from(grid, np.maximum(sign * changes, 0)) < tuning.halo_radii
            leeway = np.where(is_near | self.is_remote[:, None], tuning.opposite_change, np.inf)
        is_opposite = (sign * changes < 0) & np.isfinite(leeway)
        changes = np.where(is_opposite, 0, changes)
        peaks = self._peaks(grid, changes)
        # A frame in which nothing has happened must not be focused on its noise.
        peaks = np.maximum(peaks, tuning.least_peak * peaks.max() + _TINY)
        sizes = np.minimum(np.abs(changes) / (tuning.focus_plateau * peaks), 1)
        # The anchor is final, wherever it lies.
        largest = np.where(np.r_[True, is_mirrored], 1, self.preference[:, None])
        factors = tuning.focus_floor + (largest - tuning.focus_floor) * sizes
        factors += (1 - largest) * self.spanning(sizes)
        factors[is_opposite] = tuning.opposite_floor
        return Focus(
            of_frames=factors[:, 1:],
            of_anchor=factors[:, 0],
            is_sharp=True,
            peak=float(peaks.max()),
            sign=sign,
            leeway=leeway[:, 1:],
        )

    def difference(self, grid: ProcessGrid, first: Focus, second: Focus, changes: Floats) -> float:
        """Return the rms difference of two D, in their logarithms, where there are changes."""
        weighted = changes * np.log(second.of_frames / first.of_frames)
        squares, whole = (self._sums(grid, one**2).sum() for one in (weighted, changes))
        return float(np.sqrt(squares / (whole + _TINY)))

    def images(self, grid: ProcessGrid, changes: Floats, tuning: Tuning, *, folds: bool) -> Floats:
        """Return columns of changes with their bodies mirrored. What is faint stays. Collective."""
        assert self.mirror
        faint = tuning.least_peak * self._peaks(grid, changes) + _TINY
        bodies = changes * np.minimum(np.abs(changes), faint) / faint
        return changes - bodies + self.mirror.images(bodies, folds=folds)

    def apartness(self, grid: ProcessGrid, first: Floats, second: Floats, tuning: Tuning) -> Floats:
        """Return for columns of changes 1 if they lie apart, and 0 if they are the same or weak."""
        differences = self._sums(grid, (first - second) ** 2)
        parts = np.minimum(differences / (self._sums(grid, first**2 + second**2) + _TINY), 1)
        peaks = self._peaks(grid, first)
        return np.where(peaks > min(tuning.strong_change, peaks.max() / 2), parts, 0)

    def have_left(self, grid: ProcessGrid, changes: Floats, tuning: Tuning) -> Flags:
        """Flag the columns of changes that have gathered where they are not preferred."""
        squares = changes**2
        beside = self._sums(grid, squares * (self.preference < 1)[:, None])
        return beside > tuning.departed_share * self._sums(grid, squares)

    def _may_be_strong(
        self, grid: ProcessGrid, changes: Floats, has_sign: bool, tuning: Tuning
    ) -> bool:
        """Tell whether changes are strong, or so confined that they may be diluted bodies."""
        peak = self._peaks(grid, changes).max()
        if peak > (0 if has_sign else tuning.strong_change):
            return True
        broad = self._peaks(grid, self.spanning(changes)).max()
        return bool(peak > max(tuning.diluted_change, tuning.diluted_excess * broad))

    def _prevailing_sign(self, grid: ProcessGrid, changes: Floats, tuning: Tuning) -> int:
        """Return the sign of a very strong change that outweighs all of the other sign, or 0."""
        whole = self._sums(grid, changes**2).sum()
        for sign in (1, -1):
            own = np.maximum(sign * changes, 0)
            is_strong = self._peaks(grid, own).max() > tuning.saturating_change
            if is_strong and self._sums(grid, own**2).sum() > tuning.one_sided_share * whole:
                return sign
        return 0

    def _radii_from(self, grid: ProcessGrid, sizes: Floats) -> Floats:
        """Return each parameter's distance from the centre of each column, in its rms radii."""
        weights = sizes**2 / (self._sums(grid, sizes**2) + _TINY)
        squares = np.zeros(sizes.shape)
        for along in self.places.T[..., None]:
            squares += (along - self._sums(grid, weights * along)) ** 2
        return np.sqrt(squares) / (np.sqrt(self._sums(grid, weights * squares)) + 1e-100)

    def _peaks(self, grid: ProcessGrid, changes: Floats) -> Floats:
        """Return nearly the largest size in each column, which no single cell decides."""
        return np.sqrt(self._sums(grid, changes**6) / (self._sums(grid, changes**4) + _TINY))

    def _sums(self, grid: ProcessGrid, values: Floats) -> Floats:
        return agree_on_array(grid.world, sum_in_place(grid.within, self.importance @ values))
