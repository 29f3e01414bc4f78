"""Designs, against the dense posterior and the standard arrays, and their budgets."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from commands import parert as command
from mpi4py import MPI

import parert
from parert.ert.design import windows
from parert.ert.design.greedy import _Chooser
from parert.ert.design.plan import DESIGN, plans_for
from parert.ert.design.poles import pole_tables
from parert.ert.geometry.site import Site
from parert.ert.survey.injections import injections_of
from parert.options.design import DesignOptions

LINE = parert.make_scheme(["dipole-dipole", "wenner"], 20, spacing=2)
UNIFORM = parert.Ground(100)


def tables_of(layout, **options):
    site = Site.of(layout)
    (window,) = windows.windows_of(site)
    return pole_tables(window.site_in(site), UNIFORM, DesignOptions(injections=1, **options))


@pytest.fixture(scope="module")
def tables():
    return tables_of(LINE, voltage_floor=0.0)


def test_the_tables_give_the_variance_that_the_dense_posterior_has(tables):
    with parert.ErtForwardModel(LINE, cell_size=0.7, comm=MPI.COMM_SELF) as forward:
        model = np.full(forward.size, -np.log(100))
        rows = forward.jacobian(model).stored().block / (0.02 * forward.predict(model)[:, None])
        prior = (
            parert.Regulariser(forward.mesh, forward.far_boundary).solve(np.eye(forward.size)) / 10
        )
        x, _, z = forward.centres.T
        weights = forward.mesh.volumes * ((np.abs(x - 19) < 20) & (z > -0.18 * 38))
    spread = rows @ prior
    removed = np.sum(spread * np.linalg.solve(np.eye(len(rows)) + spread @ rows.T, spread), axis=0)
    found = tables.deviation(LINE.readings[:0]) ** 2 - tables.deviation(LINE.readings) ** 2
    assert found == pytest.approx(weights @ removed / weights.sum(), rel=0.02)


def test_a_chain_removes_the_variance_that_it_promises(tables):
    chooser = _Chooser(tables, 6)
    chooser.take(LINE.readings[:30])
    trial = chooser.trial((4, 9))
    before, after = (
        tables.deviation(np.vstack([LINE.readings[:30], *more])) for more in ([], [trial.readings])
    )
    assert len(trial.readings) == 6
    assert trial.gain == pytest.approx(before**2 - after**2, rel=1e-6)


@pytest.mark.parametrize("channels", [1, 10])
def test_half_the_injections_do_as_well_as_two_standard_arrays(channels):
    line = parert.make_scheme(["dipole-dipole", "wenner"], 48, spacing=2)
    budget = len(injections_of(line.readings, channels)) // 2
    plans = plans_for(
        MPI.COMM_SELF, Site.of(line), UNIFORM, DesignOptions(injections=budget), channels
    )
    assert plans[DESIGN].injections <= budget
    assert plans[DESIGN].deviation < plans["Dipole-dipole and Wenner"].deviation
    dipoles = np.sort(plans[DESIGN].readings.reshape(-1, 2, 2))
    assert len({frozenset(map(tuple, one)) for one in dipoles.tolist()}) == len(dipoles)


def test_a_voltage_floor_keeps_weak_readings_out():
    def weakest(floor):
        design = parert.design(LINE, injections=60, voltage_floor=floor, quiet=True)
        return np.percentile(100 * 100 / np.abs(design.geometric_factors), 10)

    assert weakest(2) > 2 * weakest(0.001)


def test_a_target_draws_the_readings_to_itself():
    target = (28, 36, 0.5, 3)
    aimed, plain = (
        parert.design(LINE, injections=40, target=one, quiet=True) for one in (target, None)
    )
    tables = tables_of(LINE, target=target)
    assert tables.deviation(aimed.readings) < 0.9 * tables.deviation(plain.readings)
    assert np.median(aimed.electrodes[aimed.readings, 0]) > 24


@pytest.mark.mpi
@pytest.mark.parametrize("ground", [None, parert.Ground.layered([30, 300], [2])])
def test_windows_cover_a_long_line_within_the_budget(monkeypatch, ground):
    monkeypatch.setitem(windows._MOST_ELECTRODES, 2, 12)
    layout = parert.make_scheme("wenner", 24)
    design = parert.design(layout, minutes=4, channels=3, ground=ground, quiet=True)
    assert 55 <= len(injections_of(design.readings, 3)) <= 60
    assert len(np.unique(design.readings)) == 24
    assert np.ptp(design.readings, axis=1).max() > 15
    assert all(
        np.array_equal(one, design.readings) for one in MPI.COMM_WORLD.allgather(design.readings)
    )


def test_a_table_of_boreholes_gets_readings_across_them(tmp_path):
    rows = (f"{x},{depth}" for x in (0, 4) for depth in range(1, 8))
    (tmp_path / "holes.csv").write_text("\n".join(["x,depth", *rows]))
    log = command(
        "design", tmp_path / "holes.csv", "--injections", 40, "-o", tmp_path / "plan.shm"
    ).stdout
    assert "| Wenner" in log
    survey = parert.read_survey(tmp_path / "plan.shm")
    assert len(survey.readings) == 40
    assert np.mean(np.ptp(survey.electrodes[survey.readings, 0], axis=1) == 4) > 0.5


def test_an_electrode_that_the_layout_does_not_use_stays_unused():
    layout = replace(LINE, readings=LINE.readings[(LINE.readings != 3).all(axis=1)])
    assert 3 not in parert.design(layout, injections=50, quiet=True).readings


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "give the budget"),
        ({"minutes": 0.01}, "no time for one"),
        ({"injections": 5, "target": (900, 950, 1, 2)}, "lies beside"),
    ],
)
def test_what_cannot_be_designed_is_refused(options, message):
    with pytest.raises(parert.InputError, match=message):
        parert.design(LINE, quiet=True, **options)


@pytest.mark.parametrize("channels", [2, 3, 5])
def test_injections_that_share_their_current_pair_are_not_cut_into_more(channels):
    random = np.random.default_rng(0)
    for _ in range(300):
        chains = [2 + random.permutation(7)[: channels + 1] for _ in range(3)]
        readings = [(0, 1, m, n) for one in chains for m, n in pairwise(one)]
        assert len(injections_of(np.array(readings), channels)) <= len(chains)
