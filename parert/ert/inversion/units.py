"""The stage of the units, which begins where the smooth model has settled."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import islice

import numpy as np

from parert.ert.inversion.resistivity import ResistivityProblem
from parert.ert.inversion.stage_run import StageRun, reordered
from parert.ert.inversion.state import SavedUnits, Stage
from parert.ert.units.cut_cells import ALONG, GEOMETRIC, CutCells, ZoneCells
from parert.ert.units.demands import Demands
from parert.ert.units.progress import Standing, UnitsProgress, least_gain, standing_of
from parert.ert.units.proposals import ProposalGrid
from parert.ert.units.search import LEAST_DAMPING, Search, Trial
from parert.ert.units.unknowns import LaminatedMesh, UnitUnknowns
from parert.ert.units.zone import Zone
from parert.inverse.covariance.planner import planned_covariance
from parert.inverse.engine.history import History
from parert.inverse.engine.loop import GaussNewton, Solution
from parert.inverse.evidence.further import LinearisedData
from parert.inverse.evidence.priors import SmoothPrior
from parert.inverse.rules.evidence import damping_after
from parert.inverse.rules.further import FurtherByEvidence
from parert.parallel.arrays import Floats
from parert.parallel.log import Log
from parert.parallel.scattered import read_scattered

_log = Log(__name__)


class UnitsRun:
    """Seeks units, and takes the steps that decide between them and the smooth model.

    Every method is collective.

    Args:
        problem: That of the smooth model.
        smooth: Its run.
        demands: What the user has asked for.
        saved: What an earlier run has done of this stage.
        before_phase: As for ``GaussNewton``.

    Attributes:
        progress: The state, once units have been sought.
        plain_model: The cells of the result, if an earlier run has found them.
    """

    def __init__(
        self,
        problem: ResistivityProblem,
        smooth: StageRun,
        demands: Demands,
        saved: SavedUnits | None,
        before_phase: Callable[[], None],
    ) -> None:
        self._problem = problem
        self._smooth = smooth
        self._demands = demands
        self._before_phase = before_phase
        self._part = part = problem.posed.regulariser.mesh
        self._tuning = problem.posed.job.tuning
        self.progress: UnitsProgress | None = None
        self.plain_model: Floats | None = None
        self._resolved = standing_of(saved.arrays).resolved if saved else np.nan
        if saved:
            model = read_scattered(part.grid.world, part.cell_numbers, saved.read_model)
            self.progress = UnitsProgress.from_arrays(saved.arrays, self._zone, model)
        if saved and (read := saved.read_plain_model):
            self.plain_model = read_scattered(part.grid.world, part.cell_numbers, read)

    def propose(self, smooth: Stage, data: LinearisedData | None) -> None:
        """Find the most probable units on the last linearisation of the smooth model."""
        is_unsettled = data is None or smooth.solution.stop_reason == "max_steps"
        if is_unsettled and self._demands:
            _log.warning("No boundaries are sought, because the smooth model has not settled")
        is_misfitted = self._part.grid.world.bcast(smooth.fit.misses_far_beyond_noise)
        if data is None or is_unsettled or (is_misfitted and not self._demands):
            return
        self._before_phase()
        model = self._smooth.solution.model
        eigenvalues = data.spectrum.values
        self._resolved = self._part.grid.agree(np.sum(eigenvalues / (eigenvalues + data.beta)))
        search = self._search(data, data.reference)
        smooth_cost = data.least_cost()
        needed = smooth_cost - least_gain(self._tuning, self._resolved)
        trial = search.first(model, np.inf if self._demands else needed)
        standing = Standing(
            smooth_cost=smooth_cost,
            resolved=self._resolved,
            cost=trial.cost,
            beta=trial.beta,
        )
        _log.debug("The likeliest units have %s, and gain %.0f", trial.units, standing.gain)
        if not (self._demands or standing.favours(trial.units)):
            standing = replace(standing, is_done=True)
            self.progress = UnitsProgress(units=trial.units, model=model, standing=standing)
            return
        self.progress = self._started(search, trial, standing)

    def take_steps(self) -> Iterator[UnitsProgress]:
        """Yield the state after each step."""
        if not self.progress or self.progress.standing.is_done:
            return
        self._smooth.release()
        prior = self._field_prior()
        while not self.progress.standing.is_done:
            self.progress = self._advanced(self.progress, prior)
            yield self.progress
        prior.release()

    def predicted(self) -> Floats:
        """Return the data of the present units, in the order of the steps."""
        assert self.progress
        return self._mesh.of(self.progress.units).forward.predict(self.progress.model)

    def cell_parts(self) -> tuple[Floats, Floats]:
        """Return the mean log conductivity of the units in each cell, and the smooth field."""
        assert self.progress
        cells = CutCells(self._cells, self.progress.units)
        return cells.mean(GEOMETRIC), self.progress.model - cells.mean(ALONG)

    def _advanced(self, progress: UnitsProgress, prior: SmoothPrior) -> UnitsProgress:
        """Take a step. Once the steps have converged, revise the units, or else judge them."""
        tuning, before = self._tuning, progress.standing
        rule, solution = self._step(progress, prior)
        fit = rule.fit
        standing = replace(
            before,
            cost=rule.cost,
            beta=fit.beta,
            steps=before.steps + 1,
            own_steps=before.own_steps + 1,
            damping=damping_after(solution.steps[-1]),
        )
        _log.info("Units, step %d: %s, chi2 %.4g", standing.steps, progress.units, solution.chi2)
        moved = UnitsProgress(
            units=progress.units.at(solution.further), model=solution.model, standing=standing
        )
        is_last = standing.steps >= tuning.most_unit_steps[1]
        has_converged = (
            (rule.cost - fit.least_cost < 2 * tuning.slight_gain and fit.beta < 2 * before.beta)
            or (before.own_steps and abs(before.cost - rule.cost) < tuning.slight_gain)
            or standing.own_steps >= tuning.most_unit_steps[0]
            or not solution.steps[-1].length
        )
        if not (has_converged or is_last):
            return moved
        reference = CutCells(self._cells, moved.units).mean(GEOMETRIC)
        search = self._search(rule.linearised, reference)
        present = search.fitted(moved.units, fit.beta, is_brief=True)
        if standing.steps + 2 < tuning.most_unit_steps[1]:
            revised = search.revised(present)
            if revised is not present:
                return self._started(search, revised, standing)
        is_accepted = bool(self._demands) or standing.favours(moved.units)
        moved = replace(moved, standing=replace(standing, is_done=True, is_accepted=is_accepted))
        if not is_accepted:
            return moved
        lacking = [search.without(present, one) for one in range(len(present.units.boundaries))]
        return replace(
            moved,
            covariance=self._part.grid.world.bcast(
                fit.covariance(moved.units.cautious(fit.deviations))
            ),
            gains=np.minimum([trial.cost - present.cost for trial in lacking], standing.gain),
        )

    def _step(
        self, progress: UnitsProgress, prior: SmoothPrior
    ) -> tuple[FurtherByEvidence, Solution]:
        problem, units = self._problem, progress.units
        rule = FurtherByEvidence(
            self._part.grid,
            reordered(problem.misfit, problem.order),
            problem.settings,
            errors=self._smooth.errors,
            options=units.prior_options,
            reaches=units.reaches,
            beta=progress.standing.beta,
            beta_limits=self._beta_limits,
            damping=max(progress.standing.damping, LEAST_DAMPING),
        )
        engine = GaussNewton(
            forward=problem.forward,
            further=UnitUnknowns(
                base=progress.model, deviations=units.reaches, mesh=self._mesh, units=units
            ),
            prior=prior,
            covariance=planned_covariance(problem.settings, by_evidence=True),
            rule=rule,
            before_phase=self._before_phase,
        )
        _, solution = islice(engine.iterate(progress.model, units.unknowns, History(np.nan)), 2)
        return rule, solution

    def _started(self, search: Search, trial: Trial, standing: Standing) -> UnitsProgress:
        model = CutCells(self._cells, trial.units).mean(ALONG) + search.field_of(trial)
        is_empty = not trial.units.boundaries
        standing = replace(
            standing, cost=trial.cost, beta=trial.beta, damping=0.0, own_steps=0, is_done=is_empty
        )
        return UnitsProgress(units=trial.units, model=model, standing=standing)

    def _search(self, data: LinearisedData, reference: Floats) -> Search:
        return Search(
            data,
            reference,
            cells=self._cells,
            grid=self._grid,
            demands=self._demands,
            beta_limits=self._beta_limits,
        )

    def _field_prior(self) -> SmoothPrior:
        """Return the smooth model's prior without its freed edges, which the units replace."""
        prior = self._smooth.prior
        if not prior.chosen:
            return prior
        even = replace(prior.chosen, at_edges=0.0, looseness=np.ones(prior.given.size))
        return replace(prior, chosen=even)

    @property
    def _beta_limits(self) -> tuple[float, float]:
        weighting = self._smooth.weighting()
        assert weighting
        return weighting.beta, self._tuning.most_field_stiffening * weighting.beta

    @cached_property
    def _zone(self) -> Zone:
        posed = self._problem.posed
        return Zone.of(posed.job.site, posed.readings, self._resolved, self._tuning)

    @cached_property
    def _cells(self) -> ZoneCells:
        return ZoneCells.of(self._part, self._zone)

    @cached_property
    def _grid(self) -> ProposalGrid:
        return ProposalGrid(self._zone, self._part)

    @cached_property
    def _mesh(self) -> LaminatedMesh:
        posed = self._problem.posed
        return LaminatedMesh(cells=self._cells, plain=posed.forward, with_logs=posed.with_logs)
