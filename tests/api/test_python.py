"""Reading, inverting and plotting from Python."""

import numpy as np
import pytest
import surveys
from commands import SHORT
from mpi4py import MPI

import parert

pytestmark = pytest.mark.mpi
WORLD = MPI.COMM_WORLD
LINE = surveys.line(8)


def test_every_rank_gets_the_whole_result_and_the_folder_holds_the_same(tmp_path):
    folder = WORLD.bcast(tmp_path)
    result = parert.invert(parert.read_survey(SHORT), folder, error="4%", drop_electrodes=[1, 2])
    assert result.chi2 == pytest.approx(1, abs=0.1)
    assert np.mean(np.log(result.predicted / result.observed) ** 2) == pytest.approx(
        0.04**2 * result.chi2
    )
    assert parert.read_survey(SHORT).readings[result.rows].min() == 2
    assert np.array_equal(WORLD.bcast(result.deviation), result.deviation)
    assert np.array_equal(parert.read_result(folder).resistivity, result.resistivity)
    x, _, z = result.centres[np.argmin(result.resistivity)]
    assert 14 < x < 26
    assert 205 < z < 211
    assert (folder / "report.html").exists()
    assert result.figure()._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(parert.InputError, match="overwrite"):
        parert.invert(parert.read_survey(SHORT), folder)


def test_arrays_of_a_volume_are_inverted_and_sliced_without_a_folder(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    layout = surveys.grid(5, 4)
    left = layout.electrodes[layout.readings[:, 2:], 0].mean(axis=1) < 2
    survey = parert.make_survey(layout.electrodes, layout.readings, rhoa=np.where(left, 50, 60))
    result = parert.invert(survey, cell_size=0.4, max_steps=1, quiet=True)
    assert result.cells.shape[1] == 4
    titles = [axes.get_title() for axes in result.figure(depths=np.array([0.25, 1])).axes]
    assert {"0.25 m below the surface", "1 m below the surface"} < set(titles)
    assert not list(tmp_path.iterdir())
    assert "Step" not in capfd.readouterr().out


@pytest.mark.parametrize(
    ("electrodes", "readings", "columns", "message"),
    [
        (np.arange(8.0), LINE.readings, {}, "rows of finite"),
        (LINE.electrodes * np.nan, LINE.readings, {}, "rows of finite"),
        (LINE.electrodes, LINE.readings.T, {}, "rows of A, B"),
        (LINE.electrodes, LINE.readings + 1, {}, "count from 0 to 7"),
        (LINE.electrodes, LINE.readings + 0.5, {}, "count from 0 to 7"),
        (LINE.electrodes, LINE.readings, {"r": [1, 2]}, "has shape"),
        (LINE.electrodes, LINE.readings, {"r": 1 + 2j}, "real numbers"),
        (LINE.electrodes, LINE.readings, {"rho": 1}, "no column 'rho'"),
    ],
)
def test_bad_arrays_are_refused(electrodes, readings, columns, message):
    with pytest.raises(parert.InputError, match=message):
        parert.make_survey(electrodes, readings, **columns)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"robst": True}, "no keyword 'robst'"),
        ({"bounds": (50, 5)}, "--bounds"),
        ({"start": np.ones(3)}, "has 3 values, but the mesh has"),
        ({"start": "no such file"}, "cannot be read"),
        ({"vertical_weight": 0}, "between"),
    ],
)
def test_bad_keywords_are_refused_on_every_rank(flags, message):
    with pytest.raises(parert.InputError, match=message):
        parert.invert(parert.make_survey(LINE.electrodes, LINE.readings, rhoa=10), **flags)
