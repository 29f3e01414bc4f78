"""Small meshes with known answers, and ways to see distributed arrays whole."""

from dataclasses import replace
from itertools import permutations, product
from types import SimpleNamespace

import numpy as np
from mpi4py import MPI

from parert.ert.inversion.prepare import prepare
from parert.ert.inversion.solve import invert
from parert.mesh.simplices import Mesh, in_local_order
from parert.options.inversion import InvertOptions
from parert.parallel.errors import on_root
from parert.run.given_models import read_given

# Under these a run ends at its target, and its model depends on nothing but the tolerance.
TO_TARGET = {"target_chi2": 1, "uniform_reference": True}


def unit_cube(dimension, divisions, jitter=0.15):
    """Return the unit square or cube; its last axis's top is SURFACE, its other faces FAR."""
    shape = (divisions + 1,) * dimension
    points = np.array(list(np.ndindex(shape)), dtype=float)
    inner = (points > 0) & (points < divisions)
    points += jitter * inner * np.random.default_rng(0).uniform(-1, 1, points.shape)
    steps = np.eye(dimension, dtype=int)
    cells = [
        np.ravel_multi_index(np.cumsum([corner, *steps[list(path)]], axis=0).T, shape)
        for corner, path in product(
            np.ndindex((divisions,) * dimension), permutations(range(dimension))
        )
    ]
    arrays = in_local_order(points / divisions, np.array(cells), np.zeros(len(cells), dtype=int))
    return Mesh.from_cells(*arrays, lambda facets: facets[..., -1].min(axis=1) < 1)


def whole(part, values):
    """Return distributed cell values on every rank, in the mesh's order."""
    return part.grid.world.bcast(part.gather(values))


def prepared(survey, comm, **options):
    """Return the job for these keywords of ``invert``; without an appraisal, unless they ask."""
    checked = InvertOptions.from_keywords({"no_appraisal": True} | options)
    return prepare(survey, comm, checked, on_root(comm, lambda: read_given(checked, None)))


def inverted(survey, comm=MPI.COMM_WORLD, **options):
    return gathered(invert(prepared(survey, comm, **options), comm))


def gathered(inversion):
    """Return an inversion with its whole model and the centres of all cells, on every rank."""
    part = inversion.part
    fields = {name: getattr(inversion, name) for name in ("site", "selection", "resolved")}
    return SimpleNamespace(
        **fields,
        solution=replace(inversion.dc.solution, model=None),
        resistivity=whole(part, inversion.dc.values),
        centres=whole(part, part.corners.mean(axis=1)),
    )


def dense_rt0(mesh, dirichlet_marks):
    """Return S = D Q^-1 D^T by plain loops, with nothing of the package's finite elements."""
    dimension = mesh.dimension
    numbers, flux_mass, divergence = {}, {}, {}
    for cell, vertices in enumerate(mesh.cells):
        corners = mesh.points[vertices]
        volume = abs(np.linalg.det(corners[1:] - corners[0])) / (2 if dimension == 2 else 6)
        centre = corners.mean(axis=0)
        spread = ((corners - centre) ** 2).sum() / ((dimension + 1) * (dimension + 2))
        local = []
        for i, mark in enumerate(mesh.boundary[cell]):
            if mark == 0 or mark in dirichlet_marks:
                facet = frozenset(np.delete(vertices, i))
                sign = -1 if facet in numbers else 1
                local.append((numbers.setdefault(facet, len(numbers)), sign, centre - corners[i]))
        for row, sign, arm in local:
            divergence[cell, row] = sign
            for column, other_sign, other_arm in local:
                value = sign * other_sign * (spread + arm @ other_arm) / (dimension**2 * volume)
                flux_mass[row, column] = flux_mass.get((row, column), 0) + value
    q, d = np.zeros((len(numbers),) * 2), np.zeros((len(mesh.cells), len(numbers)))
    for matrix, entries in ((q, flux_mass), (d, divergence)):
        matrix[tuple(np.array(list(entries)).T)] = list(entries.values())
    return d @ np.linalg.solve(q, d.T)
