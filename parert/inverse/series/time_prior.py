"""How the change of a model goes on from frame to frame.

Each frame keeps a part of the change before it, and adds a smooth field of its own:

    x_t = a_t x_(t-1) + q_t^(1/2) u_t,  a_t = exp(-interval_t / weight),  u_t ~ N(0, S^-1 / beta).

So the frames have the covariance K S^-1 / beta. K^-1 is tridiagonal: a Laplacian in time, with
weights of 1 / interval, and a small mass term. A weight near 0 makes the frames independent.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from parert.parallel.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class TimePrior:
    """The prior of the frames that follow one whose change is known, the anchor.

    Attributes:
        intervals: The time before each frame, as a multiple of the usual one.
        weight: Over how many usual intervals a change lasts.
        jumps: The factor on each q, which is 1 where abrupt changes are largest.
    """

    intervals: Floats
    weight: float
    jumps: Floats

    @property
    def kept(self) -> Floats:
        """The part of the anchor's change that each frame is expected to keep."""
        return np.exp(-np.cumsum(self.intervals) / self.weight)

    @cached_property
    def root(self) -> Floats:
        """The lower triangle L with L L^T = K. After a usual interval, q is 1."""
        times = np.cumsum(self.intervals) / self.weight
        variances = np.expm1(-2 * self.intervals / self.weight) / np.expm1(-2 / self.weight)
        decays = np.tril(np.exp(-np.abs(times[:, None] - times)))
        root: Floats = decays * np.sqrt(self.jumps * variances)
        return root

    @property
    def covariance(self) -> Floats:
        """K."""
        return self.root @ self.root.T

    def patterns(self, count: float) -> tuple[Floats, Floats]:
        """Return theta and V with V^T K V = diag(theta) and V^T N V = I, for ``noise(count)``."""
        values, vectors = scipy.linalg.eigh(self.covariance, self.noise(count))
        return np.maximum(values, 1e-12 * values[-1]), vectors

    def noise(self, count: float) -> Floats:
        """Return N, that of a datum's frames if its offset is the mean of so many earlier ones."""
        return np.eye(len(self.intervals)) + 1 / count


def usual_variance(variances: Floats) -> float:
    """Return the variance in time that whitens frames best: somewhat above the middle one."""
    return min(2.5 * float(np.exp(np.log(variances).mean())), float(variances[-1]))
