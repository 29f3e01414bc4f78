"""The small parts of pictures and reports: round numbers, smoothing, and paths."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from parert.plot.scale import Scale
from parert.plot.smoothing import smoothed
from parert.plot.without_folders import without_folders


@pytest.mark.parametrize("is_linear", [False, True])
def test_a_colour_bar_of_any_range_has_enough_labels_and_not_too_many(is_linear):
    random = np.random.default_rng(1)
    for low, decades in 10 ** random.uniform([-6, -3], [6, 1.3], (500, 2)):
        limits = low, low * 10**decades
        ticks = Scale(limits=limits, colours="gray", label="", is_linear=is_linear).ticks
        assert 5 <= len(ticks) <= 12
        assert limits[0] * (1 - 1e-6) <= ticks.min() < ticks.max() <= limits[1] * (1 + 1e-6)
        assert [float(f"{tick:g}") for tick in ticks] == pytest.approx(ticks, rel=1e-9)


def test_smoothing_is_nearly_gaussian_and_leaves_gaps_alone():
    image = np.kron(np.random.default_rng(2).normal(size=(10, 12)), np.ones((10, 10)))
    radii = [np.full(image.shape, 3.0), np.full(image.shape, 5.5)]
    inner = slice(20, -20), slice(20, -20)
    assert smoothed(image, radii)[inner] == pytest.approx(
        gaussian_filter(image, (3, 5.5))[inner], abs=0.05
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
