"""Layouts that could be taken for others: errors, IP, topography, and instruments' marks."""

import numpy as np
import pytest
import samples

import parert
from parert import InputError
from parert.ert.data.ip_readings import ip_readings
from parert.options.ip import IpOptions

FAULTS = samples.FAULTS / "reading"


def read(name, electrodes=None, **flags):
    return parert.read_survey(FAULTS / name, electrodes=electrodes and FAULTS / electrodes, **flags)


def changed(name, folder, *pairs):
    text = (FAULTS / name).read_text()
    for old, new in pairs:
        assert old in text
        text = text.replace(old, new)
    (folder / name).write_text(text)
    return folder / name


def warnings(survey):
    return [note for note in parert.describe(survey)["notes"] if note.startswith("Warning")]


def ip_of(survey):
    found = ip_readings(survey, IpOptions())
    return found.quantity, found.values


def test_bare_errors_that_grow_with_the_resistance_are_in_ohm():
    survey = read("err-ohm-a.ohm")
    assert survey.columns["err"] == pytest.approx(0.03, rel=1e-3)
    assert ["--columns err=err/ohm" in one for one in warnings(survey)] == [True]
    assert not warnings(read("err-ohm-a.ohm", columns="err=err/ohm"))
    assert read("err-ohm-a.ohm", columns="err=err/1").columns["err"][0] == 0.083785


def test_fractions_that_fall_with_the_resistance_stay_fractions(tmp_path):
    survey = read("err-ohm-a.ohm")
    errors = 0.02 + 1e-3 / np.abs(survey.resistances)
    made = parert.make_survey(survey.electrodes, survey.readings, r=survey.resistances, err=errors)
    parert.write_survey(made, tmp_path / "a.ohm", quiet=True)
    assert parert.read_survey(tmp_path / "a.ohm").columns["err"] == pytest.approx(errors)


def test_res2dinv_has_the_error_before_ip_unless_a_flag_or_our_own_heading_says(tmp_path):
    def first_row(survey):
        return [survey.columns[name][0] for name in ("err", "ip", "iperr")]

    survey = read("ip_and_errors.dat")
    assert first_row(survey) == pytest.approx([0.02, 5, 0.2])
    assert first_row(read("ip_and_errors.dat", columns="ip=err")) == pytest.approx([0.005, 20, 0.2])
    parert.write_survey(survey, tmp_path / "ours.dat", to="res2dinv", quiet=True)
    assert first_row(parert.read_survey(tmp_path / "ours.dat")) == pytest.approx([0.02, 5, 0.2])


def test_a_column_that_cannot_be_an_error_is_ip_with_a_warning(tmp_path):
    path = changed("ip_and_errors.dat", tmp_path, (" 1000 20 ", " 1000 -20 "))
    survey = parert.read_survey(path)
    assert survey.columns["ip"][:2].tolist() == [-20, 20.02]
    assert ["--columns ip=err" in one for one in warnings(survey)] == [True]


def test_gates_are_weighted_by_the_widths_in_the_header(tmp_path):
    assert ip_of(read("gated_flag1.dat"))[1][0] == pytest.approx(8.06, abs=0.005)
    survey = read("ip-gates-a.dat")
    assert np.median(survey.apparent_resistivities) == pytest.approx(100, rel=0.01)
    assert np.median(ip_of(survey)[1]) == pytest.approx(20, rel=0.02)
    with pytest.raises(InputError, match=r"line 13: 13 value\(s\) where 12"):
        parert.read_survey(changed("ip-gates-a.dat", tmp_path, ("4 0.01 0.1 0.1", "3 0.01 0.1")))


def test_a_list_of_topography_is_no_grid(tmp_path):
    name = "res3d_unstructured_5x5.dat"
    assert parert.describe(read(name))["relief_m"] == 2
    assert np.ptp(read(name).topography[:, 2]) == 2
    heading = "Topography in unstructured list\nNumber of topography data points\n25\n"
    with pytest.raises(InputError, match="elevations"):
        parert.read_survey(changed(name, tmp_path, (heading, "")))


def test_phases_stay_where_resistances_have_signs():
    quantity, values = ip_of(read("cr2-phase-a.dat", "cr2-electrodes.csv"))
    assert quantity == "phase"
    assert (values[0], values[-1]) == (2.908, 8.066)


@pytest.mark.parametrize("name", ["das1_one_frequency.Data", "das1_spectral.Data"])
def test_das1_has_phases_in_the_frequency_domain(name):
    survey = read(name)
    assert survey.apparent_resistivities == pytest.approx(100, rel=1e-5)
    quantity, values = ip_of(survey)
    assert (quantity, values[0]) == ("phase", 8)


def test_das1_marks_remote_and_skipped_electrodes():
    survey = read("das1_remote_and_skip.Data")
    assert survey.apparent_resistivities == pytest.approx(100, rel=1e-5)
    assert (survey.columns["valid"] == 0).tolist() == (survey.readings == 5).any(axis=1).tolist()


def test_crtomo_has_errors_and_may_have_four_electrodes():
    survey = read("crtomo_errors.dat", "electrodes.csv")
    assert survey.columns["err"] == pytest.approx(0.1, rel=1e-4)
    assert survey.columns["iperr"] == pytest.approx(0.5)
    assert not survey.notes
    survey = read("crtomo_four_columns.dat", "electrodes.csv")
    assert survey.format == "crtomo"
    assert survey.apparent_resistivities == pytest.approx(100, rel=1e-5)
    assert ip_of(survey)[1][0] == 8


def test_e4d_leaves_out_a_reading_whose_phase_has_no_error():
    assert np.flatnonzero(read("e4d_zero_phase_error.srv").columns["valid"] == 0).tolist() == [4]


def test_what_is_assumed_of_horizontal_topography_is_said():
    (doubt,) = warnings(read("topography_flag1.dat"))
    assert "up to 13% closer" in doubt


def test_a_signed_k_that_contradicts_the_positions_is_named():
    scheme = parert.make_scheme("wenner", 12)
    k = scheme.geometric_factors * np.where(np.arange(len(scheme.readings)) < 3, -1, 1)
    survey = parert.make_survey(scheme.electrodes, scheme.readings, rhoa=100, k=k)
    assert ["another sign" in one and "for 3 " in one for one in warnings(survey)] == [True]


def test_a_heading_may_stand_twice():
    assert read("heading-twice.ohm").apparent_resistivities == pytest.approx(100, rel=0.03)


def test_steep_but_ordinary_curves_get_no_warning():
    assert not warnings(read("abmn-xy.csv", columns="a=ax,b=bx,m=mx,n=nx"))
    survey = read("permafrost-wenner.ohm")
    assert not warnings(survey)
    result = parert.invert(survey, quiet=True, no_appraisal=True, boundaries=0, cell_size=1)
    assert not any("test box" in one for one in result.summary["warnings"])


def test_a_long_wenner_line_has_the_spacing_of_its_electrodes():
    scheme = parert.make_scheme("wenner", 96)
    survey = parert.make_survey(scheme.electrodes, scheme.readings, rhoa=100)
    assert parert.describe(survey)["spacing_m"] == 1
