"""The paper's experiments, at their small sizes."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from analytic import assert_golden
from commands import parert, the_message
from mpi4py import MPI

from meshes import gathered
from parert.inverse.settings import Iteration
from parert.mesh.half_ball import half_ball_mesh
from parert.mesh.simplices import Handover, signed_volumes
from parert.studies.paper.checkerboard import ANOMALY, Checkerboard, paper_settings
from parert.studies.paper.published import PUBLISHED, Case

WORLD = MPI.COMM_WORLD
ROWS = sorted({case[:2]: (run.cells, run.measurements) for case, run in PUBLISHED.items()}.items())


@cache
def data(electrodes):
    return Checkerboard(2, electrodes).simulate(WORLD)


def run(electrodes, solver, beta=0.1, groups=None, **changes):
    settings = replace(paper_settings(beta), **changes)
    board = Checkerboard(2, electrodes)
    return gathered(
        board.invert(WORLD, board.plan(WORLD, solver, groups), data(electrodes), settings)
    )


def iterations(result):
    return [step.iterations for step in result.solution.steps]


@pytest.mark.parametrize(("size", "counts"), ROWS, ids=str)
def test_the_sizes_are_the_papers(size, counts):
    board = Checkerboard(*size)
    assert len(board.survey.readings) == counts[1]
    if board.electrodes < 150:
        assert len(board.inversion_mesh().cells) == pytest.approx(counts[0], rel=0.15)


@pytest.mark.parametrize(("size", "volume"), [((2, 17), 2 * 20**2), ((2, 21), 3 * 16**2)])
def test_the_data_mesh_follows_the_anomalies(size, volume):
    board = Checkerboard(*size)
    mesh = board.data_mesh()
    anomalous = mesh.cells[board.true_resistivity(mesh.centroids()) == ANOMALY]
    assert np.abs(signed_volumes(mesh.points[anomalous])).sum() == pytest.approx(volume)


@pytest.mark.parametrize("side", [9, 13, 17])
def test_larger_3d_meshes_have_no_flatter_cells(side):
    mesh = half_ball_mesh(3, 0, side=side)
    corners = mesh.points[mesh.cells]
    edges = np.sqrt(((corners[:, :, None] - corners[:, None]) ** 2).sum(axis=(1, 2, 3)) / 12)
    # 1 for a regular tetrahedron. Without Netgen's optimisation the worst are 0.13 to 0.25.
    assert (np.abs(signed_volumes(corners)) * 72**0.5 / edges**3).min() > 0.27


@pytest.mark.mpi
def test_incompressible_rows_are_all_kept_if_they_fit_without_a_basis():
    board, settings = Checkerboard(2, 161), paper_settings(0.1)
    count = len(board.survey.readings)
    mesh, plan = board.plan(WORLD, "compressed", None)
    plan = replace(plan, available=sum(plan.parts(0).values()) + 9 * count**2)
    assert plan.applied_to(settings).most_rows < count
    steps = board.invert(WORLD, (mesh, plan), data(161), settings).dc.solution.steps
    assert [step.rows for step in steps] == [count, count]
    assert max(step.iterations for step in steps) < 40


def test_the_3d_anomalies_are_the_papers_boxes():
    inside = [[-30, -30, -7], [10, 10, -6]]
    outside = [[-10, -30, -7], [30, 10, -7], [10, -10, -7], [10, 10, -4], [10, 10, -11]]
    values = Checkerboard(3, 81).true_resistivity(np.array(inside + outside, dtype=float))
    assert values.tolist() == [7000] * 2 + [3500] * 5


def test_line_sources_match_the_grounded_half_disc():
    board = Checkerboard(2, 33)
    with board.posed(WORLD, Handover(board.inversion_mesh())) as (problem, regulariser):
        computed = problem.forward.predict(regulariser.reference)
    a, _, m, n = board.survey.electrodes[board.survey.readings, 0].T

    def potential(x):
        return 3500 / np.pi * np.log(np.abs(80**2 - a * x) / (80 * np.abs(x - a)))

    assert computed == pytest.approx(potential(m) - potential(n), rel=0.03)


@pytest.mark.mpi
def test_woodbury_needs_few_iterations_at_every_size_and_beta(groups):
    for electrodes, beta in ((17, 0.1), (33, 0.1), (65, 0.1), (65, 1.0)):
        assert max(iterations(run(electrodes, "woodbury", beta, groups))) <= 25


def test_laplace_degrades_with_the_data_and_with_beta():
    base, more, rougher = (
        iterations(run(electrodes, "laplace", beta, max_steps=1, iteration=Iteration()))[0]
        for electrodes, beta in ((17, 1e5), (33, 1e5), (17, 1e3))
    )
    assert more > 1.5 * base
    assert rougher > 1.5 * base


@pytest.mark.mpi
def test_direct_and_woodbury_take_the_same_step(groups):
    # In the preconditioned norm: the Euclidean one is nearly blind to all but the data.
    tight = {"max_steps": 1, "tolerance": 1e-10, "iteration": Iteration(flux_sweeps=1)}
    direct, woodbury = (
        np.log(run(33, solver, groups=groups, **tight).resistivity / 3500)
        for solver in ("direct", "woodbury")
    )
    assert np.linalg.norm(woodbury - direct) < 1e-6 * np.linalg.norm(direct)


def test_the_anomalies_are_recovered():
    result = run(33, "woodbury")
    centres = result.centres
    anomalous = Checkerboard(2, 33).true_resistivity(centres) == ANOMALY
    between = ~anomalous & (np.abs(centres - [0, -15]) < [40, 5]).all(axis=1)
    assert result.resistivity[anomalous].mean() > 1.1 * result.resistivity[between].mean()


def test_the_command_writes_the_papers_two_steps(tmp_path):
    parert("checkerboard", "--dim", 2, "--electrodes", 17, "-o", tmp_path, ranks=2)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["measurements"], summary["beta"], len(summary["steps"])) == (46, 0.1, 2)
    assert {path.name for path in tmp_path.iterdir()} >= {"result.h5", "model.xdmf", "model.png"}
    refused = parert("checkerboard", "--dim", 3, "--electrodes", 80, "-o", tmp_path, status=2)
    assert "81, 169, 289" in the_message(refused)


@pytest.mark.slow
def test_a_sweep_compares_with_the_paper_and_keeps_earlier_runs(tmp_path):
    flags = ["sweep", "--dim", 2, "--electrodes", 17, "-o", tmp_path]
    parert(*flags, "--solver", "direct")
    log = parert(*flags, ranks=2).stdout
    assert f"{Case(2, 17, 0.1, 'direct').name}: kept" in log
    table = (tmp_path / "table.md").read_text()
    assert table in log
    assert all(text in table for text in ("46 (46)", "(840)", "(4 / 11)", "(79 / 286)"))
    assert {"time.png", "models2d.png"} < {path.name for path in tmp_path.iterdir()}


def test_the_spectrum_command(tmp_path):
    parert("spectrum", "--dim", 2, "--electrodes", 9, "--beta", 0.1, "-o", tmp_path)
    spectra = json.loads((tmp_path / "spectrum.json").read_text())
    assert_golden(np.array(spectra["exact"]["eigenvalues"]), slack=1e-5)
    assert max(spectra["exact"]["eigenvalues"]) == pytest.approx(spectra["bounds"][1][1])
    assert np.abs(spectra["multigrid"]["eigenvalues"]).min() > 0.1
    assert (tmp_path / "spectrum.png").exists()
