"""The small parts of pictures and reports: round numbers, smoothing, and paths."""

import numpy as np
import pytest
from scipy.ndimage import uniform_filter

from parert.plot.panel import stretch_count
from parert.plot.scale import Scale
from parert.plot.smoothing import smoothed
from parert.plot.without_folders import without_folders


@pytest.mark.parametrize("is_linear", [False, True])
def test_a_colour_bar_of_any_range_has_enough_labels_and_not_too_many(is_linear):
    random = np.random.default_rng(1)
    for low, decades in 10 ** random.uniform([-6, -3], [6, 1.3], (500, 2)):
        scale = Scale(limits=(low, low * 10**decades), colours="", label="", is_linear=is_linear)
        ticks = scale.ticks
        assert 5 <= len(ticks) <= 12
        assert np.abs(scale.fractions(ticks) - 0.5).max() < 0.5 + 1e-6
        assert [float(f"{tick:g}") for tick in ticks] == pytest.approx(ticks, rel=1e-9)


@pytest.mark.parametrize(
    ("aspect", "spacings", "rows"),
    [(0.3, 50, 1), (0.02, 100, 4), (0.045, 1001, 4), (0.2, 1001, 1), (0.01, 10_001, 8)],
)
def test_a_section_is_cut_into_rows_if_it_is_flat_or_has_many_electrodes(aspect, spacings, rows):
    assert stretch_count(aspect, spacings) == rows


def test_smoothing_is_three_running_means_along_each_axis_and_leaves_gaps_alone():
    image = expected = np.random.default_rng(2).normal(size=(60, 70))
    radii = [np.full(image.shape, 2.5), np.full(image.shape, 5.5)]
    for _ in range(3):
        expected = uniform_filter(expected, (5, 11))
    assert smoothed(image, radii)[20:-20, 20:-20] == pytest.approx(
        expected[20:-20, 20:-20], abs=1e-6
    )
    holed = np.where(image > 0, 7.0, np.nan)
    assert smoothed(holed, radii) == pytest.approx(holed, nan_ok=True)


def test_folders_are_taken_out_of_every_text_and_units_are_not():
    summary = {
        "settings": {
            "data": "/home/a b/site 1/line.csv",
            "electrodes": ["jobs/acme/gps.csv"],
            "output": "../out",
            "columns": [["5", "u/mV"], ["err", "err/%"]],
        },
        "command": ["/home/a b/site 1/line.csv", "--electrodes=./jobs/acme/gps.csv", "5=u/mV"],
        "ip": {"notes": ["From jobs/acme/gps.csv and /tmp/x/more.dat: V / I in mV/V"]},
    }
    cleaned = without_folders(summary)
    assert list(cleaned["settings"].values()) == [
        *("line.csv", ["gps.csv"], "out"),
        summary["settings"]["columns"],
    ]
    assert cleaned["command"] == ["line.csv", "--electrodes=gps.csv", "5=u/mV"]
    assert cleaned["ip"]["notes"] == ["From gps.csv and more.dat: V / I in mV/V"]
