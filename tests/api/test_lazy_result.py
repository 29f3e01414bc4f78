"""A Result reads its arrays when they are used, and keeps them whatever becomes of its folder."""

import copy
import os
import shutil

import h5py
import numpy as np
import pytest
from commands import ROOT
from mpi4py import MPI

import parert

STORED = ROOT / "tests" / "promises" / "e7cdb13"
WORLD = MPI.COMM_WORLD


@pytest.fixture
def folder(tmp_path):
    return WORLD.bcast(shutil.copytree(STORED / "result", tmp_path / "result"))


@pytest.fixture
def expected():
    with h5py.File(STORED / "result" / "result.h5", locking=False) as file:
        return file["model/resistivity"][:]


@pytest.mark.mpi
def test_only_what_a_rank_uses_is_read_and_no_other_rank_takes_part(folder, expected, monkeypatch):
    read, original = [], h5py.Dataset.__getitem__
    monkeypatch.setattr(
        h5py.Dataset, "__getitem__", lambda *a: read.append(a[0].name) or original(*a)
    )
    result = parert.read_result(folder)
    assert repr(result) == f"<Result: {len(expected)} cells, chi2 0.298>"
    assert set(read) <= {"/data/predicted"}
    if WORLD.rank == WORLD.size - 1:
        assert np.array_equal(result.resistivity, expected)
        assert result.resistivity is result.resistivity
        assert [name for name in read if name != "/data/predicted"] == ["/model/resistivity"]


@pytest.mark.mpi
def test_ranks_that_do_not_see_the_folder_get_it_from_the_first(folder, expected):
    result = parert.read_result(folder if WORLD.rank == 0 else folder / "elsewhere")
    assert np.array_equal(result.resistivity, expected)


def test_it_outlives_its_folder_and_a_later_run_there(folder, expected):
    replaced, deleted = parert.read_result(folder), parert.read_result(folder)
    survey = parert.read_survey(STORED / "day3.ohm")
    parert.invert(survey, folder, overwrite=True, max_steps=1, no_pictures=True, quiet=True)
    assert np.array_equal(replaced.resistivity, expected)
    shutil.rmtree(folder)
    assert np.array_equal(copy.deepcopy(deleted._stored).fields["resistivity"], expected)
    assert deleted.sample([11, -2]) < 50


def test_a_file_that_is_edited_stays_readable_but_another_one_copied_over_it_is_noticed(
    folder, expected
):
    result = parert.read_result(folder)
    with h5py.File(folder / "result.h5", "r+") as file:
        file["mine"] = np.arange(1000)
    assert np.array_equal(result.resistivity, expected)
    shutil.copyfile(STORED / "series" / "0002-day2" / "result.h5", folder / "result.h5")
    with pytest.raises(parert.InputError, match="overwritten since it was opened"):
        _ = result.points


def test_a_long_series_does_not_use_up_the_open_files(folder, expected):
    before = len(os.listdir("/dev/fd"))  # noqa: PTH208
    results = [parert.read_result(folder) for _ in range(100)]
    assert len(os.listdir("/dev/fd")) <= before + 64  # noqa: PTH208
    assert np.array_equal(results[-1].resistivity, expected)
    del results
    assert len(os.listdir("/dev/fd")) <= before  # noqa: PTH208
