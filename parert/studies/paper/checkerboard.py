"""The checkerboard experiments of Blechta and Ernst, set up as they published them."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from mpi4py import MPI

from parert.api.gauss_newton import gauss_newton
from parert.ert.data.fit import Fit
from parert.ert.data.selection import Selection
from parert.ert.forward.discretise import Discretisation, discretise
from parert.ert.forward.equations import GroundedSources
from parert.ert.geometry.site import Site
from parert.ert.inversion.plan import Plan, Sizes, choose_plan
from parert.ert.inversion.state import Inversion, Stage
from parert.ert.survey.survey import REMOTE, Survey, distances
from parert.inverse.engine.history import Step
from parert.inverse.problem.misfit import Misfit
from parert.inverse.problem.regulariser import Regulariser
from parert.inverse.settings import Iteration, Settings
from parert.mesh.half_ball import half_ball_mesh
from parert.mesh.simplices import Handover, Mesh
from parert.parallel.arrays import Floats, Ints
from parert.parallel.errors import InputError, fail_together, on_root
from parert.parallel.log import Log
from parert.parallel.messages import pass_to_root
from parert.parallel.resources import memory_per_rank

_log = Log(__name__)

BACKGROUND, ANOMALY = 3500.0, 7000.0
PAPER_BETA = {2: 0.1, 3: 1e5}
_DIPOLE_WIDTHS = (2, 4, 8)
# Four times the paper's largest line, and about twice the side of its largest grid.
_LONGEST_SIDE = {2: 16_385, 3: 49}


@dataclass(frozen=True)
class Checkerboard:
    """One experiment: a line or a square grid with this many electrodes in all."""

    dimension: int
    electrodes: int

    def __post_init__(self) -> None:
        fits = self.side ** (self.dimension - 1) == self.electrodes and self.side % 4 == 1
        if not (fits and 9 <= self.side <= _LONGEST_SIDE[self.dimension]):
            form = {2: "4 n + 1 electrodes: 9, 13, 17", 3: "(4 q + 1)^2 electrodes: 81, 169, 289"}
            most = _LONGEST_SIDE[self.dimension] ** (self.dimension - 1)
            raise InputError(
                f"a {self.dimension}D checkerboard has {form[self.dimension]} and so on up to "
                f"{most}, not {self.electrodes}"
            )

    @property
    def side(self) -> int:
        """The electrodes on each line."""
        return self.electrodes if self.dimension == 2 else math.isqrt(self.electrodes)

    @cached_property
    def survey(self) -> Survey:
        """Pole-dipole readings and their mirror images, on every line."""
        ticks = np.linspace(-50, 50, self.side)
        numbers = np.arange(self.electrodes).reshape(-1, self.side)
        x, y = ticks[numbers.ravel() % self.side], ticks[numbers.ravel() // self.side]
        lines = list(numbers) if self.dimension == 2 else [*numbers, *numbers.T]
        readings = np.vstack([_pole_dipoles(line) for line in lines])
        return Survey(np.c_[x, y if self.dimension == 3 else 0 * x, 0 * x], readings)

    @cached_property
    def site(self) -> Site:
        """The survey's geometry."""
        return Site.of(self.survey)

    @cached_property
    def geometric_factors(self) -> Floats:
        """Those of a half-space; in 2D, for line sources."""
        if self.dimension == 3:
            return self.site.geometric_factors
        a, _, m, n = self.site.readings.T
        near, far = (distances(self.site.positions, a, other) for other in (m, n))
        return np.pi / np.log(far / near)

    @property
    def anomaly_depths(self) -> tuple[float, float]:
        """The top and the bottom of the anomalies."""
        top = (80 if self.dimension == 2 else 10) / (self.side // 4)
        return top, 2 * top

    def true_resistivity(self, points: Floats) -> Floats:
        """Return the true model at points, whose last coordinate is the elevation."""
        count = self.side // 4
        stripes = [count] if self.dimension == 2 else [4, 2 * count]
        top, bottom = self.anomaly_depths
        plan, depth = points[:, :-1], -points[:, -1]
        anomalous = (np.abs(plan) < 40) & (np.floor((plan + 40) / 80 * stripes) % 2 == 0)
        return np.where(
            anomalous.all(axis=1) & (depth > top) & (depth < bottom), ANOMALY, BACKGROUND
        )

    def inversion_mesh(self) -> Mesh:
        """Return the mesh of the inversion, which knows nothing of the anomalies."""
        return half_ball_mesh(self.dimension, self.dimension - 1, side=self.side)

    def data_mesh(self) -> Mesh:
        """Return the finer mesh that follows the anomalies."""
        scale = 1.0 if self.dimension == 2 else 0.5
        return half_ball_mesh(self.dimension, 2, side=self.side, anomalies=1, scale=scale)

    def both_meshes(
        self, comm: MPI.Intracomm, meanwhile: Callable[[], object]
    ) -> tuple[Handover, Handover]:
        """Return the data's mesh and the inversion's, on rank 0. Collective.

        Gmsh is serial, so the last rank builds the smaller one, and then calls ``meanwhile``.
        """
        fine = coarse = None
        with fail_together(comm):
            if comm.rank == 0:
                fine = self.data_mesh()
            if comm.rank == comm.size - 1:
                coarse = self.inversion_mesh()
                meanwhile()
        return Handover(fine), Handover(pass_to_root(comm, coarse, comm.size - 1))

    def simulate(
        self, comm: MPI.Intracomm, groups: int | None = None, mesh: Handover | None = None
    ) -> Floats:
        """Return the resistances of the true model, without noise. Collective."""
        _log.info("Computing the data of the %dD checkerboard", self.dimension)
        mesh = mesh or Handover(on_root(comm, self.data_mesh))
        with discretise(
            comm, self.site, mesh.take(), groups, GroundedSources, solves_once=True
        ) as problem:
            resistivity = self.true_resistivity(problem.part.corners.mean(axis=1))
            return problem.forward.predict_once(-np.log(resistivity))

    def plan(
        self,
        comm: MPI.Intracomm,
        solver: str,
        groups: int | None,
        memory: float | None = None,
        built: Handover | None = None,
    ) -> tuple[Handover, Plan]:
        """Return the inversion's mesh, on rank 0, and a plan that fits. Collective."""
        mesh = built.take() if built else on_root(comm, self.inversion_mesh)
        sizes = Sizes(
            dimension=self.dimension,
            order=1,
            equations=1,
            cells=comm.bcast(mesh and len(mesh.cells)),
            electrodes=self.electrodes,
            measurements=len(self.survey.readings),
            ranks=comm.size,
            synthetic=True,
        )
        plan = choose_plan(sizes, solver, groups, memory_per_rank(comm, memory))
        _log.info("Mesh: %d cells. Plan: %s", sizes.cells, plan)
        return Handover(mesh), plan

    @contextmanager
    def posed(
        self, comm: MPI.Intracomm, mesh: Handover, groups: int | None = None
    ) -> Iterator[tuple[Discretisation, Regulariser]]:
        """Set up the forward model and the regulariser on rank 0's mesh. Collective."""
        with discretise(comm, self.site, mesh.take(), groups, GroundedSources) as problem:
            regulariser = Regulariser(problem.part, True, -np.log(BACKGROUND))
            yield problem, regulariser
            regulariser.close()

    def misfit(self, resistances: Floats) -> Misfit:
        """Return the plain differences of apparent resistivities."""
        return Misfit(resistances, 1 / np.abs(self.geometric_factors))

    def invert(
        self,
        comm: MPI.Intracomm,
        planned: tuple[Handover, Plan],
        data: Floats,
        settings: Settings,
        on_step: Callable[[Step], None] | None = None,
    ) -> Inversion:
        """Invert the resistances. Collective."""
        (mesh, plan), misfit = planned, self.misfit(data)
        settings = plan.applied_to(settings)
        if not plan.is_of_the_paper:
            # Only the paper's solvers are bound to its diag(Q).
            settings = replace(settings, iteration=Iteration(paper_rule=True))
        with self.posed(comm, mesh, plan.groups) as (problem, regulariser):
            solution = gauss_newton(problem.forward, misfit, regulariser, settings, on_step=on_step)
        survey = replace(self.survey, columns={"r": misfit.observed})
        fit = Fit(
            electrodes=survey.electrodes,
            rows=np.arange(len(data)),
            readings=survey.readings,
            observed=misfit.observed,
            predicted=solution.predicted,
            errors=misfit.relative_errors,
            geometric_factors=self.geometric_factors,
        )
        return Inversion(
            survey=survey,
            site=self.site,
            selection=Selection(len(data)),
            part=problem.part,
            cells=problem.cells,
            dc=Stage(solution=solution, values=np.exp(-solution.model), fit=fit),
            resolved=plan.choices,
        )


def paper_settings(beta: float) -> Settings:
    """Return the paper's two full steps, with its preconditioner blocks and stopping rule."""
    return Settings(
        beta=beta,
        target_chi2=None,
        max_steps=2,
        tolerance=1e-7,
        line_search=False,
        iteration=Iteration(flux_sweeps=1, paper_rule=True),
    )


def _pole_dipoles(line: Ints) -> Ints:
    return np.vstack(
        [
            np.c_[
                order[: -2 * width],
                np.full(len(line) - 2 * width, REMOTE),
                order[width:-width],
                order[2 * width :],
            ]
            for width in _DIPOLE_WIDTHS
            if 2 * width < len(line)
            for order in (line, line[::-1])
        ]
    )
