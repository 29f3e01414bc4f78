"""Layers from soundings, against curves by Hankel's integral and by images."""

import csv
from pathlib import Path

import numpy as np
import pytest
from commands import SHORT, summary, the_message
from commands import parert as command
from scipy.special import j0

import parert
from parert.ert.forward.layered import SoundingResponse

FAULTS = Path(__file__).parents[1] / "io" / "faults"
OUTER = np.geomspace(1.5, 300, 24)
INNER = np.where(OUTER < 30, 0.5, 5.0)


def schlumberger(resistivities, thicknesses):
    """Return the apparent resistivities, by Pekeris's recurrence and the midpoint rule."""
    step = 2e-4
    k = np.arange(step / 2, 10 / thicknesses[0], step)
    kernel = np.full(len(k), float(resistivities[-1]))
    for rho, thickness in zip(resistivities[-2::-1], thicknesses[::-1], strict=True):
        tanh = np.tanh(k * thickness)
        kernel = (kernel + rho * tanh) / (1 + kernel * tanh / rho)
    near, far = OUTER - INNER, OUTER + INNER
    waves = j0(np.outer(near, k)) - j0(np.outer(far, k))
    return resistivities[0] + step * waves @ (kernel - resistivities[0]) / (1 / near - 1 / far)


def survey_of(apparent, folder):
    rows = np.c_[OUTER, INNER, apparent, np.full(len(OUTER), 0.02)]
    np.savetxt(folder / "ves.csv", rows, delimiter=",", header="AB/2,MN/2,rhoa,err", comments="")
    return parert.read_survey(folder / "ves.csv")


GROUNDS = {
    "H": ([200, 20, 1000], [3, 15]),
    "K": ([30, 400, 15], [2, 12]),
    "A": ([15, 100, 1000], [2, 20]),
    "Q": ([1000, 100, 8], [4, 25]),
}


@pytest.mark.parametrize("kind", GROUNDS)
def test_the_curve_is_that_of_the_integral(kind):
    near, far = OUTER - INNER, OUTER + INNER
    response = SoundingResponse(np.c_[near, far, far, near])
    ours = response(*(np.array([one], float) for one in GROUNDS[kind]))[0]
    assert ours == pytest.approx(schlumberger(*GROUNDS[kind]), rel=2e-3)


@pytest.mark.parametrize("kind", GROUNDS)
def test_three_layers_are_found_with_ranges_that_hold_them(kind, tmp_path):
    noise = np.exp(0.02 * np.random.default_rng(ord(kind)).standard_normal(len(OUTER)))
    survey = survey_of(schlumberger(*GROUNDS[kind]) * noise, tmp_path)
    (station,) = parert.sounding(survey, quiet=True)
    assert len(station["layers"]) == 3
    assert station["misfit_percent"] < 3
    for name, truth in zip(("resistivity", "thickness"), GROUNDS[kind], strict=True):
        for layer, value in zip(station["layers"], truth, strict=False):
            assert layer[name]["low"] <= value <= layer[name]["high"]
            assert layer[name]["value"] == pytest.approx(value, rel=0.35)
    top = station["layers"][0]["resistivity"]
    assert top["high"] / top["low"] < 1.25


def test_a_thin_conductor_has_the_wide_range_of_its_equivalent_layers(tmp_path):
    survey = survey_of(schlumberger([200, 10, 500], [10, 2]), tmp_path)
    (station,) = parert.sounding(survey, layer_count=3, quiet=True)
    thickness, rho = (station["layers"][1][name] for name in ("thickness", "resistivity"))
    assert thickness["low"] < 2 < thickness["high"]
    assert thickness["high"] > 4 * thickness["low"]
    assert thickness["value"] / rho["value"] == pytest.approx(0.2, rel=0.1)


def bottoms_in(folder):
    with (folder / "layers.csv").open() as file:
        return [float(row["bottom"]) for row in csv.DictReader(file) if row["bottom"]]


@pytest.mark.parametrize("ranks", [1, 3])
def test_each_station_of_a_file_gets_its_layers_and_all_a_section(tmp_path, ranks):
    command("sounding", FAULTS / "soundings-x.csv", "-o", tmp_path, ranks=ranks)
    assert bottoms_in(tmp_path) == pytest.approx([4, 6, 9, 14], rel=0.05)
    pictures = {path.name for path in tmp_path.glob("*.png")}
    assert pictures == {"section.png", *(f"sounding-{number}.png" for number in (1, 2, 3, 4))}


def test_a_table_without_mn_is_an_ideal_array_and_invert_gives_its_layers_too(tmp_path):
    run = command("invert", FAULTS / "sounding-nomn.csv", "-o", tmp_path)
    assert "ideal Schlumberger array" in run.stdout
    assert bottoms_in(tmp_path) == pytest.approx([6], rel=0.05)
    (station,) = summary(tmp_path)["soundings"]
    values = [layer["resistivity"]["value"] for layer in station["layers"]]
    assert values == pytest.approx([100, 10], rel=0.05)
    assert (tmp_path / "sounding.png").exists()


def test_layers_that_do_not_explain_a_curve_are_doubted(tmp_path, capsys):
    jumps = np.where(np.arange(len(OUTER)) % 4 < 2, 1.3, 0.75)
    parert.sounding(survey_of(100 * jumps, tmp_path), quiet=True)
    assert "do not rely on the layers" in capsys.readouterr().out


def test_a_line_is_no_sounding(tmp_path):
    assert "is no sounding" in the_message(command("sounding", SHORT, "-o", tmp_path, status=2))


def test_more_layers_than_the_readings_can_give_are_refused(tmp_path):
    survey = survey_of(np.full(len(OUTER), 100.0), tmp_path).filtered(OUTER < 4)
    with pytest.raises(parert.InputError, match="4 layers have more unknowns than 5 readings"):
        parert.sounding(survey, layer_count=4)
