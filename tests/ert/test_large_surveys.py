"""Cut rows of J and the tiled solver, against whole rows and the other solvers."""

from unittest.mock import patch

import numpy as np
import pytest
import surveys
from mpi4py import MPI

import parert
from meshes import TO_TARGET, inverted, prepared
from parert.ert.forward import reach
from parert.ert.forward.discretise import discretise
from parert.ert.geometry.meshing import survey_mesh
from parert.ert.geometry.site import Site
from parert.ert.inversion.plan import Plan, Sizes
from parert.inverse.covariance.tile_whitening import TileWhitening
from parert.linalg.haar import HaarBasis
from parert.parallel.arrays import chunks

WORLD = MPI.COMM_WORLD
GROUND = parert.Ground.layered(
    [60, 400],
    [5],
    [parert.Box(15 if x % 32 else 500, x=(x + 5, x + 12), depth=(1, 4)) for x in range(0, 160, 16)],
)


@pytest.fixture(autouse=True)
def as_if_large(monkeypatch):
    """Let the small surveys here take their evidence from tiles, as large ones do."""
    monkeypatch.setattr(Plan, "evidence_on_tiles", Plan.uses_tiles)


def with_rows(site, cell_size, conductivity, negligible):
    """Return the resistances, J and the cut J, the last two over the resistances."""
    found = []
    for cuts_rows in (False, True):
        mesh = survey_mesh(site, cell_size)
        with discretise(WORLD, site, mesh, 1, cuts_rows=cuts_rows) as problem:
            centres, forward = problem.part.corners.mean(axis=1), problem.forward
            model = np.log(conductivity(*centres.T))
            resistances = forward.predict_once(model)
            assert forward.predict(model) == pytest.approx(resistances, rel=1e-9)
            order = np.lexsort((centres[:, 0], centres[:, -1] < -3))
            tiles = [order[some] for some in chunks(len(order), 64)]
            rows = np.zeros((len(resistances), len(order)))

            def take(number, some, tile, tiles=tiles, rows=rows):
                rows[np.ix_(some, tiles[number])] += tile

            forward.jacobian(model).visit_patches(tiles, take, negligible * np.abs(resistances))
            found.append((resistances, rows / resistances[:, None]))
    assert found[1][0] == pytest.approx(found[0][0], rel=1e-8)
    return found[0][1], found[1][1]


def row_sums(values):
    return WORLD.allreduce(np.sum(values, axis=1))


@pytest.mark.mpi
@pytest.mark.parametrize("dimension", [2, 3])
def test_cut_rows_keep_their_entries_and_lack_little(dimension):
    arrays = ("dipole-dipole", "pole-pole")
    survey = surveys.line(70, arrays=arrays) if dimension == 2 else surveys.grid(50, 2, 1, arrays)
    site = Site.of(survey)
    exact, cut = with_rows(site, 0.8, lambda x, *_: np.exp(np.sin(x / 2)), 1e-3)
    assert row_sums(np.abs(cut - exact) * (cut != 0)).max() < 1e-3
    assert row_sums(np.abs(cut - exact)).max() < 0.02
    kept = row_sums(cut != 0) / row_sums(exact != 0)
    is_pole = (site.readings < 0).any(axis=1)
    assert kept[~is_pole].mean() < 0.8
    assert kept[is_pole].mean() > kept[~is_pole].mean()


@pytest.mark.mpi
def test_rows_that_lack_too_much_reach_farther(monkeypatch):
    def underestimate(*given, estimate=reach._integrals):
        return estimate(*given) / 300

    site = Site.of(surveys.line(50, arrays=("dipole-dipole",)))
    monkeypatch.setattr(reach, "_integrals", underestimate)
    exact, cut = with_rows(site, 0.8, lambda x, z: np.where(z > -1.5, 1, 0.01), 1e-3)
    assert np.percentile(np.abs(row_sums(cut - exact)), 97) < 0.015
    assert row_sums(np.abs(cut - exact) * (cut != 0)).max() < 1e-2
    monkeypatch.setattr("parert.ert.forward.cut_sensitivity._ROUNDS", (1.0,))
    exact, cut = with_rows(site, 0.8, lambda x, z: np.where(z > -1.5, 1, 0.01), 1e-3)
    assert np.percentile(np.abs(row_sums(cut - exact)), 97) > 0.015


def test_a_patch_tries_only_the_readings_near_it_and_misses_none(monkeypatch):
    site = Site.of(surveys.line(1200, arrays=("dipole-dipole",)))
    readings = np.vstack([site.readings, [[0, -1, 2, -1]]])
    limits = 10 ** np.random.default_rng(0).uniform(-3, -1, len(readings))
    with discretise(MPI.COMM_SELF, site, survey_mesh(site, 1.0), 1, cuts_rows=True) as problem:
        part = problem.part
    basis = HaarBasis(part.corners.mean(axis=1), part.volumes)
    patches = [basis.order[some] for some in basis.patches]
    estimate = reach.Reach(part, np.ones(len(basis.order)), site.positions, readings, limits)
    with patch.object(reach, "_integrals", wraps=reach._integrals) as integrals:
        found = [estimate.sensed(cells, 1.0)[0] for cells in patches]
    assert np.median([len(call.args[5]) for call in integrals.call_args_list]) < len(readings) / 2
    # Not even the padding, which runs along the whole line, is near to all of them.
    assert max(map(len, found)) < len(readings) / 2
    monkeypatch.setattr(estimate, "_candidates", lambda *_: np.arange(len(readings)))
    for cells, some in zip(patches, found, strict=True):
        assert np.array_equal(estimate.sensed(cells, 1.0)[0], some)


def simulated(arrays, electrodes, **scheme):
    if arrays == "pole-pole":
        scheme = surveys.line(electrodes, 2, (arrays,))
    else:
        scheme = parert.make_scheme(arrays, electrodes, spacing=2, **scheme)
    return parert.simulate(scheme, GROUND, noise="2%", cell_size=0.5, quiet=True)


def difference(one, other, depth=8):
    """Return the rms of ln(rho) between two models, in the cells under the electrodes."""
    centres, positions = one.centres, one.site.positions
    inside = ((centres > positions.min(axis=0)) & (centres < positions.max(axis=0)))[:, :-1]
    imaged = inside.all(axis=1) & (centres[:, -1] > positions[:, -1].min() - depth)
    return np.sqrt(np.mean(np.log(one.resistivity / other.resistivity)[imaged] ** 2))


@pytest.mark.mpi
@pytest.mark.parametrize(("flags", "most"), [({"boundaries": 0}, 0.03), (TO_TARGET, 0.01)], ids=str)
def test_tiles_give_the_model_of_compressed_on_any_ranks(flags, most, monkeypatch):
    monkeypatch.setattr("parert.ert.inversion.tiles._SIZE_LIMITS", (100, 100))
    survey, flags = (
        simulated("dipole-dipole", 44, dipoles=[1, 2], levels=4),
        flags | {"cell_size": 1},
    )
    tiled = inverted(survey, solver="tiled", **flags)
    assert max(step.iterations for step in tiled.solution.steps) <= 25
    if WORLD.size == 1:
        assert difference(tiled, inverted(survey, solver="compressed", **flags)) < most
    else:
        assert difference(tiled, inverted(survey, MPI.COMM_SELF, solver="tiled", **flags)) < 0.005


def test_auto_takes_tiles_for_a_long_line_of_short_arrays_only():
    def solver(count, arrays):
        survey = surveys.line(count, arrays=arrays)
        r = 1 / Site.of(survey).geometric_factors
        survey = parert.make_survey(survey.electrodes, survey.readings, r=r)
        return prepared(survey, MPI.COMM_SELF, cell_size=2).plan.solver

    assert solver(120, ("dipole-dipole",)) == "tiled"
    assert solver(120, ("wenner",)) == "compressed"
    assert solver(60, ("dipole-dipole", "pole-dipole")) != "tiled"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arrays", "electrodes", "scheme"),
    [
        *((name, 80, {"levels": 6}) for name in ("dipole-dipole", "wenner", "schlumberger")),
        *((name, 80, {"levels": 6}) for name in ("pole-dipole", "pole-pole")),
        ("gradient", 80, {"dipoles": [1]}),
        ("dipole-dipole", 6, {"boreholes": list(range(0, 70, 6)), "levels": 2}),
        ("dipole-dipole", (32, 4), {"levels": 4}),
    ],
    ids=str,
)
def test_cut_rows_give_the_model_of_whole_ones(arrays, electrodes, scheme, monkeypatch):
    survey = simulated(arrays, electrodes, **scheme)
    cut = inverted(survey, solver="tiled")
    monkeypatch.setattr("parert.ert.forward.discretise.is_petsc_chosen", lambda: True)
    found = difference(cut, inverted(survey, solver="tiled"))
    print(f"{arrays}, {electrodes}: {found:.2%}")
    assert 0 < found < 0.02


def test_the_appraisal_on_the_last_tiles_agrees_with_the_exact_one(monkeypatch):
    survey = simulated("dipole-dipole", 32, levels=5)
    flags = {"solver": "tiled", "cell_size": 1, "quiet": True}
    exact = parert.invert(survey, **flags)
    for module in ("thinned", "tiled"):
        monkeypatch.setattr(f"parert.inverse.covariance.{module}.FEW_DATA", 0)
    sampled, imaged = parert.invert(survey, **flags), exact.support > 0.5
    assert not np.array_equal(sampled.resolution, exact.resolution)
    assert sampled.resolution.sum() == pytest.approx(exact.resolution.sum(), rel=0.05)
    assert (sampled.support[exact.support > 1.5] > 0.5).all()
    depths = (np.median(one.depth_of_investigation[:, 2]) for one in (sampled, exact))
    assert next(depths) == pytest.approx(next(depths), rel=0.15)
    for name in ("coverage", "deviation"):
        ratios = getattr(sampled, name)[imaged] / getattr(exact, name)[imaged]
        assert np.median(ratios) == pytest.approx(1, abs=0.05)


def test_logs_and_a_resume_work_on_tiles(tmp_path):
    survey = simulated("dipole-dipole", 24, levels=4)
    (tmp_path / "log.csv").write_text("x,depth,rho\n21,9,3000\n21,12,3000\n")
    flags = {"solver": "tiled", "borehole_log": [tmp_path / "log.csv"], "cell_size": 1}
    flags |= {"no_pictures": True, "quiet": True}
    result = parert.invert(survey, tmp_path / "out", **flags)
    assert result.sample([21, -9]) == pytest.approx(3000, rel=0.4)
    parert.invert(survey, tmp_path / "parts", max_steps=1, **flags)
    resumed = parert.invert(survey, tmp_path / "parts", resume=True, **flags)
    assert resumed.resistivity == pytest.approx(result.resistivity, rel=1e-3)


@pytest.fixture
def series(monkeypatch):
    """Four surveys over a box that grows more conductive, with tiles of 100 readings."""
    monkeypatch.setattr("parert.ert.inversion.tiles._SIZE_LIMITS", (100, 100))
    scheme = parert.make_scheme("dipole-dipole", 40, spacing=2, dipoles=[1, 2], levels=4)
    return [
        parert.simulate(
            scheme,
            parert.Ground(100, [parert.Box(rho, x=(30, 42), depth=(1, 4))]),
            noise="1%",
            seed=seed,
            cell_size=0.5,
            quiet=True,
        )
        for seed, rho in enumerate((100, 80, 65, 55))
    ]


def test_a_coupled_series_on_tiles_resumes_within_its_window(series, monkeypatch, tmp_path):
    monkeypatch.setattr(Sizes, "needs_tiles", True)
    flags = {"coupled": True, "times": [0, 1, 2, 3], "cell_size": 1, "quiet": True}
    flags |= {"no_pictures": True}
    whole = parert.timelapse(series, tmp_path / "whole", **flags)[-1]
    assert len(whole.summary["steps"]) > 1
    parts = tmp_path / "parts"
    assert (
        len(parert.timelapse(series, parts, on_step=lambda step: step.stage == "series", **flags))
        < 4
    )
    resumed = parert.timelapse(series, parts, resume=True, **flags)[-1]
    assert resumed.resistivity == pytest.approx(whole.resistivity, rel=5e-3)


@pytest.mark.mpi
def test_a_coupled_series_on_tiles_finds_what_one_in_low_rank_does(series, monkeypatch):
    flags = {"coupled": True, "times": [0, 1, 2, 3], "cell_size": 1, "quiet": True}
    exact = parert.timelapse(series, **flags)[-1]
    monkeypatch.setattr(Sizes, "needs_tiles", True)
    with patch.object(
        TileWhitening, "spectrum", autospec=True, side_effect=TileWhitening.spectrum
    ) as used:
        tiled = parert.timelapse(series, **flags)[-1]
    assert used.called
    assert max(step["iterations"] for step in tiled.summary["steps"]) <= 25
    assert tiled.sample([36, -2.5], "ratio") == pytest.approx(0.55, rel=0.15)
    under = np.mgrid[4:74:0.5, -6:0:0.25].reshape(2, -1).T
    misses = np.log(tiled.sample(under, "ratio") / exact.sample(under, "ratio"))
    assert np.sqrt(np.mean(misses**2)) < 0.02
    assert tiled.resolution.sum() == pytest.approx(exact.resolution.sum(), rel=0.25)
