"""Which boundaries there are: trials on one linearisation, which need no forward solve.

The readings are taken as linear in the cells' log conductivities, while those follow the
boundaries exactly.
"""

from dataclasses import dataclass, replace

import numpy as np

from parert.ert.units.cut_cells import GEOMETRIC, CutCells, ZoneCells
from parert.ert.units.demands import Demands
from parert.ert.units.proposals import ProposalGrid
from parert.ert.units.units import Units
from parert.inverse.evidence.further import (
    FurtherEvidence,
    LinearisedData,
    betas_around,
    unexplained_square,
)
from parert.parallel.arrays import Floats
from parert.parallel.log import Log

_log = Log(__name__)

LEAST_DAMPING = 0.5
_DAMPINGS_TRIED = 3
_BODIES_AT_ONCE = 3


@dataclass(frozen=True, kw_only=True)
class Trial:
    """Units that have been fitted to the linearised data.

    Attributes:
        units: The units.
        beta: The weight of the smooth field beside them.
        cost: -2 log p of the data.
        rest: What they leave for that field to explain.
    """

    units: Units
    beta: float
    cost: float
    rest: Floats

    @property
    def score(self) -> float:
        """The cost, with the price of each boundary."""
        return self.cost + self.units.zone.tuning.boundary_price * len(self.units.boundaries)


class Search:
    """Fits and compares units on one linearisation. Every method is collective.

    Args:
        data: The linearisation.
        reference: The log conductivities to which ``data.rest`` belongs.
        cells: The mesh.
        grid: Where proposals are read.
        demands: What the user has asked for.
        beta_limits: The limits on the weight of the smooth field.
    """

    def __init__(
        self,
        data: LinearisedData,
        reference: Floats,
        *,
        cells: ZoneCells,
        grid: ProposalGrid,
        demands: Demands,
        beta_limits: tuple[float, float],
    ) -> None:
        self._data = data
        self._reference = reference
        self._cells = cells
        self._grid = grid
        self._demands = demands
        self._beta_limits = beta_limits
        self._ranks = cells.part.grid

    def first(self, model: Floats, background: float) -> Trial:
        """Return the most probable units, beginning from a smooth model."""
        sampled = self._grid.sample(model)
        trials: list[Trial] = []
        most = self._grid.zone.tuning.most_horizons
        for count in self._demands.counts(most):
            trials.append(self.fitted(self._layered(sampled, background, count)))
            if len(trials) > 2 and trials[-1].score > min(one.score for one in trials[:-1]):
                break
        best = min(range(len(trials)), key=lambda number: trials[number].score)
        # Horizons can imitate bodies, so fewer of them are tried with bodies too.
        return min(map(self._with_bodies, trials[: best + 1]), key=lambda one: one.score)

    def revised(self, present: Trial) -> Trial:
        """Return units with a boundary more or less if that is more probable, or else these."""
        units = present.units
        trials = [present, self._with_bodies(self._pruned(present))]
        if units.horizons + 1 in self._demands.counts(units.zone.tuning.most_horizons):
            layers = replace(
                units,
                values=units.values[: units.horizons + 1],
                boundaries=units.boundaries[: units.horizons],
            )
            model = self._grid.sample(self._blend(layers) + self.field_of(present))
            proposal = self._layered(model, units.background, units.horizons + 1)
            trials.append(self.fitted(proposal.with_bodies_of(units), present.beta))
        return min(trials, key=lambda one: one.score)

    def without(self, trial: Trial, number: int) -> Trial:
        """Return the best fit without one boundary."""
        units = trial.units
        choices = [units.without(number, lower) for lower in {False, number < units.horizons}]
        squares = [self._square(self._rest(self._blend(one)), trial.beta) for one in choices]
        return self.fitted(choices[int(np.argmin(squares))], trial.beta, is_brief=True)

    def field_of(self, trial: Trial) -> Floats:
        """Return the smooth field that goes with a trial."""
        return self._data.field_for(trial.rest, trial.beta)

    def fitted(self, units: Units, beta: float | None = None, is_brief: bool = False) -> Trial:
        """Return units after damped Gauss-Newton steps, with the priors of greatest evidence."""
        tuning = units.zone.tuning
        beta = beta or self._beta_limits[0]
        cut = CutCells(self._cells, units)
        rest = self._rest(cut.mean(GEOMETRIC))
        damping = LEAST_DAMPING
        cost = np.inf
        for _ in range(tuning.trial_steps[is_brief]):
            responses = self._data.gram.responses(cut.slopes(GEOMETRIC))
            evidence = FurtherEvidence(self._data.spectrum, rest, responses, units.unknowns)
            fit = evidence.fit(units.prior_options, betas_around(beta, self._beta_limits))
            earlier, cost, beta = cost, fit.cost, fit.beta
            for _ in range(_DAMPINGS_TRIED):
                move, damping = self._ranks.world.bcast(fit.step(units.reaches, damping))
                moved = units.at(units.unknowns + move)
                moved_cut = CutCells(self._cells, moved)
                moved_rest = self._rest(moved_cut.mean(GEOMETRIC))
                reached = fit.cost_at(self._data.spectrum, moved_rest, moved.unknowns)
                if reached < cost:
                    units, cut, rest, cost = moved, moved_cut, moved_rest, reached
                    damping = max(damping / 3, LEAST_DAMPING)
                    break
                damping *= 8
            if earlier - cost < tuning.slight_gain:
                break
        _log.debug("Trial of %s: cost %.0f, beta %.3g", units, cost, beta)
        return Trial(units=units, beta=beta, cost=cost, rest=rest)

    def _layered(self, model: Floats, background: float, count: int) -> Units:
        units = self._demands.tied(self._grid.layered(model, background, count))
        return units.at(self._ranks.world.bcast(units.unknowns))

    def _with_bodies(self, trial: Trial) -> Trial:
        """Return the trial with as many more bodies as make it more probable."""
        tuning = trial.units.zone.tuning
        while room := tuning.most_bodies + trial.units.horizons - len(trial.units.boundaries):
            model = self._grid.sample(self._blend(trial.units))
            field = self._grid.sample(self.field_of(trial))
            units = self._grid.with_bodies(trial.units, model, field, min(room, _BODIES_AT_ONCE))
            better = self.fitted(units.at(self._ranks.world.bcast(units.unknowns)), trial.beta)
            if better.cost > trial.cost + 2 * tuning.boundary_price:
                break
            better = self._pruned(better, len(trial.units.boundaries))
            if better.score >= trial.score or len(better.units.values) == len(trial.units.values):
                break
            trial = better
        return trial

    def _pruned(self, trial: Trial, first: int = 0) -> Trial:
        """Return the trial without those boundaries from the ``first`` on that do not pay."""
        for number in reversed(range(first, len(trial.units.boundaries))):
            if self._demands.may_lack(trial.units, number):
                trial = min(trial, self.without(trial, number), key=lambda one: one.score)
        return trial

    def _blend(self, units: Units) -> Floats:
        return CutCells(self._cells, units).mean(GEOMETRIC)

    def _rest(self, model: Floats) -> Floats:
        change = (model - self._reference)[:, None]
        return self._data.rest - self._data.gram.responses(change)[:, 0]

    def _square(self, rest: Floats, beta: float) -> float:
        return unexplained_square(self._data.spectrum, rest, beta)
