"""A linear problem whose rows are weighted as the evidence says, and the ways to solve it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from parert.inverse.evidence.estimate import Estimate
from parert.inverse.problem.linearisation import Linearisation
from parert.inverse.problem.thinned import Thinned
from parert.inverse.problem.tile_grams import TileGrams
from parert.inverse.schedule import Step
from parert.inverse.settings import Settings
from parert.inverse.step.known_rows import KnownRows, solve_on_known_rows
from parert.inverse.step.tiled import TiledCapacitance
from parert.parallel.arrays import Floats
from parert.parallel.resources import return_free_memory
from parert.parallel.timing import Stopwatch

_RANDOM_FITS = 31

# Gives the record of a solve for a beta, dm and J dm.
Solve = Callable[[Linearisation, float], tuple[Step, Floats, Floats]]


@dataclass(kw_only=True)
class Weighed:
    """A step's weighted problem, with G in low rank. Every method is collective.

    Attributes:
        problem: The linearisation, whose residuals have errors of about ``level``.
        thinned: The thinned J from before the errors were estimated.
        factors: What turns the rows of that J into the problem's.
        responses: J times the trend's shapes.
        multiples: The multiple of each shape that the reference includes.
        found: The evidence's estimate.
        level: The typical estimated error, in units of the misfit's.
        settings: How closely it is solved.
        watch: For the times of the phases.
        known: The rows of ``compressed``, if that is the solver.
    """

    problem: Linearisation
    thinned: Thinned
    factors: Floats
    responses: Floats
    multiples: Floats
    found: Estimate
    level: float
    settings: Settings
    watch: Stopwatch
    known: KnownRows | None = None

    @property
    def beta(self) -> float:
        """The regulariser's weight beside its residuals."""
        return self.found.beta * self.level**2

    def sources_of_fits(self) -> Floats:
        """Return S (m - m_ref), up to a factor, for fits to the data and then to random data."""
        return self.thinned.transposed_times_columns(self.factors[:, None] * self._residuals())

    def step(self, stiffening: float, solve: Solve) -> tuple[Step, Floats, Floats, Floats]:
        """Return the record of the solve, the change of m - m_ref, J times it, and the trend's.

        Levenberg's damping gives a system of the same form, with a beta that is larger by the
        ``stiffening`` and an m - m_ref that is smaller. The trend is found in low rank, and the
        rest of the step is solved for.
        """
        problem, beta, level = self.problem, stiffening * self.beta, self.level
        fit = self.found.fit(self._data(stiffening) / level, self.responses / level, stiffening)
        moved = self.thinned.grid.world.bcast(fit.multiples - self.multiples / stiffening)
        damped = replace(
            problem,
            residual=problem.residual + self.responses @ moved,
            deviation=problem.deviation / stiffening,
        )
        if not self.known:
            return *solve(damped, beta), moved
        limits = self.settings.tolerance, self.settings.iteration.max_iterations
        with self.watch("solve"):
            update, iterations = solve_on_known_rows(damped, self.known, beta, *limits, self.watch)
        step = Step(np.nan, beta, iterations, rows=len(self.known.gram))
        return step, update, problem.jacobian.matvec(update), moved

    def _data(self, stiffening: float = 1.0) -> Floats:
        """Return what the model and the trend have to explain."""
        problem = self.problem
        explained = problem.shifted_data + problem.residual + self.responses @ self.multiples
        return explained / stiffening - problem.residual

    def _residuals(self) -> Floats:
        found, level = self.found, self.level
        residual = found.fit(self._data() / level, self.responses / level).residual
        return np.c_[residual, found.spectrum.random_residuals(found.beta, _RANDOM_FITS)]


@dataclass(kw_only=True)
class TiledWeighed(Weighed):
    """A step's weighted problem, with G on tiles.

    The tiles' spectra do not add up to a fit of all the data, so every fit takes a solve.

    Attributes:
        grams: G for the thinned J, without the ``factors``.
        coverage: The sum of |J| in each column, with the rows divided by their errors.
    """

    grams: TileGrams
    coverage: Floats
    _factored: tuple[float, TiledCapacitance] | None = None

    def step(self, stiffening: float, solve: Solve) -> tuple[Step, Floats, Floats, Floats]:
        """Return what ``Weighed.step`` does, from one solve for the trend and the model."""
        problem, tolerance = self.problem, self.settings.tolerance
        with self.watch("solve"):
            with self.watch("cholesky"):
                capacitance, self._factored = self._capacitance(stiffening), None
            with self.watch("minres"):
                data = self._data(stiffening)
                weights = capacitance.solve_step(data, problem.residual, tolerance, None)
            update = capacitance.fields(weights[:, None])[1][:, 0] - problem.deviation / stiffening
        variances = (self.found.deviations / self.level) ** 2
        moved = (variances * (weights @ self.responses) - self.multiples) / stiffening
        step = Step(np.nan, stiffening * self.beta, capacitance.iterations)
        return step, update, problem.jacobian.matvec(update), self.grams.grid.world.bcast(moved)

    def _residuals(self) -> Floats:
        samples = self.grams.covariance.sample(_RANDOM_FITS)
        random = self.factors[:, None] * self.thinned.times_columns(samples) / self.beta**0.5
        random += np.random.default_rng(1).standard_normal(random.shape)
        del samples
        return self._capacitance(1.0).solve_samples(np.c_[self._data() / self.level, random])

    def _capacitance(self, stiffening: float) -> TiledCapacitance:
        if not (self._factored and self._factored[0] == stiffening):
            self._factored = None
            return_free_memory()
            trend = self.responses * self.found.deviations / (self.level * stiffening**0.5)
            factored = TiledCapacitance(self.grams, self.factors, stiffening * self.beta, trend)
            self._factored = stiffening, factored
        return self._factored[1]
