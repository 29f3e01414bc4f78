"""What follows from an option's one definition, and the values that each kind takes."""

import inspect
import json
from pathlib import Path

import h5py
import numpy as np
import pytest

import parert
from parert.cli.parser import parse_words
from parert.inverse.settings import SOLVERS
from parert.io.config import read_config
from parert.options.inversion import SOLVER_CHOICES
from parert.options.verbs import INVERT, ONLY_COMMANDS, READ


def parsed(*words):
    return parse_words(["invert", "x", "-o", "y", *words])


def test_each_option_is_a_keyword_an_entry_of_the_summary_and_guards_a_resume(tmp_path):
    keywords = inspect.signature(parert.invert).parameters.keys()
    assert INVERT.keys() - set(ONLY_COMMANDS) < keywords
    survey = parert.simulate(parert.make_scheme("wenner", 8), parert.Ground.layered([9, 90], [1]))
    summary = parert.invert(survey, tmp_path, max_steps=1, no_pictures=True).summary
    assert (READ | INVERT).keys() < summary["settings"].keys()
    assert summary == parert.read_result(tmp_path).summary
    with h5py.File(tmp_path / "checkpoint.h5") as file:
        guarded = json.loads(file.attrs["flags"]).keys()
    assert guarded == {name for name, defined in INVERT.items() if not defined.cost_only}


@pytest.mark.parametrize(
    ("name", "text", "toml", "values"),
    [
        ("bounds", "10,500", "[10, 500]", [(10, 500), np.array([10.0, 500]), ["10", "500"]]),
        ("bounds", "10,", "[10, inf]", [(10, None), (10, np.inf)]),
        ("memory", "8G", "8589934592", [8 * 2**30, 8.0 * 2**30, "8 GiB"]),
        ("drop_electrodes", "3,7-9", '[3, "7-9"]', [[9, 8, 7, 3], np.array([3, 7, 8, 9])]),
        ("drop_electrodes", "3", "3", [3, range(3, 4)]),
        ("fix", "1:22.5", "{1 = 22.5}", [{1: 22.5}, [(1, 22.5)], ["1:22.5"]]),
        ("closed", "cylinder:-1,0", '["cylinder", -1, 0]', [("cylinder", -1, 0)]),
        ("error", "3%", "0.03", [0.03, "3%", np.float64(0.03)]),
        ("start", "2024", "2024", [2024, "2024"]),
        ("dimension", "3", "3", [3, np.int64(3)]),
    ],
)
def test_words_toml_and_python_give_the_same_value(name, text, toml, values, tmp_path):
    defined, config = INVERT[name], tmp_path / "run.toml"
    expected = parsed(f"{defined.flag}={text}").options[name]
    config.write_text(f"{name} = {toml}")
    assert read_config(config, INVERT) == {name: expected}
    for value in (*values, expected):
        assert defined.check(value) == expected


def test_values_are_not_turned_into_text():
    assert INVERT["start"].check(Path("2024")) == Path("2024")
    assert INVERT["drop_electrodes"].check([]) == INVERT["drop_electrodes"].default
    assert INVERT["memory"].check(8e9) == 8e9


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("robust", "no"),
        ("beta", True),
        ("max_steps", 2.5),
        ("memory", 8),
        ("bounds", 10),
        ("closed", []),
        ("drop_electrodes", [True, False]),
        ("reference", [1, -1]),
        ("reference", np.ones((2, 2))),
    ],
)
def test_a_bad_value_is_refused_by_name(name, value):
    with pytest.raises(parert.InputError, match=INVERT[name].flag):
        INVERT[name].check(value)


@pytest.mark.parametrize("word", ["-robust", "-overwrite", "-max_steps", "-max-steps", "-error=3%"])
def test_a_flag_with_one_dash_is_refused(word):
    with pytest.raises(parert.InputError, match="has one dash"):
        parsed(word)
    assert parsed("-log_view", "-help").petsc_options == ["-log_view", "-help"]


def test_every_solver_is_offered():
    assert ("auto", *SOLVERS, "tiled") == SOLVER_CHOICES
