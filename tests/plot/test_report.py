"""report.html in a browser, and ``parert plot``."""

import json
import re
import shlex
import shutil
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
from browser import in_browser
from commands import DEMO, SHORT, model, parert, summary, the_message
from matplotlib.image import imread

from meshes import TO_TARGET
from parert import InputError, invert, make_survey, read_result, read_survey
from parert.ert.data.fit import Fit
from parert.ert.geometry.coordinates import Frame
from parert.ert.geometry.site_summary import SiteSummary
from parert.ert.posterior.appraisal import LEAST_SUPPORT
from parert.io import stored
from parert.mesh.topography import Topography
from parert.options.plot import PlotOptions
from parert.plot.figures import stored_picture
from parert.plot.pseudosection import pseudosection_figure

NAME = "<script>a&amp;\"'$x^$ `id` ü.ohm"
PROBE = """return {
    title: page.querySelector('h1').textContent,
    headings: [...page.querySelectorAll('h2')].map(heading => heading.textContent),
    widths: [...page.images].map(image => image.naturalWidth),
    text: page.body.textContent,
    command: page.querySelector('pre').textContent,
    foreign: page.querySelectorAll('script, link, [href], [src]:not([src^=data])').length,
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
}"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    place = tmp_path_factory.mktemp("report")
    shutil.copy(SHORT, place / NAME)
    parert("invert", place / NAME, "-o", place / "out", "--bounds", "5,", ranks=2)
    return place / "out"


def test_the_report_opens_alone_and_its_command_repeats_the_run(chromium, folder, tmp_path):
    seen = in_browser(chromium, folder / "report.html", tmp_path, PROBE)
    assert seen["title"] == NAME
    assert ", ".join(seen["headings"]) == (
        "Summary, Model, How far to believe it, Location, Fit to the data, Data quality, "
        "Solver details, Settings"
    )
    assert len(seen["widths"]) == 5
    assert min(seen["widths"]) > 1000
    assert seen["foreign"] == seen["overflow"] == 0
    assert folder.parent.name not in seen["text"]
    shutil.copy(SHORT, tmp_path / NAME)
    parert(*shlex.split(seen["command"])[1:], "--no-pictures", ranks=2, cwd=tmp_path)
    assert model(tmp_path / "out") == pytest.approx(model(folder), abs=1e-6)
    assert not (tmp_path / "out" / "report.html").exists()


def test_the_misfit_in_percent_is_that_of_the_stored_readings(folder):
    result = read_result(folder)
    is_outlier = np.isin(result.rows + 1, result.summary["noise"]["outliers"])
    misses = 100 * np.log(result.predicted / result.observed)[~is_outlier]
    rms = np.sqrt(np.mean(misses**2))
    assert result.summary["misfit_percent"]["rms"] == pytest.approx(rms)
    assert f"{rms:.2g}% RMS" in (folder / "report.html").read_text()


@pytest.mark.parametrize(("share", "told"), [(0, ""), (0.3, "30% of readings that are outliers")])
def test_the_title_of_a_picture_names_many_outliers_beside_its_misfit(folder, share, told):
    result = read_result(folder)
    result.summary["noise"]["outliers"] = list(range(round(share * len(result.rows))))
    assert result.figure().texts[0].get_text().partition(" without the ")[2] == told


def test_reciprocals_and_logs_are_stored_and_reported(tmp_path):
    pairs = np.array([(a, a + 3, a + 1, a + 2) for a in range(5)])
    readings, rhoa = np.vstack([pairs, pairs[:2, [2, 3, 0, 1]]]), [*[100] * 5, 102, 110]
    survey = make_survey(np.c_[10 + np.arange(8), np.zeros(8)], readings, rhoa=rhoa)
    log = [[12, -0.2, 90], [12, -0.6, 80]]
    invert(survey, tmp_path, borehole_log=log, max_steps=1, quiet=True)
    result = stored.read_result(tmp_path / "result.h5")
    assert result.fit.reciprocal_errors == pytest.approx(
        [2 / 101, 10 / 105, *[np.nan] * 3], nan_ok=True
    )
    assert stored_picture(result, PlotOptions()).sections[0].logs == pytest.approx(np.array(log))
    page = (tmp_path / "report.html").read_text()
    assert "The reciprocal errors" in page
    assert "squares are borehole logs" in page


def test_plot_draws_from_the_files_what_the_run_drew(folder, tmp_path):
    parert("plot", folder, "-o", tmp_path / "again.png", ranks=2)
    again, drawn = imread(tmp_path / "again.png"), imread(folder / "model.png")
    assert np.abs(again - drawn).mean() < 1e-4
    refused = parert("plot", folder, "-o", tmp_path / "again.png", status=2)
    assert "--overwrite" in the_message(refused)


def test_the_report_says_what_the_data_chose_and_what_to_doubt(folder, tmp_path):
    result = read_result(folder)
    result.summary["noise"] |= {"level": 0.042, "outliers": [7, 9], "bad_electrodes": [3]}
    result.summary["warnings"] = ["A <doubt>."]
    result.summary["smoothness"]["vertical_weight"] = 0.6
    result.plot(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    for text in ("4.2% in the median", "count little: 7, 9", "electrode(s) 3", "A &lt;doubt&gt;."):
        assert text in page
    assert "<td>vertical-weight</td><td>1, which the data changed to 0.6</td>" in page


def test_the_picture_fades_under_the_depth_of_investigation(tmp_path):
    # With one smoothness everywhere, the support falls steadily with the depth.
    invert(read_survey(DEMO), tmp_path, quiet=True, no_pictures=True, **TO_TARGET)
    result = stored.read_result(tmp_path / "result.h5")
    assert result.fields["support"].max() > LEAST_SUPPORT > result.fields["support"].min()
    panel = stored_picture(result, PlotOptions()).sections[0]
    heights = np.linspace(*panel.extent[2:], len(panel.image))
    assert panel.extent[2] < np.nanmin(panel.investigated[:, 1])
    x, line = panel.investigated[len(panel.investigated) // 4]
    column = int(np.interp(x, panel.extent[:2], [0, panel.image.shape[1]]))
    assert np.nanmin(panel.opacity[heights > line + 4, column]) == 1
    assert np.nanmax(panel.opacity[heights < line - 4, column]) < 0.9
    assert stored_picture(result, PlotOptions(no_fade=True)).sections[0].opacity is None


@pytest.mark.parametrize("show", ["resistivity", "coverage", "uncertainty", "deviation", "support"])
def test_every_quantity_is_drawn_with_units_on_its_axes(folder, show):
    section, bar = read_result(folder).figure(show=show).axes
    assert section.get_xlabel().endswith("(m)")
    assert section.get_ylabel().endswith("(m)")
    assert show in bar.get_ylabel().lower()


@pytest.mark.parametrize("in_holes", [False, True])
def test_readings_under_water_look_down_and_those_in_boreholes_do_not(in_holes):
    positions = np.c_[np.arange(8.0), np.full(8, -3.0)]
    if in_holes:
        positions = np.c_[np.arange(8) // 4 * 2.0, -1.5 - np.arange(8) % 4]
    electrodes, readings = np.insert(positions, 1, 0, axis=1), np.array([[0, 7, 3, 4]])
    frame = Frame(np.zeros(3), np.array([[1.0, 0, 0], [0, 0, 1]]))
    scene = SiteSummary(frame, positions, Topography(np.array([[0.0, 0], [9, 0]])), 1, 7)
    fit = Fit(electrodes, np.zeros(1), readings, *np.ones((4, 1)))
    depth = pseudosection_figure(scene, fit).axes[0].collections[0].get_offsets()[0, 1]
    assert depth == pytest.approx(3) if in_holes else depth > 4


def test_other_kinds_of_file_are_written(folder, tmp_path):
    result = read_result(folder)
    for name in ("a.svg", "a.pdf", "a.html"):
        result.plot(tmp_path / name)
    assert ElementTree.parse(tmp_path / "a.svg").getroot().tag.endswith("svg")
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")
    pages = (path.read_text() for path in (tmp_path / "a.html", folder / "report.html"))
    assert len({re.sub('base64,[^"]*', "", page) for page in pages}) == 1


@pytest.mark.parametrize(
    ("name", "flags", "message"),
    [
        ("a.jpg", {}, "must end in"),
        ("a.png", {"show": "ratio"}, "has no ratio"),
        ("a.png", {"depths": [1]}, "this is a section"),
        ("a.png", {"limits": (9, 1)}, "rising"),
        ("a.html", {"show": "coverage"}, "its own figures"),
    ],
)
def test_a_picture_that_cannot_be_drawn_is_refused(folder, tmp_path, name, flags, message):
    with pytest.raises(InputError, match=message):
        read_result(folder).plot(tmp_path / name, **flags)
    assert not list(tmp_path.iterdir())


def test_a_result_without_the_optional_parts_is_drawn(folder, tmp_path):
    shutil.copy(folder / "result.h5", tmp_path)
    with h5py.File(tmp_path / "result.h5", "a") as file:
        for name in ("scene", "appraisal", "mesh/boundary", "mesh/regions"):
            del file[name]
    optional = ("appraisal", "command", "outliers", "merged", "error_model", "notes")
    lean = {key: value for key, value in summary(folder).items() if key not in optional}
    (tmp_path / "summary.json").write_text(json.dumps(lean))
    read_result(tmp_path).plot(tmp_path / "report.html")
    assert "no appraisal" in (tmp_path / "report.html").read_text()
