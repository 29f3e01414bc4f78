"""New schemes, against the textbook's geometric factors."""

import numpy as np
import pytest
from commands import parert as command

import parert


@pytest.mark.parametrize(
    ("array", "count", "factor"),
    [
        ("wenner", 9 + 6 + 3, lambda n: 2 * n),
        ("schlumberger", 9 + 7 + 5, lambda n: n * (n + 1)),
        ("dipole-dipole", 9 + 8 + 7, lambda n: n * (n + 1) * (n + 2)),
        ("pole-dipole", 2 * (10 + 9 + 8), lambda n: 2 * n * (n + 1)),
        ("gradient", 3 * 7, lambda n: 2 / (1 / n - 1 / (n + 1) - 1 / (5 - n) + 1 / (4 - n))),
    ],
)
def test_a_line_has_each_level_with_its_factor(array, count, factor):
    scheme = parert.make_scheme(array, 12, spacing=2.5, levels=3)
    assert len(scheme.readings) == count
    expected = np.unique(np.round([2.5 * np.pi * factor(n) for n in (1, 2, 3)], 6))
    assert np.unique(scheme.geometric_factors.round(6)) == pytest.approx(expected)


def test_a_grid_has_readings_on_rows_and_columns_and_none_twice():
    scheme = parert.make_scheme(["wenner", "schlumberger"], (6, 4))
    assert np.ptp(scheme.electrodes, axis=0).tolist() == [5, 3, 0]
    assert len(scheme.readings) == 4 * (3 + 1) + 6 * 1


def test_boreholes_are_buried_and_joined_by_readings():
    scheme = parert.make_scheme("dipole-dipole", 6, boreholes=[0, 4], levels=2)
    assert scheme.electrodes[[0, -1]].tolist() == [[0, 0, -1], [4, 0, -6]]
    assert (np.ptp(scheme.electrodes[scheme.readings, 0], axis=1) > 0).sum() == 5 + 2 * (4 + 3)
    assert parert.simulate(scheme, 50).apparent_resistivities == pytest.approx(50, rel=0.01)


def test_the_command_writes_what_the_function_returns(tmp_path):
    flags = ["--electrodes", 5, "--boreholes", "0:0,3:1,1:4", "--dipoles", "1,2"]
    command("scheme", "pole-dipole", *flags, "-o", tmp_path / "holes.shm")
    written = parert.read_survey(tmp_path / "holes.shm")
    made = parert.make_scheme("pole-dipole", 5, boreholes=[(0, 0), (3, 1), (1, 4)], dipoles=[1, 2])
    assert np.array_equal(written.readings, made.readings)
    assert written.geometric_factors == pytest.approx(made.geometric_factors)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(("wener", 9), "no array"), (("wenner", 3), "fits"), (("wenner", (9, 9, 9)), "one number")],
)
def test_a_bad_scheme_is_refused(arguments, message):
    with pytest.raises(parert.InputError, match=message):
        parert.make_scheme(*arguments)
