"""Random models from the posterior: they fit the data, and spread as the appraisal says."""

import shutil

import numpy as np
import pytest
from commands import ROOT, SHORT
from mpi4py import MPI

import parert
from parert import InputError

QUICK = {"quiet": True, "no_pictures": True, "cell_size": 0.8}


@pytest.fixture(scope="module")
def survey():
    return parert.read_survey(SHORT)


def chi2_of(survey, result, models, **site):
    """Simulate models anew, and compare them with the readings by the errors that were used."""
    errors = 0.02 if result.weights is None else result.estimated_errors / result.weights**0.5
    with parert.ErtForwardModel(survey, mesh=result, **site) as forward:
        predicted = np.array([forward.predict(-np.log(one))[result.rows] for one in models])
    return np.mean((np.log(predicted / result.observed) / errors) ** 2, axis=1)


@pytest.mark.usefixtures("linear_appraisal")
def test_they_fit_the_data_and_spread_as_the_deviation_says(survey):
    result = parert.invert(survey, boundaries=0, **QUICK)
    # Without an appraisal, they are not stretched to the deviations that they are to confirm.
    models = parert.invert(survey, boundaries=0, no_appraisal=True, **QUICK).realisations(
        70, seed=1
    )
    assert models.shape == (70, len(result.cells))
    chi2 = chi2_of(survey, result, models)
    assert chi2.max() < 1.5
    assert chi2.mean() == pytest.approx(1, abs=0.2)
    changes = np.log(models / result.resistivity)
    ratios = changes.std(axis=0) / result.deviation
    assert np.percentile(ratios, [5, 50, 95]) == pytest.approx([0.85, 1, 1.15], abs=0.07)
    assert np.sqrt(np.mean((changes.mean(axis=0) / result.deviation) ** 2)) < 0.25
    assert np.abs(np.corrcoef(changes / result.deviation)[:6, 64:]).max() < 0.7


def test_around_units_they_fit_too_and_have_the_units_deviations(survey):
    result = parert.invert(survey, **QUICK)
    assert result.summary["boundaries"]
    models = result.realisations(16)
    assert chi2_of(survey, result, models).max() < 2
    assert np.median(np.log(models).std(axis=0) / result.deviation) == pytest.approx(1, abs=0.15)


@pytest.mark.mpi
def test_a_stored_result_gives_the_same_ones_on_any_ranks(survey, tmp_path):
    world = MPI.COMM_WORLD
    folder = world.bcast(tmp_path)
    fresh = parert.invert(survey, folder, no_appraisal=True, **QUICK).realisations(3, seed=5)
    alone = parert.read_result(folder, comm=MPI.COMM_SELF)
    assert np.std(np.log(alone.realisations(2, seed=5) / fresh[:2])) < 0.01
    assert np.std(np.log(alone.realisations(1, seed=6) / fresh[0])) > 0.1


@pytest.mark.parametrize(
    "flags",
    [
        {"error": "2%", "blocky": True, "bounds": (15, 200)},
        {"solver": "tiled", "dip": 20, "interface": [(0, -3), (30, -4)]},
        {"borehole_log": [(14, -6, 300)], "log_error": "5%"},
        {"water_level": 0.5, "water_resistivity": 60, "negative": "keep"},
    ],
    ids=lambda flags: "-".join(flags),
)
def test_they_obey_the_flags_of_their_run(survey, flags):
    site = {}
    if "water_level" in flags:
        site = {"water_level": survey.electrodes[:, 2].max() + 0.5}
        survey = parert.simulate(survey, 100, water_resistivity=60, noise="2%", quiet=True, **site)
    result = parert.invert(survey, **(flags | site), uniform_reference=not site, **QUICK)
    models = result.realisations(12)
    assert chi2_of(survey, result, models, **site).max() < 2
    spread = np.log(models).std(axis=0)
    is_free = result.deviation > 0
    assert np.median(spread[is_free] / result.deviation[is_free]) == pytest.approx(1, abs=0.15)
    assert spread[~is_free] == pytest.approx(0, abs=1e-12)
    low, high = flags.get("bounds", (0, np.inf))
    assert low < models.min() < models.max() < high
    if "borehole_log" in flags:
        assert spread[result.resistivity == result.sample([14, -6])] < 0.1


def test_a_large_survey_draws_them_on_tiles(survey, monkeypatch):
    result = parert.invert(survey, **QUICK)
    monkeypatch.setattr("parert.run.realisations.tile_size", lambda *_: (40, True))
    for module in ("thinned", "tiled"):
        monkeypatch.setattr(f"parert.inverse.covariance.{module}.FEW_DATA", 0)
    models = result.realisations(10)
    assert chi2_of(survey, result, models).max() < 1.5
    assert np.median(np.log(models).std(axis=0) / result.deviation) == pytest.approx(1, abs=0.15)


def test_those_that_fit_only_when_shrunk_are_counted(survey, monkeypatch, capsys):
    result = parert.invert(survey, **QUICK)
    monkeypatch.setattr("parert.ert.posterior.realisations._MOST_CORRECTIONS", 1)
    models = result.realisations(2)
    assert "Warning: 2 of 2 realisations" in capsys.readouterr().out
    assert chi2_of(survey, result, models).max() < 1.5


def test_a_result_without_a_posterior_says_how_to_get_one(tmp_path):
    released = shutil.copytree(ROOT / "tests" / "promises" / "e7cdb13", tmp_path / "released")
    with pytest.raises(InputError, match=r"parert 0\.2\.0 stored none in a --coupled series"):
        parert.read_result(released / "series" / "0001-day1").realisations(1)
    earlier = parert.read_result(released / "result")
    with pytest.raises(InputError, match=r"parert 0\.2\.0 stored none.*--resume --overwrite"):
        earlier.realisations(1)
    survey, flags = parert.read_survey(released / "day0.ohm"), QUICK | {"cell_size": 1, "ip": True}
    again = parert.invert(survey, released / "result", resume=True, overwrite=True, **flags)
    assert again.resistivity == pytest.approx(earlier.resistivity, rel=1e-9)
    assert chi2_of(survey, again, again.realisations(3)).max() < 2
    for wrong in ((0,), (1.5,), (True,), (1, -1)):
        with pytest.raises(InputError, match="must be a whole number"):
            again.realisations(*wrong)
