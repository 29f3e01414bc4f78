"""Surveys, results, arrays and functions as arguments, with no file in between."""

from functools import cache

import numpy as np
import pytest
from commands import parert as command
from commands import summary, the_message
from mpi4py import MPI

import parert
from meshes import TO_TARGET

WORLD = MPI.COMM_WORLD
SCHEME = parert.make_scheme("dipole-dipole", 12, levels=5)
QUICK = TO_TARGET | {"cell_size": 0.5, "no_appraisal": True, "quiet": True}


@cache
def survey(resistivity=20):
    ground = parert.Ground(100, [parert.Box(resistivity, x=(4, 7), depth=(0.5, 2))])
    return parert.simulate(SCHEME, ground, noise="2%", quiet=True)


@cache
def first():
    return parert.invert(survey(), **QUICK)


@pytest.mark.parametrize("columns", [("r",), ("rhoa",), ("rhoa", "k"), ("u", "i")])
def test_a_survey_gives_its_values_whatever_it_holds(columns):
    r, k = survey().columns["r"], survey().columns["k"]
    held = {"r": r, "rhoa": k * r, "k": k, "u": r / 5, "i": 0.2}
    made = parert.make_survey(SCHEME.electrodes, SCHEME.readings, **{c: held[c] for c in columns})
    assert made.resistances == pytest.approx(r)
    assert made.apparent_resistivities == pytest.approx(k * r)


def test_a_filtered_survey_with_topography_and_ip_is_written_and_read(tmp_path):
    gates = {"ip": np.arange(len(SCHEME.readings)), "ip2": 3, "iperr": 0.5}
    surface = [(-5, 1), (20, -1)]
    made = parert.make_survey(SCHEME.electrodes, SCHEME.readings, topography=surface, r=1, **gates)
    keep = made.columns["ip"] % 3 == 1
    parert.write_survey(made.filtered(keep), tmp_path / "some.ohm")
    read = parert.read_survey(tmp_path / "some.ohm")
    assert np.array_equal(read.readings, SCHEME.readings[keep])
    assert np.array_equal(read.columns["ip"], np.flatnonzero(keep))
    assert read.topography.tolist() == [[-5, 0, 1], [20, 0, -1]]
    with pytest.raises(parert.InputError, match="true or false"):
        made.filtered(np.flatnonzero(keep))
    with pytest.raises(parert.InputError, match="overwrite"):
        parert.write_survey(made, tmp_path / "some.ohm")


@pytest.mark.mpi
def test_results_arrays_and_functions_serve_as_models():
    result, flags = first(), QUICK | {"cell_size": None}
    mesh = parert.make_mesh(survey(), cell_size=0.5)
    assert mesh.centres == pytest.approx(result.centres)
    forms = [result, result.resistivity, lambda x, y, z: result.sample(np.c_[x, y, z])]
    for form, given in zip(forms, (mesh, result, mesh), strict=True):
        again = parert.invert(survey(), reference=form, mesh=given, error="5%", **flags)
        assert again.summary["stop_reason"] == "start_fits"
        assert again.resistivity == pytest.approx(result.resistivity)


@pytest.mark.mpi
def test_a_series_needs_no_folder():
    baseline, later = parert.timelapse([survey(), survey(10)], ratio_error="1%", **QUICK)
    assert baseline.resistivity == pytest.approx(first().resistivity)
    assert later.sample([5.5, -1.2], "ratio") == pytest.approx(0.5, rel=0.25)
    alone = parert.invert(survey(10), baseline=first(), error="1%", **QUICK | {"cell_size": None})
    assert alone.ratio == pytest.approx(later.ratio)


@pytest.mark.parametrize("electrodes", [8, (4, 3)], ids=["2D", "3D"])
def test_sampling_finds_the_cell_of_each_point(electrodes):
    flat = parert.make_scheme("wenner", electrodes)
    x, y, _ = flat.electrodes.T
    turned = np.c_[5e5 + 0.8 * x - 0.6 * y, 6e6 + 0.6 * x + 0.8 * y, 300 + 0.1 * x]
    layout = parert.make_survey(turned, flat.readings, rhoa=50)
    result = parert.invert(
        layout, error="90%", start=lambda x, y, z: 50 + np.sin(x + y + z), **QUICK
    )
    corners = result.points[result.cells]
    weights = np.random.default_rng(0).dirichlet(np.ones(corners.shape[1]), len(corners))
    inside = np.einsum("cv,cva->ca", 0.99 * weights + 0.01 / corners.shape[1], corners)
    assert len(np.unique(result.resistivity)) > len(corners) / 2
    assert np.array_equal(result.sample(inside), result.resistivity)
    assert np.isfinite(result.sample(turned)).all()
    assert np.isnan(result.sample(turned + np.array([0, 0, 0.2]))).all()
    if electrodes == 8:
        assert result.sample([2.3, 299]) == result.sample([5e5 + 1.84, 6e6 + 1.38, 299])


def test_a_resume_compares_values_and_not_their_spelling(tmp_path):
    flags = QUICK | {"no_pictures": True, "max_steps": 1, "resume": True}
    start = np.full(len(first().cells), 90.0)
    parert.invert(survey(), tmp_path, start=start, **flags)
    (tmp_path / "run.toml").write_text("robust = false\nvertical-weight = 1\ndrop-electrodes = []")
    flags |= {"config": tmp_path / "run.toml", "max_steps": 2}
    assert len(parert.invert(survey(), tmp_path, start=list(start), **flags).summary["steps"]) == 2
    with pytest.raises(parert.InputError, match="--start was a Python ndarray"):
        parert.invert(survey(), tmp_path, start=start + 1, **flags)


@pytest.fixture
def tables(tmp_path):
    """A survey's file, and tables of positions in which the line runs one way or the other."""
    parert.write_survey(survey(), tmp_path / "there.ohm")
    back = parert.make_survey(SCHEME.electrodes, 11 - SCHEME.readings, **survey().columns)
    parert.write_survey(back, tmp_path / "back.ohm")
    for name, order in (("there.csv", 1), ("back.csv", -1)):
        rows = [f"{100 + x},50" for x in range(12)[::order]]
        (tmp_path / name).write_text("\n".join(["x,z", *rows]))
    return tmp_path


def test_a_configuration_places_the_electrodes_of_a_survey_once(tables):
    (tables / "run.toml").write_text('electrodes = "back.csv"\nremote = 12\nmax-steps = 1')
    read = parert.read_survey(tables / "there.ohm", electrodes=tables / "back.csv", remote=12)
    expected = parert.invert(read, max_steps=1, **QUICK)
    for given in (parert.read_survey(tables / "there.ohm"), read):
        result = parert.invert(given, config=tables / "run.toml", **QUICK)
        assert np.array_equal(result.points, expected.points)
        assert result.resistivity == pytest.approx(expected.resistivity)


def test_each_survey_of_a_series_gets_its_own_table(tables):
    flags = ["--electrodes", "there.csv", "--electrodes", "back.csv", "--no-pictures", "-o", "out"]
    command("timelapse", "there.ohm", "back.ohm", *flags, "--cell-size", 0.5, cwd=tables)
    assert summary(tables / "out" / "0-there")["settings"]["electrodes"] == "there.csv"
    assert parert.read_result(tables / "out" / "1-back").ratio == pytest.approx(1, abs=1e-6)
    three = command("timelapse", *["there.ohm"] * 3, *flags, cwd=tables, status=2)
    assert "once for each of the 3 files" in the_message(three)
