"""Long lines, and what a user may choose of a picture."""

import numpy as np
import pytest
from commands import ROOT

import parert


@pytest.fixture(scope="module")
def long_line():
    survey = parert.read_survey(ROOT / "tests/io/faults/long-line.ohm")
    return parert.invert(survey, quiet=True, no_appraisal=True, max_steps=1)


def test_a_long_line_is_exaggerated_and_says_so(long_line):
    *panels, _ = long_line.figure().axes
    assert panels[-1].get_title() == f"Vertical exaggeration {panels[-1].get_aspect():g}"
    assert all(panel.bbox.height > 0.07 * panel.bbox.width for panel in panels)


def test_at_true_scale_it_is_cut_into_rows_that_join_up(long_line):
    *panels, _ = long_line.figure(exaggeration=1).axes
    ends = np.array([panel.get_xlim() for panel in reversed(panels)])
    assert len(panels) > 2
    assert ends[1:, 0] == pytest.approx(ends[:-1, 1])
    assert ends[0, 0] < 0 < 118 < ends[-1, 1]


def test_the_extent_the_colours_and_the_title_are_the_users(long_line):
    chosen = {"extent": (20, 40), "colours": "gray", "title": "Line $1$", "limits": (98, 104)}
    figure = long_line.figure(**chosen)
    panel, bar = figure.axes
    assert (panel.get_xlim(), panel.get_aspect()) == (pytest.approx((20, 40)), 1)
    assert not np.ptp(panel.images[0].get_array()[..., :3], axis=2).any()
    assert figure.texts[0].get_text() == "Line $1$"
    assert sum(98 <= tick <= 104 for tick in bar.get_yticks()) >= 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"extent": (500, 600)}, "beside the model"),
        ({"extent": (0, 1, 0, 1)}, "two numbers, along the line"),
        ({"colours": "rainbows"}, "has no 'rainbows'"),
    ],
)
def test_an_unfit_choice_is_refused(long_line, options, message):
    with pytest.raises(parert.InputError, match=message):
        long_line.figure(**options)
