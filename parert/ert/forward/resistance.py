"""The forward model: resistances, and their derivatives, from log conductivities."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from mpi4py import MPI

from parert.ert.forward.equations import Physics
from parert.ert.forward.sensitivity import Sensitivities
from parert.ert.forward.solvers import (
    LARGEST_LOGARITHM,
    PetscSolver,
    checked_conductivity,
    source_solver,
)
from parert.ert.survey.survey import combine
from parert.linalg.simd import padded
from parert.parallel.arrays import Floats, Ints, chunks
from parert.parallel.errors import SolveError, fail_together
from parert.parallel.grid import sum_in_place
from parert.parallel.resources import return_free_memory

_SOURCES_PER_BLOCK = 64


@dataclass
class _Kept:
    """The latest solutions, which the models of all readings on one mesh share.

    Attributes:
        model: The log conductivities to which the potentials belong, if those are kept.
        physics: The equations to which they belong.
        potentials: (equations, dofs, electrodes).
        table: The potential of each electrode's source at each electrode.
    """

    model: Floats | None = None
    physics: Physics | None = None
    potentials: Floats = field(default_factory=lambda: np.empty(0))
    table: Floats = field(default_factory=lambda: np.empty(0))


class ResistanceModel:
    """Predicts V / I for every reading, from one solve per electrode and equation.

    The groups share out the solves, then exchange the potentials, so that each can compute
    the sensitivities of any reading on its cells. Every method is collective.

    Args:
        physics: The equations.
        vertices: The mesh vertex of each electrode.
        readings: A, B, M and N as numbers of those electrodes, or REMOTE.
    """

    def __init__(self, physics: Physics, vertices: Ints, readings: Ints) -> None:
        self.readings = readings
        self.physics = physics
        space = physics.space
        self._grid, self._layout = space.mesh.grid, space.layout
        self._dofs = space.owned_dofs_at(vertices)
        self._assembler = space.assembler()
        self._solver = source_solver(space, self._assembler)
        self._kept = _Kept()

    def predict(self, model: Floats) -> Floats:
        """Return the resistances for this rank's log conductivities; keep the potentials."""
        shift = self._uniform_shift(model)
        if shift is None:
            self._solve(model, keep=True)
        elif shift:
            self._kept.table *= np.exp(-shift)
            self._kept.potentials *= np.exp(-shift)
        self._kept.model = model.copy()
        self._kept.physics = self.physics
        return combine(self._kept.table, self.readings)

    def predict_once(self, model: Floats) -> Floats:
        """Return the resistances, without the memory that a Jacobian would need."""
        self._solve(model, keep=False)
        return combine(self._kept.table, self.readings)

    def jacobian(self, model: Floats, scale: Floats | float = 1.0) -> Sensitivities:
        """Return the derivative, with its columns scaled. It is valid until the next prediction."""
        self.predict(model)
        factors = scale * np.exp(model)
        return Sensitivities(
            self.physics, self._assembler, factors, self._kept.potentials, self.readings
        )

    def with_readings(self, readings: Ints) -> "ResistanceModel":
        """Return a model of other readings, which shares the potentials. Not collective."""
        view = copy.copy(self)
        view.readings = np.ascontiguousarray(readings)
        return view

    def with_physics(self, physics: Physics) -> "ResistanceModel":
        """Return a model with other element matrices, which shares the solver. Not collective."""
        view = copy.copy(self)
        view.physics = physics
        return view

    def responses(self, model: Floats, derivative: Physics, cells: Ints, fields: Floats) -> Floats:
        """Return what changes of some cells' element matrices do to the resistances.

        Args:
            model: The log conductivities.
            derivative: Has the change of each cell's matrix.
            cells: Those of this rank's cells that change.
            fields: Columns of the multiples of their changes.
        """
        self.predict(model)
        potentials = self._kept.potentials
        rows = Sensitivities(derivative, self._assembler, np.exp(model), potentials, self.readings)
        return rows.times_on(cells, fields)

    def release(self) -> None:
        """Let go of the potentials."""
        self._kept.model = self._kept.physics = None
        self._kept.potentials = np.empty(0)
        return_free_memory()

    def close(self) -> None:
        """Destroy the solver."""
        if isinstance(self._solver, PetscSolver):
            self._solver.close()

    def _uniform_shift(self, model: Floats) -> float | None:
        """Return the constant by which ``model`` differs from the last one, if it is one."""
        if self._kept.model is None or self._kept.physics is not self.physics:
            return None
        change = model - self._kept.model
        most = self._grid.world.allreduce(change.max(initial=-np.inf), MPI.MAX)
        least = self._grid.world.allreduce(change.min(initial=np.inf), MPI.MIN)
        return float(most) if most == least and abs(most) < LARGEST_LOGARITHM else None

    def _solve(self, model: Floats, keep: bool) -> None:
        self._kept.model = None
        count, weights = len(self._dofs), self.physics.weights
        conductivity = checked_conductivity(self._grid, model)
        with fail_together(self._grid.world):
            # Freed first, so that two sets of potentials never coexist.
            self._kept.potentials = np.empty(0)
            if keep:
                self._kept.potentials = np.zeros(
                    (len(weights), self._layout.size, padded(count + 1))
                )
        self._kept.table = np.zeros((count + 1, count + 1))
        mine = np.flatnonzero(self._dofs >= 0)
        rows = np.arange(self._layout.owned) if keep else self._dofs[mine]
        # A solve fails on all ranks of its group; the other groups may have had no trouble.
        with fail_together(self._grid.world, SolveError):
            for equation, sources, solutions in self._solutions(conductivity, rows, keep):
                if keep:
                    self._kept.potentials[equation, : len(solutions), sources] = solutions
                    solutions = solutions[self._dofs[mine]]
                self._kept.table[mine, sources] += weights[equation] * solutions
        self._solver.release()
        return_free_memory()
        sum_in_place(self._grid.world, self._kept.table)
        for potentials in sum_in_place(self._grid.across, self._kept.potentials):
            self._layout.update(potentials)

    def _solutions(
        self, conductivity: Floats, rows: Ints, everywhere: bool
    ) -> Iterator[tuple[int, slice, Floats]]:
        """Solve for this group's share of the pairs of equation and electrode, in blocks."""
        count = len(self._dofs)
        share = self._grid.share(len(self.physics.weights) * count)
        for equation in range(len(self.physics.weights)):
            first = max(share.start - equation * count, 0)
            last = min(share.stop - equation * count, count)
            if first >= last:
                continue
            values = self._assembler.add_up(self.physics.elements(equation), conductivity)
            self._solver.factor(values, None if everywhere else rows)
            for block in chunks(last - first, _SOURCES_PER_BLOCK):
                sources = slice(first + block.start, first + block.stop)
                yield equation, sources, self._solver.solve(self._dofs[sources], rows)
