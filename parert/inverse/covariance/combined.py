"""The covariance of many data that are combinations of far fewer terms.

Only the terms have rows of J, and G is found at their size. Each datum keeps its own error.
"""

from collections.abc import Callable

from parert.inverse.covariance.lanczos_inverse import LanczosInverse
from parert.inverse.covariance.posterior import Posterior
from parert.inverse.covariance.thinned import ThinnedCovariance
from parert.inverse.evidence.combined_signal import CombinedSignal
from parert.inverse.evidence.estimate import WeighedData
from parert.inverse.evidence.signal import Signal
from parert.inverse.problem.combined import Combined, Reduction
from parert.inverse.problem.gram import Gram
from parert.parallel.arrays import Floats


class CombinedCovariance(ThinnedCovariance):
    """C for a J that has ``terms``. All is collective."""

    def gram_times(self, vector: Floats) -> Floats:
        """Return G v, for the thinned J."""
        return self._gram.times(vector[:, None])[:, 0]

    def posterior(self, beta: float, deviations: Floats, release: Callable[[], None]) -> Posterior:
        """Return the posterior, which depends on the reduced data alone."""
        self._thin_for_posterior(beta, release)
        reduction = Reduction(self._combined)
        gram = Gram(reduction.reduced, self.problem.prior)
        return Posterior(
            inverse=LanczosInverse(gram, beta, reduction.reduce(self._responses * deviations)),
            shapes=self.shapes * deviations,
            coverage=self._combined.column_sums(),
            reduce=reduction.reduce,
        )

    def lasting_posterior(self, weighed: WeighedData) -> None:
        """Return None: the reduction depends on the final errors, and J costs little."""

    def _thinned(self, negligible: float, weights: Floats | None) -> Combined:
        self._combined = Combined.of(self._whole, self.problem.prior, negligible)
        return self._combined

    def _first_signal(self) -> Signal:
        reduction = Reduction(self._combined)
        return CombinedSignal(reduction, self.problem.prior, self._responses, self._settings.tuning)
