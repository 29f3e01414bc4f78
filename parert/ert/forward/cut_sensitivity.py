"""The Jacobian of the resistances, with each row only where it matters.

A patch of cells is left out of a row if an estimate says that it holds a negligible part of it.
That is then checked: a whole row adds up to minus its resistance, because doubling every
conductivity halves that. Rows that lack too much, as under a conductive cover, reach farther.
"""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from parert.ert.forward.equations import Physics
from parert.ert.forward.reach import Reach
from parert.ert.forward.row_kernel import subtract_sensitivities
from parert.inverse.problem.jacobian import Jacobian, TakePatch
from parert.linalg.fronts import Fronts
from parert.linalg.patches import on_patches
from parert.linalg.sources import SourceSolutions
from parert.parallel.arrays import Floats, Ints, chunks
from parert.parallel.errors import fail_together
from parert.parallel.grid import sum_in_place

# No patch is left out of a row that it may hold more than this part of, however noisy the reading.
_MOST_NEGLIGIBLE = 0.01
# What is negligible is multiplied by these, in each round of a row.
_ROUNDS = (1.0, 0.03, 0.0)
# A row may lack so many times that. As a round costs a pass over the factors, a few rows may
# lack several times more.
_LACKING, _FEW_ROWS, _LEEWAY = 15.0, 0.02, 4.0
# A product on a few cells takes them in patches, and leaves out those below this part of a reading.
_CELLS_PER_PATCH, _NEGLIGIBLE_PATCH = 256, 3e-4


@dataclass(frozen=True, kw_only=True)
class Solved:
    """What a prediction leaves for the derivative.

    Attributes:
        fronts: The plan of the factors.
        solutions: The solutions of each equation.
        conductivity: The conductivity of this rank's cells.
        resistances: The predictions.
        surroundings: The resistivity around each reading, out to far away, in ohm m.
    """

    fronts: Fronts
    solutions: list[SourceSolutions]
    conductivity: Floats
    resistances: Floats
    surroundings: Floats


class CutSensitivities(Jacobian):
    """The derivative of each reading by the log conductivities, known only by its patches.

    Args:
        physics: The equations.
        solved: Lends their solutions for one pass, which is as long as they take up memory.
        positions: Where the electrodes lie.
        readings: A, B, M and N as numbers of those electrodes, or REMOTE.
        scale: The factor of each column.
    """

    has_patches = True

    def __init__(
        self,
        physics: Physics,
        solved: Callable[[], AbstractContextManager[Solved]],
        positions: Floats,
        readings: Ints,
        scale: Floats,
    ) -> None:
        super().__init__(physics.space.mesh.grid, len(readings), len(scale))
        self._physics, self._solved, self._scale = physics, solved, scale.astype(np.float32)
        self._positions = np.ascontiguousarray(positions)
        self._readings = np.ascontiguousarray(readings)

    def visit_patches(self, patches: Sequence[Ints], take: TakePatch, negligible: Floats) -> None:
        """Hand over the rows that matter in each patch, in one or more parts."""
        with self._solved() as solved:
            lacking, rows = solved.resistances.copy(), np.arange(self.count)[self.share]
            negligible, done = np.minimum(negligible, _MOST_NEGLIGIBLE * np.abs(lacking)), None
            for part in _ROUNDS:
                with fail_together(self.grid.world):
                    limits = negligible[rows] * (2 * np.pi / solved.surroundings[rows]) ** 2
                    wanted = self._wanted_rows(solved, patches, rows, limits, part, done)
                sums = self._compute(solved, patches, wanted, take)
                lacking += sum_in_place(self.grid.world, sums)
                sizes, allowed = self.grid.world.bcast(np.abs(lacking)), _LACKING * negligible
                if np.mean(sizes > allowed) <= _FEW_ROWS and (sizes <= _LEEWAY * allowed).all():
                    break
                rows, done = rows[sizes[rows] > allowed[rows]], part

    def times_on(self, cells: Ints, fields: Floats) -> Floats:
        """Return J times columns that are zero but for some of this rank's cells. Collective."""
        centres = self._physics.space.mesh.corners[cells].mean(axis=1)
        order = cKDTree(centres).indices if len(cells) else cells
        parts = [order[some] for some in chunks(len(cells), _CELLS_PER_PATCH)]
        patches = [cells[part] for part in parts]
        product = np.zeros((self.count, fields.shape[1]))

        def take(number: int, rows: Ints, patch: Floats) -> None:
            product[rows] += patch @ fields[parts[number]].astype(np.float32)

        with self._solved() as solved:
            rows = np.arange(self.count)[self.share]
            with fail_together(self.grid.world):
                limits = np.abs(solved.resistances) * (2 * np.pi / solved.surroundings) ** 2
                limits = _NEGLIGIBLE_PATCH * limits[rows]
                wanted = self._wanted_rows(solved, patches, rows, limits, 1.0, None)
            self._compute(solved, patches, wanted, take)
        return sum_in_place(self.grid.world, product)

    def _wanted_rows(
        self,
        solved: Solved,
        patches: Sequence[Ints],
        rows: Ints,
        limits: Floats,
        part: float,
        done: float | None,
    ) -> list[Ints]:
        """Return the rows of each patch that are above a part of their limits, and are new."""
        mesh = self._physics.space.mesh
        reach = Reach(mesh, solved.conductivity, self._positions, self._readings[rows], limits)
        wanted: list[Ints] = []
        for cells in patches:
            some, excess = reach.sensed(cells, part)
            wanted.append(rows[some if done is None else some[excess <= done]].astype(np.int32))
        return wanted

    def _compute(
        self, solved: Solved, patches: Sequence[Ints], wanted: list[Ints], take: TakePatch
    ) -> Floats:
        """Hand over the wanted rows of each patch, and return the sum of each row. Collective."""
        physics, sums = self._physics, np.zeros(self.count)
        numbers = [number for number, rows in enumerate(wanted) if len(rows)]
        requests = [
            (physics.space.dofs[patches[number]], self._electrodes_of(wanted[number]))
            for number in numbers
        ]
        # The last entry stands for remote electrodes.
        columns = np.zeros(len(self._positions) + 1, self._readings.dtype)
        found = on_patches(solved.fronts, solved.solutions, requests)
        with fail_together(self.grid.world):
            for at, dofs, potentials in found:
                number, electrodes = numbers[at], requests[at][1]
                cells, rows = patches[number], wanted[number]
                columns[electrodes], columns[-1] = np.arange(len(electrodes)), len(electrodes)
                readings = columns[self._readings[rows]]
                patch = np.zeros((len(rows), len(cells)), np.float32)
                for equation, values in enumerate(potentials):
                    factors = physics.weights[equation] * solved.conductivity[cells]
                    elements = physics.elements(equation, cells)
                    subtract_sensitivities(elements, factors, dofs, values, readings, patch)
                sums[rows] += patch @ np.ones(len(cells), np.float32)
                patch *= self._scale[cells]
                take(number, rows, patch)
                del patch, potentials, values
        return sums

    def _electrodes_of(self, rows: Ints) -> Ints:
        is_used = np.zeros(len(self._positions) + 1, dtype=bool)
        is_used[self._readings[rows]] = True
        return np.flatnonzero(is_used[:-1])
