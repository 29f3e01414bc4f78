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
    FurtherFit,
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
# A linearisation has held if its step ends within so many slight gains of what it promised.
_HELD = 10
# After so many steps, a trial is given up if it would stay this far behind its rival.
_FAIR_STEPS, _HOPELESS = 2, 60.0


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
        return self.cost + self.units.price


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

    def first(self, model: Floats, needed: float) -> Trial:
        """Return the most probable units, beginning from a smooth model.

        They are not refined if their score is far above the one that is ``needed``.
        """
        sampled = self._grid.sample(model)
        trials: list[Trial] = []
        most = self._grid.zone.tuning.most_horizons
        for count in self._demands.counts(most):
            rival = min((one.cost for one in trials), default=np.inf)
            trials.append(self.fitted(self._layered(sampled, count), rival=rival))
            if len(trials) > 2 and trials[-1].score > min(one.score for one in trials[:-1]):
                break
        best = min(range(len(trials)), key=lambda number: trials[number].score)
        # Horizons can imitate bodies, so fewer of them are tried with bodies too.
        found = self._with_bodies(trials[best])
        if found.units.is_crowded and not self._demands:
            return found
        found = min([found, *map(self._with_bodies, trials[:best])], key=lambda one: one.score)
        if found.score > needed + _HOPELESS:
            return found
        if found.units.boundaries:
            found = self._pruned(self.fitted(found.units, found.beta, is_brief=True))
        return trials[0] if self._is_plume(trials[0], found) else self._sharp(found)

    def revised(self, present: Trial) -> Trial:
        """Return units with a boundary more or less if that is more probable, or else these."""
        units = present.units
        trials = [present, self._with_bodies(self._pruned(present))]
        if units.horizons + 1 in self._demands.counts(units.zone.tuning.most_horizons):
            model = self._grid.sample(self._blend(units.without_bodies()) + self.field_of(present))
            proposal = self._layered(model, units.horizons + 1)
            trials.append(self.fitted(proposal.with_bodies_of(units), rival=present.cost))
        best = min(trials, key=lambda one: one.score)
        if len(best.units.boundaries) > len(units.boundaries):
            best = self._sharp(best)
        is_simpler = len(best.units.boundaries) < len(units.boundaries)
        is_better = best.score < present.score - units.zone.tuning.revision_gain * (not is_simpler)
        is_other = str(best.units) != str(units)
        return best if is_better and is_other else present

    def without(self, trial: Trial, number: int) -> Trial:
        """Return the best fit without one boundary."""
        units = self._likeliest_without(trial, number)
        return self.fitted(units, trial.beta, trial.cost, is_brief=True)

    def field_of(self, trial: Trial) -> Floats:
        """Return the smooth field that goes with a trial."""
        return self._data.field_for(trial.rest, trial.beta)

    def fitted(
        self, units: Units, beta: float | None = None, rival: float = np.inf, is_brief: bool = False
    ) -> Trial:
        """Return units after damped Gauss-Newton steps, with the priors of greatest evidence.

        Args:
            units: Where the steps start.
            beta: The first weight of the smooth field.
            rival: A cost that they have to beat. The steps end once that is out of reach.
            is_brief: Whether to take only a few steps.
        """
        tuning = units.zone.tuning
        cut = CutCells(self._cells, units)
        beta = beta or self._beta_limits[0]
        best = now = Trial(
            units=units, beta=beta, cost=np.inf, rest=self._rest(cut.mean(GEOMETRIC))
        )
        damping, has_held = LEAST_DAMPING, False
        for step in range(tuning.trial_steps[is_brief]):
            responses = self._data.gram.responses(cut.slopes(GEOMETRIC))
            evidence = FurtherEvidence(self._data.spectrum, now.rest, responses, now.units.unknowns)
            betas = betas_around(now.beta, self._beta_limits, may_rise=has_held)
            fit = evidence.fit(now.units.prior_options, betas, now.units.reaches)
            has_risen = fit.beta > now.beta
            now, cut, damping = self._moved(
                replace(now, beta=fit.beta, cost=fit.cost), cut, fit, damping
            )
            best = min(best, now, key=lambda one: one.cost)
            shortfall, gain = now.cost - fit.least_cost, fit.cost - now.cost
            may_rise = (has_risen or not has_held) and now.beta < self._beta_limits[1]
            has_held = shortfall < _HELD * tuning.slight_gain or gain < tuning.slight_gain
            if min(shortfall, 3 * gain) < tuning.slight_gain and not may_rise:
                break
            if step >= _FAIR_STEPS and not has_risen and now.cost - 5 * gain > rival + _HOPELESS:
                break
        _log.debug("Trial of %s: cost %.0f, beta %.3g ", units, best.cost, best.beta)
        return best

    def _moved(
        self, now: Trial, cut: CutCells, fit: FurtherFit, damping: float
    ) -> tuple[Trial, CutCells, float]:
        """Return the trial and its cells after one step, and the damping for the next."""
        for _ in range(_DAMPINGS_TRIED):
            move, damping = self._ranks.world.bcast(fit.step(now.units.reaches, damping))
            units = now.units.at(now.units.unknowns + move)
            moved = CutCells(self._cells, units)
            rest = self._rest(moved.mean(GEOMETRIC))
            cost = fit.cost_at(self._data.spectrum, rest, units.unknowns)
            if cost < now.cost:
                is_fair = now.cost - cost > (now.cost - fit.least_cost) / 3
                damping = max(damping / 4, LEAST_DAMPING) if is_fair else 2 * damping
                return Trial(units=units, beta=fit.beta, cost=cost, rest=rest), moved, damping
            damping *= 10
        return now, cut, damping

    def _sharp(self, trial: Trial) -> Trial:
        """Return the trial without the boundaries that the data show to be gradual changes."""
        while doubted := [
            number
            for number in range(len(trial.units.boundaries))
            if self._demands.may_lack(trial.units, number)
        ]:
            choices = [doubted, *([one] for one in doubted if len(doubted) > 1)]
            gradual = next((some for some in choices if self._is_gradual(trial, some)), None)
            if gradual is None:
                break
            units = trial.units
            for number in reversed(gradual):
                units = self._likeliest_without(replace(trial, units=units), number)
            trial = self.fitted(units)
        return trial

    def _is_plume(self, uniform: Trial, found: Trial) -> bool:
        """Tell whether one gradual body in uniform ground is more probable than what was found."""
        if self._demands or not found.units.boundaries:
            return False
        cost = found.cost - found.units.zone.tuning.gradual_gain
        return self.fitted(self._proposed(uniform, 1).blurred([0]), rival=cost).cost < cost

    def _is_gradual(self, trial: Trial, numbers: list[int]) -> bool:
        tuning = trial.units.zone.tuning
        is_weak = (trial.units.contrasts[numbers] < tuning.weak_contrast).all()
        cost = trial.cost + (tuning.sharp_gain if is_weak else -tuning.gradual_gain)
        return self.fitted(trial.units.blurred(numbers), trial.beta, cost).cost < cost

    def _likeliest_without(self, trial: Trial, number: int) -> Units:
        units = trial.units
        choices = [units.without(number, lower) for lower in {False, number < units.horizons}]
        return min(choices, key=lambda one: self._square(self._rest(self._blend(one)), trial.beta))

    def _layered(self, model: Floats, count: int) -> Units:
        return self._agreed(self._demands.tied(self._grid.layered(model, count)))

    def _agreed(self, units: Units) -> Units:
        """Return rank 0's numbers, from which the others' may differ by rounding."""
        expected, unknowns = self._ranks.world.bcast((units.expected, units.unknowns))
        return replace(units, expected=expected).at(unknowns)

    def _with_bodies(self, trial: Trial) -> Trial:
        """Return the trial with as many more bodies as make it more probable."""
        tuning = trial.units.zone.tuning
        while room := tuning.most_bodies + trial.units.horizons - len(trial.units.boundaries):
            better = self.fitted(
                self._proposed(trial, min(room, _BODIES_AT_ONCE)), trial.beta, trial.cost
            )
            if better.cost > trial.cost + tuning.body_prices[0]:
                break
            better = self._pruned(better, len(trial.units.boundaries))
            has_more = len(better.units.values) > len(trial.units.values)
            trial = min(trial, better, key=lambda one: one.score)
            if not (has_more and trial is better):
                break
        return trial

    def _proposed(self, trial: Trial, most: int) -> Units:
        """Return the units with up to so many more bodies, where the smooth field is strongest."""
        model = self._grid.sample(self._blend(trial.units))
        field = self._grid.sample(self.field_of(trial))
        return self._agreed(self._grid.with_bodies(trial.units, model, field, most))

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
