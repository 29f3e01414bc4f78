"""The figure of a survey before any inversion."""

import numpy as np
import pytest
import surveys
from commands import ROOT, the_message
from commands import parert as command
from matplotlib.image import imread

import parert

EXAMPLES = ROOT / "examples"


def panels(figure):
    return {axes.get_title().split(",")[0]: axes for axes in figure.axes}


def texts(figure):
    return "\n".join(text.get_text() for text in figure.findobj(lambda x: hasattr(x, "get_text")))


def test_it_shows_the_layout_the_values_the_reciprocals_and_what_a_filter_takes():
    survey = parert.read_survey(EXAMPLES / "line.csv", electrodes=EXAMPLES / "gps.csv")
    figure, facts = survey.figure(max_error="10%"), parert.describe(survey, max_error="10%")
    shown, quality = panels(figure), facts["quality"]
    assert shown["The electrodes in plan"].lines[0].get_xydata() == pytest.approx(
        survey.electrodes[:, :2]
    )
    assert len(shown["Readings in use"].collections[0].get_offsets()) == quality["used"]
    left_out = [len(line.get_xdata()) for line in shown["Readings that are left out"].lines]
    assert left_out == list(quality["dropped"].values()) != []
    errors, model, limit = (x.get_ydata() for x in shown["Normal and reciprocal readings"].lines)
    assert len(errors) == quality["error_model"]["pairs"]
    assert 2 * np.count_nonzero(errors > limit[0]) == sum(left_out)
    assert model == pytest.approx(100 * quality["error_model"]["fraction"])


def test_a_reading_is_drawn_at_its_middle_and_its_median_depth_in_its_own_colour():
    survey = parert.make_survey(
        np.c_[10 + 2 * np.arange(7), np.zeros(7)], [(0, 3, 1, 2), (0, 6, 2, 4)], rhoa=[10, 1000]
    )
    points = panels(survey.figure(colours="gray", limits=(10, 1000)))["Readings in use"].collections
    # Edwards (1977): 0.519 spacings of a Wenner array.
    drawn = np.c_[points[0].get_offsets(), points[0].get_facecolors()[:, 0]]
    assert drawn[np.argsort(drawn[:, 0])].ravel().tolist() == pytest.approx(
        [13, 0.519 * 2, 0, 16, 0.519 * 4, 1], abs=0.01
    )


@pytest.mark.parametrize(
    ("columns", "problem", "title"),
    [({"r": -1}, "are negative", "All readings"), ({}, "no measured values", "Readings")],
)
def test_a_survey_that_cannot_be_inverted_is_drawn_with_the_reason(columns, problem, title):
    layout = surveys.grid(5, 4, arrays=["wenner"])
    figure = parert.make_survey(layout.electrodes, layout.readings, **columns).figure()
    assert problem in texts(figure)
    assert {"The electrodes in plan", title} <= panels(figure).keys()


def test_ip_gets_a_pseudosection_of_its_own():
    layout = surveys.line(8, arrays=["wenner"])
    survey = parert.make_survey(layout.electrodes, layout.readings, rhoa=50, ip=np.arange(7) + 20)
    assert "Apparent chargeability (mV/V)" in texts(survey.figure())


def test_the_command_names_the_picture_and_tells_a_survey_from_a_result(tmp_path):
    words = "plot", EXAMPLES / "line.csv"
    command(*words, "--max-error", "10%", cwd=tmp_path, ranks=2)
    assert imread(tmp_path / "line.png")[..., :3].std() > 0.1
    assert "--overwrite" in the_message(command(*words, cwd=tmp_path, status=2))
    assert "this is a survey" in the_message(command(*words, "--style", "cells", status=2))
    assert "this is a result" in the_message(command("plot", tmp_path, "--max-k", 9, status=2))
