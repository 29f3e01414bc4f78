"""Weighing the data of one step: their errors, and beta, by the evidence of its linearisation."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from parert.inverse.evidence.errors import Errors, NoiseModel
from parert.inverse.evidence.estimate import LinearData, estimate
from parert.inverse.evidence.signal import Signal
from parert.inverse.evidence.state import Assumptions, Estimates
from parert.inverse.evidence.tiled_signal import TiledSignal
from parert.inverse.problem.jacobian import Summing, weighted
from parert.inverse.problem.linearisation import Linearisation
from parert.inverse.problem.regulariser import Regulariser
from parert.inverse.problem.thinned import Thinned
from parert.inverse.problem.tile_grams import TileGrams
from parert.inverse.settings import Settings
from parert.inverse.step.tiled import NEGLIGIBLE, SLACK
from parert.inverse.weighed import TiledWeighed, Weighed
from parert.parallel.arrays import Floats
from parert.parallel.timing import Stopwatch

# A guess at the first beta, as a multiple of its lower limit.
_FIRST_BETA = 3.0


@dataclass(frozen=True, kw_only=True)
class Weigher:
    """Turns estimated errors into the weights of residuals.

    Attributes:
        units: The errors that the residuals are divided by already.
        assumed: The limits within which the data choose.
        settings: How the steps are solved.
        watch: For the times of the phases.
    """

    units: Floats
    assumed: Assumptions
    settings: Settings
    watch: Stopwatch

    def scales(self, errors: Errors) -> Floats:
        """Return the factor of each residual, which is about 1 for an ordinary datum."""
        return self.level(errors) * self.units / errors.effective

    def level(self, errors: Errors) -> float:
        """Return the typical estimated error, as a multiple of ``units``."""
        return float(np.median((errors.ordinary / self.units)[~self.assumed.noise.is_known]))

    def weigh(
        self,
        linearise: Callable[[Floats], Linearisation],
        earlier: Estimates,
        noise: NoiseModel,
        last_beta: float | None,
    ) -> Weighed:
        """Return a step's linear problem, weighted by the errors that its data show. Collective.

        Args:
            linearise: Gives the linear problem, for a factor on each residual.
            earlier: What the steps before have estimated.
            noise: The limits on the errors in this step.
            last_beta: The beta of the step before, if there was one.
        """
        least_beta, most_beta = earlier.least_beta, self.assumed.beta_limits[1]
        limits = least_beta, max(most_beta, 2 * least_beta)
        assumed = replace(self.assumed, noise=noise, beta_limits=limits)
        errors = _at_lowest_level(earlier.errors, noise)
        # Outliers keep their whole weight in G, so that they can be found sound again.
        scales = self.scales(replace(errors, inflation=np.ones(len(self.units))))
        problem = linearise(scales)
        guess = self._guess_beta(errors, earlier, last_beta)
        regulariser, is_tiled = problem.regulariser, self.settings.solver == "tiled"
        # On tiles, the pass that thins J also adds up the coverage, and the step uses the thin J.
        summing = Summing(problem.jacobian, 1 / earlier.errors.inflation)
        whole = summing if is_tiled else problem.jacobian
        with self.watch("evidence"):
            # J is thinned for the guess, and again if beta turns out far lower.
            while True:
                thinned = Thinned(whole, regulariser, NEGLIGIBLE * guess)
                if is_tiled:
                    problem = replace(problem, jacobian=thinned)
                responses = thinned.times_columns(assumed.trend.shapes)
                signal = self._signal(thinned, regulariser, responses, guess)
                data = problem.shifted_data + responses @ earlier.multiples
                units = self.units / scales
                linear = LinearData(signal=signal, data=data, responses=responses, units=units)
                found = estimate(linear, assumed, errors)
                level = self.level(found.errors)
                if guess <= SLACK * found.beta * level**2:
                    break
                guess, errors = found.beta * level**2 / 2, found.errors
                del thinned, signal, linear
            factors, grid = self.scales(found.errors) / scales, regulariser.grid
            kind: Callable[..., Weighed] = Weighed
            if isinstance(signal, TiledSignal):
                # The tiles' eigenvectors have served, and are large.
                found = replace(found, spectrum=replace(found.spectrum, blocks=[]))
                kind = partial(TiledWeighed, grams=signal.grams, coverage=summing.sums / level)
            elif self.settings.solver == "compressed":
                kind = partial(Weighed, known=signal.known_rows(factors))
            store = self.settings.stores_jacobian
            jacobian = weighted(grid, problem.jacobian, factors, regulariser.size, store)
        return kind(
            problem=Linearisation(
                regulariser, jacobian, factors * problem.residual, problem.deviation
            ),
            thinned=thinned,
            factors=factors,
            responses=factors[:, None] * responses,
            multiples=earlier.multiples,
            found=found,
            level=level,
            settings=self.settings,
            watch=self.watch,
        )

    def _guess_beta(self, errors: Errors, earlier: Estimates, last_beta: float | None) -> float:
        """Return a guess at this step's beta, given the lowest errors that are allowed now."""
        if not last_beta:
            return _FIRST_BETA * earlier.least_beta * self.level(errors) ** 2
        # Between the last beta and the one for those errors.
        return last_beta * min(1.0, self.level(errors) / self.level(earlier.errors)) ** 1.5

    def _signal(
        self, thinned: Thinned, regulariser: Regulariser, responses: Floats, beta: float
    ) -> Signal | TiledSignal:
        if self.settings.solver == "tiled":
            return TiledSignal(TileGrams(thinned, regulariser, self.settings.tiles, beta), beta)
        signal = Signal(thinned, regulariser.covariance, responses, self.settings.most_rows)
        signal.grow_for(beta)
        return signal


def _at_lowest_level(errors: Errors, noise: NoiseModel) -> Errors:
    """Return errors of the same proportions, as low as a noise model allows."""
    factor = float(np.median((noise.least / errors.ordinary)[~noise.is_known]))
    errors = errors.times(factor, noise)
    return replace(errors, ordinary=np.maximum(errors.ordinary, noise.least))
