"""Surveys over known grounds on which a result could claim more, or less, than it knows."""

from pathlib import Path

import numpy as np
import pytest

import parert

FAULTS = Path(__file__).with_name("faults")


def inverted(name):
    return parert.invert(parert.read_survey(FAULTS / name), quiet=True)


def table_of(result, path, **flags):
    result.export(path, **flags)
    return np.genfromtxt(path, delimiter=",", names=True)


def test_wenner_sees_the_rock_that_a_shallow_dipole_dipole_survey_does_not(tmp_path):
    # Rock of 1,000 ohm m lies below 18 m of 50 ohm m.
    wenner, dipoles = inverted("we-vr.ohm"), inverted("dd2-vr.ohm")
    deep, shallow = (
        one.summary["appraisal"]["depth_of_investigation"] for one in (wenner, dipoles)
    )
    assert shallow < 18 < 22 < deep
    seen, unseen = (
        table_of(one, tmp_path / "log.csv", log_at=70, blank=True) for one in (wenner, dipoles)
    )
    assert np.interp(24, seen["depth"], seen["resistivity"]) > 300
    assert np.isnan(unseen["resistivity"][unseen["depth"] > 18]).all()
    assert np.isfinite(unseen["resistivity"][unseen["depth"] < 8]).all()


def test_the_band_of_a_buried_valley_holds_its_rock_head(tmp_path):
    rows = table_of(inverted("valley.ohm"), tmp_path / "rock.csv", boundary=1)
    misses = rows["depth"] - np.interp(rows["x"], [110, 145, 175, 210], [10, 28, 28, 14])
    assert np.mean(np.abs(misses) < 2 * rows["deviation"]) > 0.85
    assert np.sqrt(np.mean(misses**2)) < 1.5
    assert np.median(rows["deviation"]) < 1.5


def test_a_model_that_misses_the_readings_of_a_pipe_is_no_fit():
    assert any("no fit" in warning for warning in inverted("pipe.ohm").summary["warnings"])


def test_clean_readings_have_no_outlier():
    summary = inverted("clean.ohm").summary
    assert summary["noise"]["outliers"] == []
    assert summary["chi2"] < 1.5


@pytest.fixture
def bedrock(real_surveys):
    survey = parert.read_survey(real_surveys / "unified" / "gimli-bedrock.dat")
    log = np.loadtxt(real_surveys / "aux" / "gimli-bedrock.txt")
    return survey, log, np.c_[log[:, 0], 0 * log[:, 0], log[:, 1]]


@pytest.mark.slow
@pytest.mark.xfail(strict=True, reason="only 27% of this finely layered log is held")
def test_the_borehole_at_the_bedrock_line_confirms_the_deviations(bedrock):
    survey, log, points = bedrock
    blind = parert.invert(survey, quiet=True)
    misses = np.abs(np.log(blind.sample(points) / log[:, 2]))
    assert np.mean(misses < 2 * blind.sample(points, "deviation")) > 0.85


@pytest.mark.slow
def test_the_borehole_at_the_bedrock_line_fades_nothing(bedrock):
    survey, log, points = bedrock
    blind, logged = (
        parert.invert(survey, quiet=True, **one) for one in ({}, {"borehole_log": log})
    )
    assert (logged.sample(points, "support") > 0.5).all()
    assert logged.depth_of_investigation == pytest.approx(blind.depth_of_investigation, rel=0.1)
