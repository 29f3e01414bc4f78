"""The forward model of large surveys: it keeps the factors of its matrices, and no potentials."""

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
import scipy.sparse

from parert.ert.forward.cut_sensitivity import CutSensitivities, Solved
from parert.ert.forward.equations import Physics
from parert.ert.forward.sensitivity import electrode_pairs, pair_sources
from parert.ert.forward.solvers import checked_conductivity
from parert.linalg.cholesky import Cholesky
from parert.linalg.sources import SourceSolutions
from parert.parallel.arrays import Floats, Ints
from parert.parallel.errors import SolveError, fail_together
from parert.parallel.grid import sum_in_place
from parert.parallel.resources import return_free_memory


@dataclass
class _Kept:
    """The latest factors, which the models of all readings on one mesh share.

    Attributes:
        model: The log conductivities to which they belong.
        physics: The equations to which they belong.
        solutions: The factors and the half-solutions of each equation.
        latest: An array of readings, and what those solutions give for it.
    """

    model: Floats | None = None
    physics: Physics | None = None
    solutions: list[SourceSolutions] = field(default_factory=list)
    latest: tuple[Ints, Solved] | None = None


class CutResistanceModel:
    """Predicts V / I for every reading, as ``ResistanceModel`` does, from factors alone.

    Its Jacobian is cut to where each row matters. Every group factors every equation for that.

    Args:
        physics: The equations.
        vertices: The mesh vertex of each electrode.
        positions: Where those lie.
        readings: A, B, M and N as numbers of those electrodes, or REMOTE.
    """

    def __init__(self, physics: Physics, vertices: Ints, positions: Floats, readings: Ints) -> None:
        self.readings = readings
        self.physics, self._positions, space = physics, positions, physics.space
        self._grid, self._dofs = space.mesh.grid, space.owned_dofs_at(vertices)
        self._assembler = space.assembler()
        self._solver = Cholesky(self._assembler.pattern, space.layout, space.elimination_order())
        self._kept = _Kept()

    def predict(self, model: Floats) -> Floats:
        """Return the resistances for this rank's log conductivities; keep the factors."""
        return self._solved(model).resistances.copy()

    def predict_once(self, model: Floats) -> Floats:
        """Return the resistances, without the memory that a Jacobian would need."""
        self.release()
        conductivity = checked_conductivity(self._grid, model)
        sources, receivers, combination = self._pairs
        solve = partial(self._solve, conductivity=conductivity, wanted=self._dofs[self._dofs >= 0])
        resistances: Floats = combination @ self._pair_potentials(solve, sources, receivers)
        return resistances

    def jacobian(self, model: Floats, scale: Floats | float = 1.0) -> CutSensitivities:
        """Return the derivative, with its columns scaled. A pass over it uses up the factors."""

        @contextmanager
        def lend() -> Iterator[Solved]:
            yield self._solved(model)
            self.release()

        scales = np.broadcast_to(scale, model.shape)
        return CutSensitivities(self.physics, lend, self._positions, self.readings, scales)

    def with_readings(self, readings: Ints) -> "CutResistanceModel":
        """Return a model of other readings, which shares the factors. Not collective."""
        view = copy.copy(self)
        view.readings = np.ascontiguousarray(readings)
        vars(view).pop("_pairs", None)
        return view

    def with_physics(self, physics: Physics) -> "CutResistanceModel":
        """Return a model with other element matrices, which shares the solver. Not collective."""
        view = copy.copy(self)
        view.physics = physics
        return view

    def responses(self, model: Floats, derivative: Physics, cells: Ints, fields: Floats) -> Floats:
        """Return what ``ResistanceModel.responses`` does, and keep the factors."""

        def lend() -> nullcontext[Solved]:
            return nullcontext(self._solved(model))

        rows = CutSensitivities(
            derivative, lend, self._positions, self.readings, np.ones_like(model)
        )
        return rows.times_on(cells, fields)

    def release(self) -> None:
        """Let go of the factors."""
        # Emptied in place, because the list may be on loan.
        self._kept.solutions.clear()
        self._kept.model = self._kept.physics = self._kept.latest = None
        return_free_memory()

    def close(self) -> None:
        """Do nothing: there is no object of PETSc's to destroy."""

    def _solved(self, model: Floats) -> Solved:
        """Return the factors and the predictions for a model, which are kept for the next call."""
        grid, equations = self._grid, range(len(self.physics.weights))
        conductivity = checked_conductivity(grid, model)
        if grid.world.allreduce(
            self._kept.model is None
            or self._kept.physics is not self.physics
            or not np.array_equal(model, self._kept.model)
        ):
            self.release()
            with fail_together(grid.world, SolveError):
                self._kept.solutions = [self._solve(one, conductivity) for one in equations]
            self._kept.model = model.copy()
            self._kept.physics = self.physics
        if not self._kept.latest or self._kept.latest[0] is not self.readings:
            self._kept.latest = self.readings, self._evaluate(conductivity)
        return self._kept.latest[1]

    def _evaluate(self, conductivity: Floats) -> Solved:
        """Return what the kept solutions give for the present readings."""
        sources, receivers, combination = self._pairs
        potentials = self._pair_potentials(self._kept.solutions.__getitem__, sources, receivers)
        # Two poles see deeper and farther than any reading that they are part of.
        apart = np.linalg.norm(self._positions[sources] - self._positions[receivers], axis=1)
        seen = abs(combination).multiply(2 * np.pi * apart * np.abs(potentials))
        return Solved(
            fronts=self._solver.fronts,
            solutions=self._kept.solutions,
            conductivity=conductivity,
            resistances=combination @ potentials,
            surroundings=np.maximum(seen.tocsr().max(axis=1).toarray()[:, 0], 1e-30),
        )

    def _pair_potentials(
        self, solutions_of: Callable[[int], SourceSolutions], sources: Ints, receivers: Ints
    ) -> Floats:
        """Return each source's potential at its receiver. The groups share out the equations."""
        potentials, weights = np.zeros(len(sources)), self.physics.weights
        with fail_together(self._grid.world, SolveError):
            for equation in range(len(weights))[self._grid.share(len(weights))]:
                potentials += weights[equation] * solutions_of(equation).between(sources, receivers)
        return sum_in_place(self._grid.world, potentials)

    def _solve(
        self, equation: int, conductivity: Floats, wanted: Ints | None = None
    ) -> SourceSolutions:
        solver = copy.copy(self._solver)
        solver.factor(self._assembler.add_up(self.physics.elements(equation), conductivity), wanted)
        return SourceSolutions(solver, self._dofs)

    @cached_property
    def _pairs(self) -> tuple[Ints, Ints, scipy.sparse.csr_matrix]:
        (starts, receivers), combination = electrode_pairs(self.readings, len(self._dofs))
        return pair_sources(starts), receivers, combination
