"""Findings on surveys that make no sense as they were read, and silence on those that do."""

from dataclasses import replace

import analytic
import numpy as np
import pytest
import surveys

import parert
from parert import InputError
from parert.ert.data.screening import screen
from parert.ert.geometry.site import Site
from parert.ert.survey.mistakes import seem_to_count_from_zero
from parert.options.quality import QualityOptions

ARRAYS = ["wenner", "schlumberger", "dipole-dipole", "pole-dipole", "gradient"]


def measured(arrays, top=100, bottom=20):
    survey = parert.make_scheme(arrays, 24, spacing=2)
    values = analytic.resistances(survey, analytic.two_layers(top, 3, bottom))
    noise = np.random.default_rng(0).normal(1, 0.03, len(values))
    return replace(survey, columns={"r": values * noise})


def warnings_of(survey, **options):
    notes = parert.describe(survey, **options)["notes"]
    return " ".join(note for note in notes if note.startswith("Warning: "))


@pytest.mark.parametrize("bottom", [20, 100, 500])
@pytest.mark.parametrize("array", ARRAYS)
def test_a_sound_survey_has_no_finding_with_or_without_signs(array, bottom):
    survey = measured(array, bottom=bottom)
    assert not warnings_of(survey)
    if array != "pole-dipole":
        unsigned = replace(survey, readings=survey.readings[:, [1, 0, 2, 3]])
        assert not warnings_of(unsigned)


@pytest.mark.parametrize("array", ["wenner", "schlumberger", "dipole-dipole", "gradient"])
def test_electrodes_in_the_order_a_m_n_b(array):
    survey = measured(array)
    assert "--order amnb" in warnings_of(replace(survey, readings=survey.readings[:, [0, 2, 3, 1]]))


def test_values_under_the_wrong_name():
    survey = measured("dipole-dipole")
    assert "r=rhoa" in warnings_of(replace(survey, columns={"r": survey.apparent_resistivities}))
    assert "rhoa=r" in warnings_of(replace(survey, columns={"rhoa": np.abs(survey.resistances)}))


def test_a_spacing_or_a_resistivity_that_no_ground_has():
    survey = measured("wenner")
    assert "2e+03 m apart" in warnings_of(replace(survey, electrodes=1001 * survey.electrodes))
    assert "u=u/mV" in warnings_of(replace(survey, columns={"r": 1e-6 * survey.resistances}))


def test_a_files_own_rhoa_shows_a_wrong_unit(tmp_path):
    rows = "0,6,2,4,795.8,0.1,100\n2,8,4,6,795.8,0.1,100\n"
    (tmp_path / "line.csv").write_text("ax,bx,mx,nx,u,i,rhoa\n" + rows)
    assert "factor of 1e+03" in warnings_of(parert.read_survey(tmp_path / "line.csv"))
    assert not warnings_of(parert.read_survey(tmp_path / "line.csv", columns="u=u/mV"))


def test_one_array_with_another_convention_of_sign():
    survey = measured(["wenner", "dipole-dipole"])
    x = survey.electrodes[survey.readings, 0]
    turned = np.where(x[:, :2].max(axis=1) < x[:, 2:].min(axis=1), -1, 1) * survey.resistances
    mixed = replace(survey, columns={"r": turned})
    assert "side by side are negative" in warnings_of(mixed)
    site = Site.of(mixed)
    data = screen(mixed, site, QualityOptions(negative="flip"), 1 / site.geometric_factors)
    assert np.array_equal(data.observed, survey.resistances)


def test_mostly_negative_readings_cannot_be_kept():
    survey = measured("wenner")
    signs = np.where(np.arange(len(survey.readings)) % 3, -1, 1)
    with pytest.raises(InputError, match="67% of the apparent resistivities are negative"):
        parert.invert(
            replace(survey, columns={"r": signs * survey.resistances}), negative="keep", quiet=True
        )


@pytest.mark.parametrize("arrays", [*ARRAYS[:3], "gradient", ARRAYS[:3]])
def test_counting_from_zero_is_told_from_remote_electrodes(arrays):
    assert seem_to_count_from_zero(parert.make_scheme(arrays, 24).readings, 24)
    for remote in (["pole-dipole"], ["pole-pole"], ["pole-dipole", "dipole-dipole"]):
        assert not seem_to_count_from_zero(surveys.scheme(24, remote) + 1, 25)


def test_a_placeholder_on_the_line_leaves_rhoa_as_it_was_computed(tmp_path):
    rows = "".join(f"{a},0,{a + 2},{a + 4},100\n" for a in range(0, 12, 2))
    (tmp_path / "line.csv").write_text("ax,bx,mx,nx,rhoa\n" + rows)
    assert "--remote b" in warnings_of(parert.read_survey(tmp_path / "line.csv"))
    survey = parert.read_survey(tmp_path / "line.csv", remote="b")
    assert survey.apparent_resistivities == pytest.approx([100] * 6)


def test_joined_files_of_one_line_agree_and_of_two_do_not(tmp_path):
    names = []
    for array, top in (("wenner", 100), ("dipole-dipole", 100), ("dipole-dipole", 900)):
        names.append(tmp_path / f"{array}-{top}.ohm")
        parert.write_survey(measured(array, top, top / 5), names[-1], quiet=True)
    assert not warnings_of(parert.read_survey(names[0], names[1]))
    assert "disagree" not in warnings_of(parert.read_survey(names[0], names[1], names[1]))
    assert "median apparent resistivities differ" in warnings_of(
        parert.read_survey(names[0], names[2])
    )


def test_a_warning_is_printed_even_when_quiet(capsys):
    survey = measured("wenner")
    survey = replace(survey, readings=survey.readings[:, [0, 2, 3, 1]])
    result = parert.invert(survey, quiet=True, max_steps=1)
    assert "Warning: The electrodes may be listed" in capsys.readouterr().out
    assert any("--order amnb" in note for note in result.summary["notes"])
