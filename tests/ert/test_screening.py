"""Quality control."""

from dataclasses import replace

import numpy as np
import pytest
import surveys

from parert import InputError
from parert.ert.data.screening import screen
from parert.ert.geometry.site import Site
from parert.ert.survey.survey import Survey
from parert.options.quality import QualityOptions
from parert.options.site import SiteOptions

LINE = surveys.line(40)
FACTORS = Site.of(LINE).geometric_factors


def screened(readings, columns, site_options=None, **flags):
    survey = Survey(
        LINE.electrodes, np.array(readings), {k: np.array(v) for k, v in columns.items()}
    )
    site = Site.of(survey, site_options)
    with np.errstate(divide="ignore"):
        uniform = 1 / site.geometric_factors
    return screen(survey, site, QualityOptions(**flags), uniform)


def test_repeats_and_reciprocals_of_any_polarity_are_merged():
    readings = [[0, 3, 1, 2], [3, 0, 1, 2], [0, 3, 1, 2], [1, 2, 3, 0], [1, 4, 2, 3]]
    data = screened(readings, {"r": [10, -11, 90, -13, 7]})
    assert data.observed.tolist() == [(11 + 13) / 2, 7]
    assert {kind: rows.tolist() for kind, rows in data.selection.merged.items()} == {
        "repeats": [1, 2],
        "reciprocals": [3],
    }
    assert data.errors[0] > 1 > 0.03 == data.errors[1]
    paired = screened(readings, {"r": [10, -11, 90, -13, 7]}, paired_only=True)
    assert paired.observed.tolist() == [12]


@pytest.mark.parametrize("seed", range(3))
def test_the_error_model_finds_the_noise_despite_outliers(seed):
    rng = np.random.default_rng(seed)
    exact = np.tile(100 / FACTORS, 2)
    noise = (0.005 + 0.03 * exact) / 2**0.5 * rng.standard_normal(len(exact))
    noise[::50] *= 30
    readings = np.vstack([LINE.readings, LINE.readings[:, [2, 3, 0, 1]]])
    data = screened(readings, {"r": exact + noise})
    model = data.selection.error_model
    assert model.pairs == len(LINE.readings)
    assert model.relative(np.array([0.1, 1, 10])) == pytest.approx([0.08, 0.035, 0.0305], rel=0.25)
    assert (
        np.mean(((data.observed - 100 / data.factors) * data.factors / 100 / data.errors) ** 2) < 1
    )


def test_a_few_reciprocals_do_not_speak_for_all():
    readings = np.vstack([LINE.readings, LINE.readings[:30, [2, 3, 0, 1]]])
    data = screened(readings, {"r": 100 / np.r_[FACTORS, FACTORS[:30]]})
    assert data.selection.error_model is None
    assert set(data.errors) == {0.03}


@pytest.mark.parametrize("seed", range(5))
def test_every_reading_has_one_fate(seed):
    rng = np.random.default_rng(seed)
    rows = rng.integers(len(FACTORS), size=2000)
    readings = LINE.readings[rows]
    readings[::3] = readings[::3][:, [2, 3, 0, 1]]
    readings[::97, 0] = readings[::97, 2]
    values = (
        rng.lognormal(4, 0.3, 2000)
        / FACTORS[rows]
        * rng.choice([1, -1, 0, np.nan], 2000, p=[0.85, *[0.05] * 3])
    )
    columns = {"r": values, "dev": rng.exponential(0.1, 2000), "valid": rng.random(2000) > 0.02}
    flags = {"max_error": 0.4, "max_k": 1000, "min_rhoa": 30, "max_rhoa": 90}
    selection = screened(readings, columns, SiteOptions(drop_electrodes=[7]), **flags).selection
    fates = [
        np.flatnonzero(selection.used),
        *selection.merged.values(),
        *selection.dropped.values(),
    ]
    assert np.array_equal(np.sort(np.concatenate(fates)), np.arange(2000))
    assert len(selection.dropped) == 10
    assert selection.used[selection.into[np.concatenate([*selection.merged.values()])]].all()


@pytest.mark.parametrize(
    ("flags", "dropped"),
    [
        ({"max_error": 0.1}, [1]),
        ({"max_k": 50}, [2]),
        ({"min_rhoa": 70}, [0]),
        ({"max_rhoa": 130}, [2]),
        ({"site_options": SiteOptions(drop_electrodes=[1])}, [0, 2]),
    ],
)
def test_each_filter(flags, dropped):
    readings = [[0, 3, 1, 2], [1, 4, 2, 3], [1, 0, 3, 4]]
    data = screened(readings, {"rhoa": [60, 100, 140], "err": [0.01, 0.2, 0.01]}, **flags)
    assert [rows.tolist() for rows in data.selection.dropped.values()] == [dropped]


def test_resistances_without_signs_get_them_from_the_geometry():
    readings = [[0, 1, 2, 3], [0, 3, 1, 2], [1, 4, 2, 3]]
    unsigned = screened(readings, {"r": [5, 15, 16]})
    assert unsigned.observed.tolist() == [-5, 15, 16]
    assert "No resistance in the file has a sign" in unsigned.selection.notes[0]
    assert screened(readings, {"r": [5, 15, -16]}).observed.tolist() == [15]


def test_a_negative_value_that_the_ground_explains_is_kept():
    survey = replace(LINE, readings=LINE.readings[:3], columns={"rhoa": np.array([9.0, -9, -9])})
    data = screen(survey, Site.of(survey), QualityOptions(), np.array([1, -1, 1]) / FACTORS[:3])
    assert data.selection.used.tolist() == [True, True, False]


def test_a_survey_of_the_wrong_polarity_is_refused():
    with pytest.raises(InputError, match="check the order of A, B, M and N"):
        screened(LINE.readings, {"r": -100 / FACTORS})
