"""From an instrument's export to a model, as a user does it."""

import json
from dataclasses import replace

import h5py
import numpy as np
import pytest
import samples
from commands import DEMO, loaded, parert, summary, the_message

from parert import InputError
from parert.cli.parser import parse_words
from parert.io.surveys.writing import write_survey


@pytest.fixture(scope="module")
def export(tmp_path_factory):
    """The demo as Prosys would save it in Germany, with reciprocals, bad rows and GPS."""
    folder, survey, rng = tmp_path_factory.mktemp("field"), loaded(DEMO), np.random.default_rng(0)
    readings = np.vstack([survey.readings, survey.readings[:, [2, 3, 0, 1]]])
    volts = 100 * np.tile(survey.columns["r"], 2) * rng.normal(1, 0.03, len(readings))
    volts[[3, 3 + len(survey.readings)]] *= -1
    volts[5] = 0
    rows = [
        ";".join(map(str, [*2.0 * row, mv, 100])) for row, mv in zip(readings, volts, strict=True)
    ]
    table = "\r\n".join(rows).replace(".", ",")
    (folder / "line.csv").write_text(f"Meadow\r\nSpa.1;Spa.2;Spa.3;Spa.4;Vp;In\r\n{table}")
    x, _, z = survey.electrodes.T
    survey = replace(survey, electrodes=np.c_[6e5 + 0.6 * x, 5.4e6 + 0.8 * x, z])
    np.savetxt(folder / "gps.csv", survey.electrodes, delimiter=",", header="East,North,Elevation")
    return survey, [folder / "line.csv", "--electrodes", folder / "gps.csv"]


@pytest.mark.slow
def test_info_foretells_what_invert_does(export, tmp_path):
    survey, files = export
    count = len(survey.readings)
    parert("invert", *files, "-o", tmp_path, "--no-pictures", ranks=2)
    run, facts = summary(tmp_path), json.loads(parert("info", *files, "--exact", "--json").stdout)
    assert (facts["format"], facts["dimension"], facts["measurements"]) == ("syscal", 2, 2 * count)
    assert run["dropped"] == {
        "the value is zero or not a number": [6],
        "the apparent resistivity is negative": [4, 4 + count],
    }
    assert facts["quality"]["dropped"] == {why: len(rows) for why, rows in run["dropped"].items()}
    assert facts["quality"]["used"] == run["measurements"] == count - 1
    assert len(run["merged"]["reciprocals"]["rows"]) == count - 2
    assert facts["quality"]["error_model"] == run["error_model"]
    assert run["stop_reason"] == "target_reached"
    with h5py.File(tmp_path / "result.h5") as result:
        gaps = np.linalg.norm(result["mesh/points"][:] - survey.electrodes[:, None], axis=2)
    assert gaps.min(axis=1).max() < 1e-6
    assert f"{2 * count} readings = {count - 1} used" in parert("info", *files).stdout


@pytest.mark.slow
def test_a_bad_electrode_is_named_and_can_be_dropped(tmp_path):
    survey = loaded(DEMO)
    touched = (survey.readings == 16).any(axis=1)
    survey.columns["r"][touched] *= np.random.default_rng(0).choice([0.3, 3], touched.sum())
    write_survey(tmp_path / "bad.ohm", survey, "unified")
    words = ["invert", tmp_path / "bad.ohm", "-o", tmp_path, "--overwrite", "--no-pictures"]
    assert "electrode(s) 17 disagree" in parert(*words).stdout
    earlier = "--target-chi2", 1, "--uniform-reference"
    assert "try --drop-electrodes 17\n" in parert(*words, *earlier).stdout
    parert(*words, "--drop-electrodes", 17)
    assert summary(tmp_path)["stop_reason"] == "target_reached"
    assert summary(tmp_path)["measurements"] == np.count_nonzero(~touched)


def test_convert_keeps_every_row_and_replaces_nothing_unasked(export, tmp_path):
    files, copy = export[1], tmp_path / "copy.srv"
    assert "3% is written" in parert("convert", files[0], copy, *files[1:]).stdout
    assert loaded(copy).format == "e4d"
    assert np.array_equal(loaded(copy).columns["r"], loaded(*files).measured)
    before = copy.read_bytes()
    assert "--overwrite" in the_message(parert("convert", DEMO, copy, status=2))
    assert copy.read_bytes() == before


def test_a_protocol_without_positions_is_described_but_not_inverted(tmp_path):
    (tmp_path / "protocol.dat").write_text(samples.FILES["r2"])
    facts = json.loads(parert("info", tmp_path / "protocol.dat", "--json").stdout)
    assert (facts["electrodes"], facts["measurements"], facts["dimension"]) == (6, 6, None)
    result = parert("invert", tmp_path / "protocol.dat", "-o", tmp_path / "out", ranks=2, status=2)
    assert facts["problem"] in the_message(result)
    assert "give --electrodes" in facts["problem"]
    assert "Traceback" not in result.stderr


def test_electrodes_on_the_command_line_replace_configured_ones(tmp_path):
    (tmp_path / "run.toml").write_text('electrodes = "a.csv"\nclosed = "cylinder:-1,0"\n')
    words = ["invert", "x", "-o", "y", "--config", str(tmp_path / "run.toml")]
    assert parse_words(words).options["electrodes"] == (tmp_path / "a.csv",)
    parsed = parse_words([*words, "--electrodes", "b.csv"])
    assert list(map(str, parsed.options["electrodes"])) == ["b.csv"]
    assert parsed.options["closed"] == ("cylinder", (-1, 0))


@pytest.mark.parametrize(
    "flag",
    [
        "--closed sphere",
        "--closed cylinder:1,0",
        "--closed box:0,1",
        "--drop-electrodes 0",
        "--drop-electrodes 1-99999999999",
        "--fix 1",
        "--water-level nan",
    ],
)
def test_bad_flags_are_refused(flag):
    with pytest.raises(InputError, match="--help"):
        parse_words(["info", "x", *flag.split()])
