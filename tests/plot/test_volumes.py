"""Sections, maps and the report's sliders, on volumes that are known in every cell."""

import json
from html import unescape

import numpy as np
import pytest
import surveys
from browser import in_browser
from matplotlib import colormaps
from painted import EAST, NORTH, TOP, is_true, painted, truth

import parert
from parert.options.plot import PlotOptions
from parert.plot.figures import stored_picture
from parert.plot.raster import pixel_centres

ORIGIN = np.array([EAST, NORTH, TOP])


@pytest.fixture(scope="module")
def volume(tmp_path_factory):
    layout = surveys.grid(7, 5, arrays=["wenner"])
    return painted(layout, layout.electrodes + ORIGIN, tmp_path_factory.mktemp("volume"))


def picture(result, **options):
    return stored_picture(result._stored, PlotOptions(**options))


def pixels(panel):
    """Return the values, and the two coordinates of each."""
    across, up = np.meshgrid(*pixel_centres(panel.extent, panel.image.shape))
    known = np.isfinite(panel.image)
    return panel.image[known], across[known], up[known]


def runs_along(panel, corners):
    """Tell whether a section shows the truth under a polyline."""
    values, along, z = pixels(panel)
    reached = np.r_[0, np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1))]
    x, y = (np.interp(along - panel.extent[0], reached, axis) for axis in np.transpose(corners))
    return is_true(values, x, y, z)


def test_maps_lie_at_round_depths_and_mark_where_the_sections_run(volume):
    shown = picture(volume)
    depths = [float(panel.title.split()[0]) for panel in shown.maps]
    assert depths == [0.1, 0.4, 0.8, 1]
    for depth, panel in zip(depths, shown.maps, strict=True):
        assert is_true(*pixels(panel), TOP - depth)
    traces = shown.maps[0].traces
    assert [panel.title[0] for panel in shown.sections] == list(traces) == ["A", "B"]
    assert all(map(runs_along, shown.sections, traces.values()))


def test_a_smooth_picture_has_no_outlines_of_cells_and_is_nearer_the_truth(volume):
    def misses(style):
        panel = picture(volume, style=style, depths=[1]).maps[0]
        values, x, y = pixels(panel)
        return np.abs(np.diff(np.log(panel.image))).max(), np.log(values / truth(x, y, TOP - 1))

    (jump, missed), (jump_of_cells, missed_by_cells) = misses("smooth"), misses("cells")
    assert jump < jump_of_cells / 10
    assert missed.std() < 0.7 * missed_by_cells.std()
    values, x, y = pixels(picture(volume, style="cells", depths=[1]).maps[0])
    in_cells = volume.sample(np.c_[x, y, 0 * x + TOP - 1][::50])
    assert np.mean(np.isclose(values[::50], in_cells, rtol=1e-5)) > 0.999


def test_contours_have_one_colour_between_round_values(volume):
    *panels, bar = volume.figure(style="contours", no_fade=True, limits=(30, 100)).axes
    colours = np.unique(panels[-1].images[0].get_array().reshape(-1, 4), axis=0)
    assert list(bar.get_yticks()) == list(range(30, 101, 5))
    assert 5 < len(colours) <= len(bar.get_yticks()) + 1


def test_a_section_follows_the_users_corners(volume):
    corners = [(EAST, NORTH), (EAST + 3, NORTH + 4), (EAST + 6, NORTH + 4)]
    shown = picture(volume, section=corners)
    assert shown.sections[0].extent[:2] == pytest.approx((0, 8))
    assert runs_along(shown.sections[0], corners)
    assert shown.maps[0].traces["A"] == pytest.approx(np.array(corners))
    with pytest.raises(parert.InputError, match="beside the model, whose extent is 512339,"):
        volume.figure(section="0:0,5:5")


def test_a_crooked_line_gets_a_section_along_it_and_is_exported_so(tmp_path):
    layout, steps = surveys.line(12, arrays=["wenner"]), np.arange(12.0)
    electrodes = ORIGIN + np.c_[np.minimum(steps, 6), np.maximum(steps - 6, 0), 0 * steps]
    result = painted(layout, electrodes, tmp_path)
    (section,) = picture(result).sections
    assert result.summary["dimension"] == 3
    assert section.electrodes[:, 0] == pytest.approx(steps)
    assert runs_along(section, electrodes[[0, 6, 11], :2])
    result.export(tmp_path / "section.grd")
    assert (tmp_path / "section.grd").read_text().splitlines()[2] == "0 11"


def test_the_sections_of_an_oblique_grid_run_along_its_lines(tmp_path):
    layout = surveys.grid(5, 4, arrays=["wenner"])
    turned = layout.electrodes @ np.array([[0.8, 0.6, 0], [-0.6, 0.8, 0], [0, 0, 1]])
    shown = picture(painted(layout, ORIGIN + turned, tmp_path))
    first, second = (np.diff(corners, axis=0)[0] for corners in shown.maps[0].traces.values())
    assert np.r_[first, second] == pytest.approx([6 * 0.8, 6 * 0.6, -5 * 0.6, 5 * 0.8])
    assert all(map(runs_along, shown.sections, shown.maps[0].traces.values()))


def test_a_log_is_drawn_where_it_is_and_the_sections_pass_through_it(volume):
    log = np.array([[EAST + 1, NORTH + 3, TOP - depth, 10 * depth] for depth in (0.3, 1, 1.5)])
    shown = picture(volume, borehole_log=log, depths=[1])
    assert shown.sections[0].logs == pytest.approx(log[:, [0, 2, 3]])
    assert shown.sections[1].logs == pytest.approx(log[:, [1, 2, 3]])
    assert shown.maps[0].logs[-1] == pytest.approx(log[1, [0, 1, 3]])
    with pytest.raises(parert.InputError, match="no sample lies within the picture"):
        volume.figure(borehole_log=log * [1, 1, 0, 1])


MOVE_THE_SLIDERS = """
  const move = (name, value) => {
    const slider = page.querySelector(`[name=${name}]`);
    slider.value = value;
    slider.dispatchEvent(new Event('input', {bubbles: true}));
    return slider.nextElementSibling.value;
  };
  const colour = (name, x, y) =>
    [...page.querySelector(name).getContext('2d').getImageData(x, y, 1, 1).data];
  const look = () => ({map: colour('.map', 400, 130), section: colour('.along-x', 400, 60)});
  return [[2, 4], [12, 30]].map(([depth, y]) =>
    ({depth: move('depth', depth), y: move('y', y), ...look()}));
"""


def test_the_sliders_of_the_report_move_the_slice_and_the_section(chromium, volume, tmp_path):
    volume.plot(tmp_path / "volume.html")
    seen = in_browser(chromium, tmp_path / "volume.html", tmp_path, MOVE_THE_SLIDERS)
    page = (tmp_path / "volume.html").read_text()
    grid = json.loads(unescape(page.split('data-grid="')[1].split('"')[0]))
    palette = colormaps["viridis"](np.linspace(0, 1, 256), bytes=True)[:, :3].astype(int)
    low, high = picture(volume).scale.limits

    def value_of(colour):
        return low * (high / low) ** (np.abs(palette - colour[:3]).sum(axis=1).argmin() / 255)

    # The canvases have margins of 130 and 20 pixels, and 840 pixels for the 8 m along x.
    x, ranges = EAST - 1 + 270 / 105, grid["ranges"]
    assert [one["depth"] for one in seen] == ["0.2 m", "1.2 m"]
    for one in seen:
        depth, y = float(one["depth"].split()[0]), float(one["y"].split()[2])
        on_map = truth(x, ranges["y"][1] - 110 / 105, TOP - depth)
        assert value_of(one["map"]) == pytest.approx(on_map, rel=0.05)
        in_section = truth(x, y, ranges["z"][1] - 40 / 105)
        assert value_of(one["section"]) == pytest.approx(in_section, rel=0.05)
    assert seen[0]["map"] != seen[1]["map"]
    assert seen[0]["section"] != seen[1]["section"]
