"""The order of the readings, the electrodes' numbers and the unit of length change nothing."""

from dataclasses import replace

import numpy as np
import pytest
from commands import ROOT

import parert
from parert.ert.inversion.plan import Plan

FAULTS = ROOT / "tests" / "run" / "faults"
QUICK = {"quiet": True, "no_appraisal": True}
BODY = parert.Box(20, x=(5, 11), depth=(0.5, 3), chargeability=80)
GROUND = parert.Ground.layered([100, 400], [4], [BODY])
# The promise is 0.02. What is left comes from thinning J, and is far less.
MOST = 0.005


def difference(one, other, scale=1.0, quantity="resistivity"):
    """Return the rms change of the logarithm in all cells, which must be the same ones."""
    assert other.centres == pytest.approx(scale * one.centres, abs=1e-5 * scale, rel=1e-9)
    return np.sqrt(np.mean(np.log(getattr(other, quantity) / getattr(one, quantity)) ** 2))


@pytest.mark.parametrize(
    ("first", "second", "scale"),
    [
        ("order-a", "order-b", 1),
        ("layers-a", "layers-a-renumbered", 1),
        ("layers-a", "layers-a-x100", 100),
    ],
)
def test_the_files_that_once_gave_two_models_give_one(first, second, scale):
    one, other = (
        parert.invert(parert.read_survey(FAULTS / f"{name}.ohm"), **QUICK)
        for name in (first, second)
    )
    assert difference(one, other, scale) < MOST
    assert other.summary["smoothness"] == pytest.approx(one.summary["smoothness"], rel=1e-3)


def rewritten(survey, scale, seed=0):
    """Return a survey shuffled, renumbered from its other end, scaled, and with pairs exchanged."""
    random = np.random.default_rng(seed)
    count = len(survey.electrodes)
    electrodes = np.r_[count - 1, random.permutation(np.arange(1, count - 1)), 0]
    rows = random.permutation(len(survey.readings))
    readings = np.r_[np.argsort(electrodes), -1][survey.readings[rows]]
    readings[::3] = readings[::3][:, [2, 3, 0, 1]]
    columns = {
        name: survey.columns[name][rows] for name in survey.columns.keys() & {"ip", "iperr", "err"}
    }
    points = scale * survey.electrodes[electrodes]
    return parert.make_survey(points, readings, r=survey.resistances[rows] / scale, **columns), rows


def laid_out(kind):
    """Return the electrodes and readings of a site, and the flags for it."""
    scheme = parert.make_scheme("dipole-dipole", (5, 4) if "grid" in kind else 14, spacing=1.5)
    points, flags = scheme.electrodes.copy(), {}
    x = points[:, 0].copy()
    if "hill" in kind:
        points[:, 2] = np.sin(x / 5) + 0.1 * np.cos(points[:, 1])
    if "oblique" in kind:
        points[:, :2] = np.outer(x, [0.6, -0.8])
    if kind == "boreholes":
        points[:, 0], points[:, 2] = 6.0 * (np.arange(14) // 7), -1.0 - np.arange(14) % 7
    if kind == "ring":
        angles = 2 * np.pi * np.arange(14) / 14
        points[:, :2], flags = 3 * np.c_[np.cos(angles), np.sin(angles)], {"closed": "outline"}
    return parert.make_survey(points, scheme.readings), flags


def measured(kind, ground=GROUND, seed=0):
    scheme, flags = laid_out(kind)
    if kind == "ring":
        ground = lambda x, y, z: np.where((x - 1) ** 2 + y**2 < 1, 20, 100)  # noqa: E731
    return parert.simulate(scheme, ground, noise="2%", seed=seed, quiet=True, **flags), flags


@pytest.mark.parametrize(
    ("kind", "more"),
    [
        ("oblique hill", {}),
        ("line", {"error": "2%", "robust": True}),
        ("boreholes", {}),
        ("ring", {}),
        ("grid", {}),
        pytest.param("grid on a hill", {}, marks=pytest.mark.slow),
        pytest.param("grid", {"error": "2%"}, marks=pytest.mark.slow),
    ],
)
def test_any_site_gives_one_model_and_each_reading_keeps_its_own_figures(kind, more):
    survey, flags = measured(kind)
    other, rows = rewritten(survey, 3.7)
    one, two = (parert.invert(given, **flags, **more, **QUICK) for given in (survey, other))
    assert difference(one, two, 3.7) < MOST
    places = np.searchsorted(one.rows, rows[two.rows])
    assert 3.7 * two.predicted == pytest.approx(one.predicted[places], rel=1e-3)
    if not more:
        assert two.estimated_errors == pytest.approx(one.estimated_errors[places], rel=0.01)


def test_so_do_tiles_and_ip(monkeypatch):
    monkeypatch.setattr("parert.ert.inversion.tiles._SIZE_LIMITS", (25, 25))
    monkeypatch.setattr(Plan, "evidence_on_tiles", Plan.uses_tiles)
    scheme = laid_out("oblique")[0]
    ground = replace(GROUND, chargeability=5)
    survey = parert.simulate(scheme, ground, noise="2%", ip_noise="3%+0.5", quiet=True)
    surveys = survey, rewritten(survey, 0.31)[0]
    one, two = (parert.invert(given, ip=True, solver="tiled", **QUICK) for given in surveys)
    assert difference(one, two, 0.31) < MOST
    assert difference(one, two, 0.31, "chargeability") < MOST


def test_so_does_a_coupled_series():
    grounds = [parert.Ground(100, [replace(BODY, resistivity=rho)]) for rho in (50, 40, 25)]
    surveys = [measured("oblique", ground, day)[0] for day, ground in enumerate(grounds)]
    # A later survey that lacks readings has them filled in at random.
    surveys[1] = surveys[1].filtered(np.arange(len(surveys[1].readings)) % 7 > 0)
    others = [rewritten(survey, 10, day)[0] for day, survey in enumerate(surveys)]
    one, two = (parert.timelapse(given, coupled=True, **QUICK)[-1] for given in (surveys, others))
    assert difference(one, two, 10, "ratio") < MOST / 10
