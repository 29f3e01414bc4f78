"""Steps on the thinned J of a volume, and on pairs of electrodes, against those of woodbury."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from mpi4py import MPI

import parert
from parert.ert.inversion.plan import Sizes, choose_plan
from parert.ert.model.tuning import ErtTuning
from parert.inverse.covariance.combined import CombinedCovariance
from parert.inverse.covariance.thinned import ThinnedCovariance

WORLD = MPI.COMM_WORLD
QUICK = {"cell_size": 1, "quiet": True, "no_pictures": True}
SPOILED = 100, 333


@pytest.fixture(autouse=True)
def steps(monkeypatch):
    """Treat the surveys here as large ones, and list the classes that have solved their steps."""
    monkeypatch.setattr("parert.ert.inversion.plan._FEW_ENTRIES", 0)
    monkeypatch.setattr("parert.ert.inversion.plan._FEW_READINGS", 0)
    classes, fitted = set(), ThinnedCovariance._fitted

    def listing(self, *arguments):
        classes.add(type(self))
        return fitted(self, *arguments)

    monkeypatch.setattr(ThinnedCovariance, "_fitted", listing)
    return classes


@pytest.fixture(scope="module")
def volume():
    scheme = parert.make_scheme(["wenner", "dipole-dipole"], (7, 5), spacing=2)
    box = parert.Box(20, x=(4, 8), y=(2, 6), depth=(0.5, 3), chargeability=80)
    ground = parert.Ground(100, [box], chargeability=10)
    return parert.simulate(scheme, ground, noise="2%", cell_size=0.7, quiet=True)


@pytest.fixture(scope="module")
def line():
    """990 readings on the 66 pairs of 12 electrodes, of which two are half too large."""
    readings = [
        reading
        for a, b, c, d in combinations(range(12), 4)
        for reading in ((a, b, c, d), (a, d, b, c))
    ]
    scheme = replace(parert.make_scheme("wenner", 12, spacing=2), readings=np.array(readings))
    box = parert.Box(20, x=(8, 14), depth=(1, 4), chargeability=80)
    ground = parert.Ground(100, [box], chargeability=10)
    survey = parert.simulate(replace(scheme, columns={}), ground, noise="2%", quiet=True)
    survey.columns["r"][list(SPOILED)] *= 1.5
    return survey


def assert_alike(found, exact):
    imaged = exact.support > 0.5
    assert np.sqrt(np.mean(np.log(found.resistivity / exact.resistivity)[imaged] ** 2)) < 0.01
    betas = [result.summary["steps"][-1]["beta"] for result in (found, exact)]
    assert betas[0] == pytest.approx(betas[1], rel=0.05)
    assert found.resolution.sum() == pytest.approx(exact.resolution.sum(), rel=0.03)
    for name in ("coverage", "deviation"):
        ratios = getattr(found, name)[imaged] / getattr(exact, name)[imaged]
        assert np.median(np.abs(np.log(ratios))) < 0.05


@pytest.mark.mpi
@pytest.mark.parametrize("flags", [{"boundaries": 0}, {"target_chi2": 1}])
def test_a_volume_gets_the_model_and_the_appraisal_of_woodbury(volume, steps, flags):
    exact = parert.invert(volume, solver="woodbury", **flags, **QUICK)
    assert not steps
    groups = WORLD.size if "boundaries" in flags else 1
    assert_alike(parert.invert(volume, solver="compressed", groups=groups, **flags, **QUICK), exact)
    assert steps == {ThinnedCovariance}


@pytest.mark.mpi
@pytest.mark.parametrize("flags", [{"boundaries": 0}, {"target_chi2": 3}])
def test_pairs_give_the_model_and_the_appraisal_of_woodbury(line, steps, flags):
    exact = parert.invert(line, solver="woodbury", **flags, **QUICK)
    groups = WORLD.size if "boundaries" in flags else 1
    found = parert.invert(line, solver="compressed", groups=groups, **flags, **QUICK)
    assert steps == {CombinedCovariance}
    assert_alike(found, exact)
    if "boundaries" in flags:
        outliers = found.summary["noise"]["outliers"]
        assert {row + 1 for row in SPOILED} <= set(outliers)
        assert len(outliers) <= len(SPOILED) + 2


@pytest.mark.parametrize(("name", "middle"), [("volume", [6, 4, -1.5]), ("line", [11, -2.5])])
def test_boundaries_ip_and_a_resume_work(request, tmp_path, name, middle):
    survey, flags = request.getfixturevalue(name), {"ip": True, "solver": "compressed", **QUICK}
    whole = parert.invert(survey, tmp_path / "whole", **flags)
    assert whole.sample(middle) == pytest.approx(20, rel=0.5)
    assert whole.sample(middle, "chargeability") > 40
    assert name == "volume" or whole.summary["boundaries"][0]["kind"] == "body"
    parert.invert(survey, tmp_path / "parts", max_steps=1, **flags)
    resumed = parert.invert(survey, tmp_path / "parts", resume=True, **flags)
    assert resumed.resistivity == pytest.approx(whole.resistivity, rel=1e-3)


@pytest.mark.mpi
def test_the_appraisal_on_the_last_step_agrees_with_the_exact_one(volume, monkeypatch):
    exact = parert.invert(volume, solver="compressed", boundaries=0, **QUICK)
    monkeypatch.setattr("parert.inverse.covariance.thinned.FEW_DATA", 0)
    sampled = parert.invert(volume, solver="compressed", boundaries=0, **QUICK)
    assert not np.array_equal(sampled.resolution, exact.resolution)
    assert sampled.resolution.sum() == pytest.approx(exact.resolution.sum(), rel=0.05)
    imaged = exact.support > 0.5
    for name in ("coverage", "deviation"):
        ratios = getattr(sampled, name)[imaged] / getattr(exact, name)[imaged]
        assert np.median(ratios) == pytest.approx(1, abs=0.05)


def test_a_log_is_no_pair_of_electrodes_and_still_counts(line, steps, tmp_path):
    (tmp_path / "log.csv").write_text("x,depth,rho\n3,9,3000\n3,12,3000\n")
    result = parert.invert(line, borehole_log=[tmp_path / "log.csv"], boundaries=0, **QUICK)
    assert CombinedCovariance not in steps
    assert result.sample([3, -9]) == pytest.approx(3000, rel=0.4)


def test_a_run_that_began_on_the_whole_jacobian_keeps_it():
    earlier = ErtTuning().record()
    del earlier["thins_steps"]
    for tuning, is_thinned in ((ErtTuning(), True), (ErtTuning.from_record(earlier), False)):
        rules = {"ranks": 2, "by_evidence": True, "may_thin_steps": tuning.thins_steps}
        grid = choose_plan(Sizes(3, 2, 1, 50_000, 400, 3000, **rules), "auto", None, np.inf)
        line = choose_plan(Sizes(2, 2, 9, 3000, 44, 70_000, pairs=946, **rules), "auto", None, 1e10)
        assert grid.cuts_rows == line.combines_pairs == is_thinned
