"""Electrodes that are misplaced, that move, or that are rods. The ground is 100 ohm m."""

from pathlib import Path

import numpy as np
import pytest
from commands import ROOT
from mpi4py import MPI
from scipy.integrate import dblquad

import parert
from parert.ert.forward.discretise import discretise
from parert.ert.forward.dragged import DraggedMesh
from parert.ert.forward.rods import rod_factors
from parert.ert.forward.shifted import ShiftedElectrodes
from parert.ert.geometry.meshing import mesh_radius, survey_mesh
from parert.ert.geometry.site import Site

FAULTS = Path(__file__).with_name("faults")
SLID = dict.fromkeys(range(13, 20), 0.6)
# A twentieth of the spacing.
CLOSE = 0.1


def fault(name):
    return parert.read_survey(FAULTS / f"{name}.ohm")


def under_the_line(result, quantity="resistivity"):
    x, _, z = result.centres.T
    return getattr(result, quantity)[(x > 0) & (x < 62) & (z > -12)]


def shifts(result):
    return {one["electrode"]: one["shift"][0] for one in result.summary["shifted_electrodes"]}


def displaced(scheme, moves):
    electrodes = scheme.electrodes.copy()
    for number, move in moves.items():
        electrodes[number - 1] += move
    return parert.make_survey(electrodes, scheme.readings)


@pytest.mark.mpi
def test_a_misplaced_electrode_is_named_and_leaves_no_body():
    result = parert.invert(fault("misplaced"), quiet=True)
    assert shifts(result) == pytest.approx({16: 0.6}, abs=CLOSE)
    assert under_the_line(result) == pytest.approx(100, rel=0.08)


def test_electrodes_that_are_fixed_stay():
    result = parert.invert(fault("misplaced"), fixed_electrodes=True, boundaries=0, quiet=True)
    assert shifts(result) == {}
    assert under_the_line(result).max() > 300


def test_a_run_that_is_stopped_among_its_shifts_resumes_to_the_same_model(tmp_path):
    scheme = parert.make_scheme("dipole-dipole", 24, dipoles=[1, 2])
    ground = parert.Ground(100, [parert.Box(20, x=(4, 9), depth=(1, 3))])
    r = parert.simulate(displaced(scheme, {17: [-0.3, 0, 0]}), ground, noise="1%", quiet=True)
    survey = parert.make_survey(scheme.electrodes, scheme.readings, r=r.resistances)
    flags, numbers = {"boundaries": 0, "quiet": True, "no_pictures": True}, []
    whole = parert.invert(survey, **flags)

    def stops_in_the_second_round(step):
        numbers.append(step.number)
        return numbers.count(1) == 2

    stopped = parert.invert(survey, tmp_path, on_step=stops_in_the_second_round, **flags)
    assert stopped.summary["stop_reason"] == "stopped"
    resumed = parert.invert(survey, tmp_path, resume=True, **flags)
    assert shifts(whole) == pytest.approx({17: -0.3}, abs=0.05)
    assert shifts(resumed) == pytest.approx(shifts(whole), abs=1e-3)
    assert resumed.resistivity == pytest.approx(whole.resistivity, rel=0.01)


@pytest.mark.parametrize("solver", ["auto", "tiled"])
def test_a_shift_across_a_grid_is_found(solver):
    scheme = parert.make_scheme(["dipole-dipole", "wenner"], (7, 7))
    r = parert.simulate(displaced(scheme, {25: [0.2, -0.25, 0]}), 100, noise="1%", quiet=True)
    survey = parert.make_survey(scheme.electrodes, scheme.readings, r=r.resistances)
    flags = {"boundaries": 0, "cell_size": 0.5, "no_appraisal": True, "solver": solver}
    (found,) = parert.invert(survey, quiet=True, **flags).summary["shifted_electrodes"]
    assert found["electrode"] == 25
    assert found["shift"] == pytest.approx([0.2, -0.25, 0], abs=0.05)


@pytest.mark.parametrize("coupled", [False, pytest.param(True, marks=pytest.mark.mpi)])
def test_a_slide_is_followed_whether_or_not_it_was_surveyed(coupled):
    surveys = [fault(name) for name in ("slide0", "slide3", "resurveyed3")]
    _, *later = parert.timelapse(surveys, coupled=coupled, quiet=True)
    for result, is_estimated in zip(later, (True, False), strict=True):
        assert shifts(result) == pytest.approx(SLID, abs=CLOSE)
        assert {one["is_estimated"] for one in result.summary["shifted_electrodes"]} == {
            is_estimated
        }
        assert under_the_line(result, "ratio") == pytest.approx(1, abs=0.05)
        assert len(result.rows) == 359


@pytest.mark.parametrize("coupled", [False, True])
def test_what_is_misplaced_in_the_baseline_has_not_moved_since(coupled):
    later = parert.timelapse([fault("misplaced")] * 2, coupled=coupled, quiet=True)[1]
    assert shifts(later) == {}
    assert under_the_line(later, "ratio") == pytest.approx(1, abs=0.01)


def test_the_factors_of_shifts_are_those_of_a_new_mesh_on_layers():
    scheme = parert.make_scheme(["dipole-dipole", "wenner"], 12)
    ground, moves = parert.Ground.layered([300, 20], [0.8]), np.zeros((12, 2))
    moves[5, 0] = 0.3
    surveys = scheme, displaced(scheme, {6: [0.3, 0, 0]})
    before, after = (parert.simulate(one, ground, quiet=True).resistances for one in surveys)
    model = ShiftedElectrodes(Site.of(scheme), (np.array([0.8]), np.array([300.0, 20])))
    assert model.logarithms(scheme.readings, moves) == pytest.approx(
        np.log(after / before), abs=0.01
    )


def test_a_contact_at_an_electrode_is_no_shift():
    scheme = parert.make_scheme(["wenner", "dipole-dipole"], 32)
    ground = parert.Ground(100, [parert.Box(40, x=(21, 27), depth=(0, 1.5))])
    survey = parert.simulate(scheme, ground, noise="3%", quiet=True)
    assert shifts(parert.invert(survey, boundaries=0, no_appraisal=True, quiet=True)) == {}


def at_an_edge(moves, noise=0):
    """Return a line over a shallow block, whose edge bends the field at electrode 9."""
    scheme = parert.make_scheme("dipole-dipole", 28, dipoles=[1, 3], levels=7)
    ground = parert.Ground(100, [parert.Box(15, x=(8, 14), depth=(1, 3.5))])
    r = parert.simulate(displaced(scheme, moves), ground, noise=noise, quiet=True).resistances
    return parert.make_survey(scheme.electrodes, scheme.readings, r=r)


@pytest.mark.mpi
def test_a_shift_over_the_edge_of_a_body_is_found_at_its_size():
    survey = at_an_edge({9: [0.3, 0, 0]}, noise="1%")
    result = parert.invert(survey, boundaries=0, no_appraisal=True, quiet=True)
    assert shifts(result) == pytest.approx({9: 0.3}, abs=0.05)


@pytest.mark.parametrize("coupled", [False, True])
def test_a_movement_over_the_edge_of_a_body_leaves_no_change(coupled):
    surveys = at_an_edge({}), at_an_edge({9: [0.3, 0, 0]})
    later = parert.timelapse(surveys, coupled=coupled, boundaries=0, quiet=True)[1]
    assert shifts(later) == pytest.approx({9: 0.3}, abs=0.05)
    assert later.ratio == pytest.approx(1, abs=0.2)


@pytest.mark.mpi
@pytest.mark.parametrize("cuts_rows", [False, True])
def test_a_dragged_mesh_gives_what_a_new_mesh_gives_on_a_contact(cuts_rows):
    # The contact stands beyond the vertices that move, but near enough to bend the field.
    scheme = parert.make_scheme(["dipole-dipole", "wenner"], 12)
    contact = parert.Ground(100, [parert.Box(5, x=(6, np.inf), depth=(0, np.inf))])
    surveys = scheme, displaced(scheme, {6: [0.3, 0, 0]})
    before, after = (parert.simulate(one, contact, quiet=True).resistances for one in surveys)
    site, moves = Site.of(scheme), np.zeros((12, 2))
    moves[5, 0] = 0.3
    mesh = survey_mesh(site, None, contact.solids(site.frame, 2 * mesh_radius(site)))
    with discretise(MPI.COMM_WORLD, site, mesh, None, cuts_rows=cuts_rows) as discrete:
        x = site.frame.to_user(discrete.part.corners.mean(axis=1))[:, 0]
        ground = DraggedMesh(discrete.forward, site, -np.log(np.where(x > 6, 5, 100)))
        found = ground.logarithms(moves)
        moves[6, 0] = -0.7
        assert ground.logarithms(moves) is None
    assert found == pytest.approx(np.log(after / before), abs=0.02)


@pytest.mark.mpi
def test_rods_leave_no_false_top_layer_once_their_length_is_given():
    result = parert.invert(fault("rods"), electrode_length=2, quiet=True)
    assert under_the_line(result) == pytest.approx(100, rel=0.03)


def test_rods_are_simulated_as_the_file_has_them():
    survey = fault("rods")
    simulated = parert.simulate(survey, 100, electrode_length=2, quiet=True).resistances
    assert np.std(np.log(simulated / survey.resistances)) < 0.012
    with parert.ErtForwardModel(survey, electrode_length=2) as forward:
        assert forward.predict(-np.log(100)) == pytest.approx(simulated, rel=0.005)


def test_buried_rods_give_the_integral_over_both_of_them():
    electrodes = [[0, 0, -2], [1, 0, -3], [1, 0, -5], [0, 0, -4]]
    site = Site.of(parert.make_survey(electrodes, [[0, -1, 1, -1], [0, 3, 1, 2]]))
    uniform = 1 / site.geometric_factors

    def potential(first, second):
        return (np.hypot(1, first - second) ** -1 + np.hypot(1, first + second) ** -1) / (4 * np.pi)

    expected = dblquad(potential, 1.5, 2.5, 2.5, 3.5)[0]
    assert (rod_factors(site, uniform, 1.0) * uniform)[0] == pytest.approx(expected, rel=1e-6)
    with pytest.raises(parert.InputError, match="would touch"):
        rod_factors(Site.of(parert.make_scheme("wenner", 6, boreholes=[0, 3])), np.ones(1), 1.5)


@pytest.mark.parametrize("limit", ["metal", "anisotrop"])
def test_what_is_not_modelled_is_a_stated_limit(limit):
    assert limit in (ROOT / "README.md").read_text().lower()
