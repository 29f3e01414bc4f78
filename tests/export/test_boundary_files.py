"""The files of one boundary, read back as other programs would."""

import json

import numpy as np
import pytest
import rasterio

import parert

EAST, NORTH, TOP = 500_000, 5_600_000, 120


def on_the_map(scheme, ground):
    survey = parert.simulate(scheme, ground, noise="1%", quiet=True)
    electrodes = survey.electrodes + np.array([EAST, NORTH, TOP])
    return parert.make_survey(electrodes, survey.readings, r=survey.resistances, err=0.01)


@pytest.fixture(scope="module")
def section():
    scheme = parert.make_scheme(["dipole-dipole", "wenner"], 20)
    return parert.invert(on_the_map(scheme, parert.Ground.layered([30, 400], [1.5])), quiet=True)


def table(result, folder):
    result.export(folder / "boundary.csv", boundary=1)
    return np.genfromtxt(folder / "boundary.csv", delimiter=",", names=True)


def test_a_table_has_the_horizon_in_the_surveys_coordinates(section, tmp_path):
    rows = table(section, tmp_path)
    assert rows.dtype.names == ("x", "y", "z", "depth", "deviation")
    assert (rows["x"].min(), rows["x"].max()) == pytest.approx((EAST, EAST + 19), abs=1e-3)
    assert rows["y"] == pytest.approx(NORTH, abs=1e-3)
    assert rows["z"] + rows["depth"] == pytest.approx(TOP, abs=1e-3)
    assert rows["depth"] == pytest.approx(1.5, abs=0.2)


def test_the_lines_have_the_points_of_the_table(section, tmp_path):
    rows = table(section, tmp_path)
    points = np.c_[rows["x"], rows["y"], rows["z"]]
    section.export(tmp_path / "line.dxf", boundary=1)
    pairs = np.array((tmp_path / "line.dxf").read_text().split()).reshape(-1, 2)
    vertices = pairs[np.isin(pairs[:, 0], ["10", "20", "30"]), 1].astype(float).reshape(-1, 3)[1:]
    assert vertices == pytest.approx(points, abs=1e-5)

    def line(**flags):
        section.export(tmp_path / "line.geojson", boundary=1, **flags)
        (feature,) = json.loads((tmp_path / "line.geojson").read_text())["features"]
        assert feature["properties"]["deviation"] == pytest.approx(rows["deviation"])
        return np.array(feature["geometry"]["coordinates"])

    assert line() == pytest.approx(points, abs=1e-5)
    # The false easting of zone 33 is the meridian of 15 degrees.
    assert line(crs="EPSG:32633")[0, :2] == pytest.approx([15, 50.552], abs=1e-3)


@pytest.mark.parametrize(
    ("name", "flags", "cause"),
    [
        ("b.csv", {"boundary": 2}, "this model has only 1"),
        ("b.tif", {"boundary": 1}, "a horizon in a section must end in"),
        ("b.csv", {"boundary": 1, "show": "deviation"}, "--show is for"),
        ("b.csv", {"boundary": 1, "log_at": 3}, "--boundary"),
        ("b.dxf", {}, "--boundary"),
    ],
)
def test_a_file_that_cannot_be_made_is_refused(section, tmp_path, name, flags, cause):
    with pytest.raises(parert.InputError, match=cause):
        section.export(tmp_path / name, **flags)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_the_horizon_of_a_volume_is_a_map_of_its_depth(tmp_path):
    rock = parert.Layer(500, depth=(1.1, np.inf), dip=5, x=4.5)
    scheme = parert.make_scheme("dipole-dipole", (10, 6))
    result = parert.invert(on_the_map(scheme, parert.Ground(40, [rock])), quiet=True)
    grids = {}
    for shown in ("depth", "elevation", "deviation"):
        result.export(tmp_path / "map.tif", boundary=1, show=shown, crs="EPSG:32633")
        with rasterio.open(tmp_path / "map.tif") as raster:
            assert raster.crs.to_epsg() == 32633
            places = [(EAST + x, NORTH + 2) for x in (2, 4.5, 7)]
            grids[shown] = np.ravel(list(raster.sample(places)))
    truth = 1.1 + np.tan(np.radians(5)) * np.array([-2.5, 0, 2.5])
    assert grids["depth"] == pytest.approx(truth, abs=0.15)
    assert grids["depth"] + grids["elevation"] == pytest.approx(TOP, abs=1e-3)
    assert ((grids["deviation"] > 0) & (grids["deviation"] < 0.3)).all()
