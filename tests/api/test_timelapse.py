"""Series of surveys, and runs that build on an earlier result."""

from dataclasses import replace

import numpy as np
import pytest
import surveys
from commands import model, summary, the_message
from commands import parert as command
from mpi4py import MPI
from scipy.spatial import cKDTree

import parert
from parert import Box, Ground
from parert.ert.model.simulation import simulate
from parert.io.surveys.writing import write_survey

FRONTS = (0.5, 1.2, 2.2)
ROCK = Box(400, x=(3, 6), depth=(0.3, 2))


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """A front that halves the resistivity, seen through errors of 5% that all surveys share."""
    folder, layout = tmp_path_factory.mktemp("series"), surveys.line(20)
    shared = np.exp(0.05 * np.random.default_rng(9).standard_normal(len(layout.readings)))
    paths = []
    for number, depth in enumerate((None, *FRONTS)):
        wet = (Box(50, x=(8, 15), depth=(0, depth)),) if depth else ()
        ground = Ground(100, (ROCK, *wet))
        r = simulate(layout, ground, MPI.COMM_SELF, noise=0.005, seed=number).columns["r"] * shared
        # Later surveys have another order, and lack a few readings.
        rows = np.arange(len(r))[:: -1 if depth else 1][3 * number :]
        survey = replace(layout, readings=layout.readings[rows], columns={"r": r[rows]})
        paths.append(folder / f"day {number}.ohm")
        write_survey(paths[-1], survey, "unified")
    return paths


@pytest.fixture(scope="module")
def series(files):
    folder = files[0].parent / "out"
    command("timelapse", *files, "-o", folder, "--error", "5%", "--ratio-error", "0.8%", ranks=2)
    return sorted(folder.glob("*-day *"))


def test_a_front_is_seen_to_move_down_on_one_mesh(series):
    baseline, *later = map(parert.read_result, series)
    assert baseline.ratio is None
    assert (series[0].parent / "timelapse.png").read_bytes().startswith(b"\x89PNG")
    x, depth = np.mgrid[10:13:0.25, 0.025:4:0.05]
    under = cKDTree(baseline.centres).query(np.stack([x, 0 * x, -depth], axis=2))[1]
    beside = (baseline.centres[:, 0] > 2) & (baseline.centres[:, 0] < 6)
    for result, front in zip(later, FRONTS, strict=True):
        assert np.array_equal(result.cells, baseline.cells)
        assert result.summary["stop_reason"] == "target_reached"
        assert result.ratio == pytest.approx(result.resistivity / baseline.resistivity)
        # The thickness of halved ground that the change amounts to; a contour would jump by cells.
        thickness = 0.05 * np.log(result.ratio[under]).sum(axis=1).mean() / np.log(0.5)
        assert thickness == pytest.approx(front, rel=0.2)
        assert np.abs(np.log(result.ratio[beside])).mean() < 0.03


def test_the_stored_data_are_those_that_were_measured(files, series):
    result = parert.read_result(series[2])
    assert result.observed == pytest.approx(parert.read_survey(files[2]).columns["r"][result.rows])


def test_one_later_survey_alone_gives_what_the_series_gave(files, series, tmp_path):
    flags = ["--baseline", series[0], "--error", "0.8%", "-o", tmp_path, "--no-pictures"]
    command("invert", files[1], *flags, "--max-steps", 1)
    command("invert", files[1], *flags, "--resume", ranks=3)
    assert model(tmp_path) == pytest.approx(model(series[1]), abs=5e-3)


def test_a_result_serves_as_the_start(files, series, tmp_path):
    command(
        "invert", files[0], "--start", series[0], "--error", "5%", "--no-pictures", "-o", tmp_path
    )
    assert summary(tmp_path)["stop_reason"] == "start_fits"
    assert model(tmp_path) == pytest.approx(model(series[0]))


def test_a_fault_in_the_last_survey_is_found_before_the_first_is_inverted(files, tmp_path):
    result = command("timelapse", *files, tmp_path / "no.ohm", "-o", tmp_path / "out", status=2)
    assert "no.ohm" in the_message(result)
    assert not list(tmp_path.rglob("*.h5"))


@pytest.mark.parametrize(
    ("frame", "shift", "flags", "message"),
    [
        (1, 0, {}, "is itself a ratio"),
        (0, 0.5, {}, "baseline"),
        (0, 0, {"reference": 50}, "leave out --reference"),
        (0, 0, {"bounds": (1, 999)}, "--bounds must be as for the baseline"),
    ],
)
def test_an_unfit_baseline_is_refused(files, series, frame, shift, flags, message):
    survey = parert.read_survey(files[1])
    electrodes = survey.electrodes + np.array([shift, 0, 0])
    moved = parert.make_survey(electrodes, survey.readings, **survey.columns)
    with pytest.raises(parert.InputError, match=message):
        parert.invert(moved, baseline=series[frame], quiet=True, **flags)


def test_a_baseline_is_not_overwritten_by_its_own_ratio(files, series):
    before = model(series[0])
    with pytest.raises(parert.InputError, match="would replace the baseline"):
        parert.invert(parert.read_survey(files[1]), series[0], baseline=series[0], overwrite=True)
    assert np.array_equal(model(series[0]), before)
