"""IP curves that do not decay, and the normalised chargeability."""

import numpy as np
import pandas as pd
import pytest

import parert
from parert.ert.data.decays import Decays
from parert.ert.data.ip_readings import ip_readings
from parert.options.ip import IpOptions

TIMES = np.arange(1.0, 11)
DECAY = np.exp(-TIMES / 6) / np.exp(-TIMES / 6).mean()
REASON = "its curve does not decay"
QUICK = {"ip": True, "ip_unit": "mV/V", "cell_size": 0.5, "boundaries": 0, "quiet": True}


@pytest.mark.parametrize(
    ("curve", "fails"),
    [
        (8 * DECAY, False),
        (-8 * DECAY, False),
        (8 * DECAY + 0.5 * (-1) ** TIMES, False),
        (0.1 * (-1) ** TIMES, False),
        (np.where(TIMES == 4, np.nan, DECAY), False),
        (8 * DECAY[::-1], True),
        (8 + 0 * TIMES, True),
        (3 * DECAY + 9 * (-1) ** TIMES, True),
    ],
)
def test_a_curve_fails_if_it_grows_or_is_erratic_and_is_not_faint(curve, fails):
    decays = Decays(times=TIMES, is_timed=False, curves=np.c_[5 * DECAY, curve])
    assert list(decays.fails_to_decay) == [False, fails]


@pytest.fixture(scope="module")
def clean():
    scheme = parert.make_scheme("dipole-dipole", 14)
    ground = parert.Ground(100, chargeability=10)
    return parert.simulate(scheme, ground, noise="1%", ip_noise="2%+0.1", quiet=True)


def spoiled(clean, share):
    rows = np.flatnonzero(np.random.default_rng(0).random(len(clean.readings)) < share)
    curves = np.outer(DECAY, clean.columns["ip"])
    curves[:, rows] = 1.5 * curves[::-1, rows]
    gates = {f"ip{number}": values for number, values in enumerate(curves, 1)}
    return parert.make_survey(clean.electrodes, clean.readings, r=clean.resistances, **gates), rows


@pytest.mark.mpi
@pytest.mark.parametrize(("share", "is_doubted"), [(0.3, False), (0.7, True)])
def test_curves_that_grow_are_left_out_and_named(clean, share, is_doubted):
    survey, rows = spoiled(clean, share)
    result = parert.invert(survey, **QUICK)
    ip = result.summary["ip"]
    assert ip["dropped"] == {REASON: (rows + 1).tolist()}
    assert any("do not decay" in note for note in ip["notes"]) == is_doubted
    assert result.sample([6, -1], "chargeability") == pytest.approx(10, rel=0.05)


@pytest.mark.parametrize(("share", "flags"), [(0.3, {"ip_all_curves": True}), (1, {})])
def test_they_are_kept_on_request_or_for_want_of_others(clean, share, flags):
    ip = parert.invert(spoiled(clean, share)[0], no_appraisal=True, **QUICK, **flags).summary["ip"]
    assert ip["dropped"] == {}
    assert any("All are kept" in note for note in ip["notes"]) == (not flags)


def test_the_picture_of_a_survey_counts_both_kinds(clean):
    survey, rows = spoiled(clean, 0.3)
    titles = [axes.get_title() for axes in survey.figure().axes]
    assert f"{len(rows)} curves do not decay" in titles
    assert f"{len(survey.readings) - len(rows)} curves decay" in titles


def test_the_real_curves_that_are_left_out_are_those_whose_reciprocals_disagree(real_surveys):
    survey = parert.read_survey(real_surveys / "syscal/resipy-rifleday8.csv")
    ip = ip_readings(survey, IpOptions(ip=True)).with_decays_checked()
    table = pd.DataFrame({"value": ip.values, "is_sound": ip.is_sound})
    dipoles = np.sort(survey.readings.reshape(-1, 2, 2)).tolist()
    groups = table.groupby([str(sorted(one)) for one in dipoles]).filter(lambda one: len(one) == 2)
    pairs = groups.groupby([str(sorted(dipoles[row])) for row in groups.index])
    gaps, kept = pairs.value.agg(np.ptp), pairs.is_sound.sum()
    assert 0.5 < ip.faults[REASON].mean() < 0.7
    assert gaps[kept == 0].median() > 3 * gaps[kept == 2].median()


def test_the_normalised_chargeability_is_drawn_and_exported(clean, tmp_path):
    result = parert.invert(clean, **QUICK)
    assert result.sample([6, -1], "normalised_chargeability") == pytest.approx(0.1, rel=0.05)
    labels = [axes.get_ylabel() for axes in result.figure(show="normalised_chargeability").axes]
    assert "Normalised chargeability (mS/m)" in labels
    result.export(tmp_path / "model.csv")
    table = pd.read_csv(tmp_path / "model.csv")
    assert table.columns[-1] == "normalised_chargeability"
    assert table.iloc[:, -1].to_numpy() == pytest.approx(
        table.chargeability / table.resistivity, rel=1e-4
    )
