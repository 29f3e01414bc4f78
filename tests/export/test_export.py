"""Exports of a model that is known in every cell, opened by independent readers."""

import meshio
import numpy as np
import pandas as pd
import pytest
import rasterio
import surveys
from commands import ROOT, the_message
from commands import parert as command
from painted import EAST, NORTH, TOP, is_true, painted, truth

import parert


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    """Oblique and rising, in UTM."""
    layout, along = surveys.line(12, arrays=["wenner"]), np.arange(12.0)
    electrodes = np.c_[EAST - 0.6 * along, NORTH + 0.8 * along, TOP + 0.1 * along]
    return painted(layout, electrodes, tmp_path_factory.mktemp("line"))


@pytest.fixture(scope="module")
def volume(tmp_path_factory):
    layout = surveys.grid(7, 5, arrays=["wenner"])
    return painted(
        layout, layout.electrodes + np.array([EAST, NORTH, TOP]), tmp_path_factory.mktemp("volume")
    )


@pytest.mark.parametrize("name", ["line", "volume"])
def test_cells_are_written_in_the_surveys_coordinates_without_the_padding(name, request, tmp_path):
    result = request.getfixturevalue(name)
    for suffix in ("csv", "xyz", "vtu"):
        result.export(tmp_path / f"model.{suffix}")
    table, mesh = pd.read_csv(tmp_path / "model.csv"), meshio.read(tmp_path / "model.vtu")
    assert table.equals(pd.read_csv(tmp_path / "model.xyz"))
    assert list(table)[:4] == ["x", "y", "z", "resistivity"]
    assert table.resistivity.values == pytest.approx(truth(table.x, table.y, table.z), rel=1e-5)
    centres = mesh.points[mesh.cells[0].data].mean(axis=1)
    assert mesh.cell_data["resistivity"][0] == pytest.approx(truth(*centres.T))
    assert centres == pytest.approx(table[["x", "y", "z"]].values, abs=1e-5)
    assert 0 < table.depth.min() < 1.5 < table.depth.max() < 3.1
    assert np.ptp(centres, axis=0).max() < 11 < np.ptp(result.points, axis=0).max() / 3


def nodes_of(path):
    with rasterio.open(path) as file:
        values = file.read(1, masked=True)
        rows, columns = np.nonzero(~values.mask)
        return file.crs, values.compressed(), *map(np.array, file.xy(rows, columns))


@pytest.mark.parametrize("suffix", ["tif", "grd"])
def test_a_line_is_gridded_by_distance_and_elevation(line, suffix, tmp_path):
    line.export(tmp_path / f"section.{suffix}")
    system, values, along, z = nodes_of(tmp_path / f"section.{suffix}")
    assert system is None
    assert is_true(values, EAST - 0.6 * along, NORTH + 0.8 * along, z)
    assert (z - TOP - 0.1 * np.clip(along, 0, 11)).max() == pytest.approx(0, abs=1e-6)
    assert (along.min(), along.max()) == pytest.approx((-1, 12), abs=0.01)


@pytest.mark.parametrize("suffix", ["tif", "grd"])
@pytest.mark.parametrize("cut", [{"depth": 0.8}, {"elevation": TOP - 0.8}])
def test_a_slice_is_a_map_with_its_coordinate_system(volume, suffix, cut, tmp_path):
    volume.export(tmp_path / f"slice.{suffix}", crs="EPSG:32633", spacing=0.2, **cut)
    system, values, x, y = nodes_of(tmp_path / f"slice.{suffix}")
    assert values == pytest.approx(volume.sample(np.c_[x, y, 0 * x + TOP - 0.80002]), rel=1e-5)
    assert is_true(values, x, y, TOP - 0.8)
    assert (
        system or rasterio.CRS.from_wkt((tmp_path / "slice.prj").read_text())
    ).to_epsg() == 32633


def test_a_section_follows_a_crooked_line(volume, tmp_path):
    corners = [(EAST, NORTH), (EAST + 3, NORTH + 4), (EAST + 6, NORTH + 4)]
    for suffix in ("csv", "vtu", "tif"):
        volume.export(tmp_path / f"section.{suffix}", section=corners)
    table, mesh = pd.read_csv(tmp_path / "section.csv"), meshio.read(tmp_path / "section.vtu")
    assert table.x.values - EAST == pytest.approx(
        np.interp(table.distance, [0, 5, 8], [0, 3, 6]), abs=1e-5
    )
    assert (table.distance.max(), table.depth.min()) == (8, 0)
    assert is_true(table.resistivity, table.x, table.y, table.z)
    assert is_true(mesh.point_data["resistivity"], *mesh.points.T)
    assert nodes_of(tmp_path / "section.tif")[1] == pytest.approx(
        table.resistivity.values, rel=1e-5
    )


def test_a_log_goes_down_from_the_surface_and_can_be_blanked(line, tmp_path):
    line.export(tmp_path / "along.csv", log_at=5, blank=True)
    line.export(tmp_path / "map.csv", log_at=(EAST - 3, NORTH + 4))
    blanked, whole = (pd.read_csv(tmp_path / name) for name in ("along.csv", "map.csv"))
    assert whole[["x", "y", "z", "depth"]].values[0] == pytest.approx(
        [EAST - 3, NORTH + 4, TOP + 0.5, 0], abs=1e-5
    )
    assert is_true(whole.resistivity, whole.x, whole.y, whole.z)
    assert blanked.resistivity.isna().equals(whole.support < 0.5)
    assert 0 < blanked.resistivity.count() < len(whole)


def test_latitudes_and_longitudes_bring_their_zone(tmp_path):
    layout = surveys.line(8, arrays=["wenner"])
    parert.write_survey(
        parert.make_survey(layout.electrodes, layout.readings, rhoa=np.full(7, 50.0)),
        tmp_path / "s.ohm",
    )
    rows = (f"{-33.9 - 1e-5 * number},18.4,20" for number in range(8))
    (tmp_path / "gps.csv").write_text("\n".join(["latitude,longitude,elevation", *rows]))
    survey = parert.read_survey(tmp_path / "s.ohm", electrodes=tmp_path / "gps.csv")
    result = parert.invert(survey, error="20%", quiet=True)
    result.export(tmp_path / "model.csv")
    assert rasterio.CRS.from_wkt((tmp_path / "model.prj").read_text()).to_epsg() == 32734
    result.export(tmp_path / "named.csv", crs="+proj=utm +zone=34 +south +ellps=GRS80")
    assert "GRS" in (tmp_path / "named.prj").read_text()
    # The next zone, and a projection of the other side of the globe.
    for other in ("EPSG:32735", "+proj=ortho +lat_0=34 +lon_0=-160"):
        with pytest.raises(parert.InputError, match=r"wrong place: .* in EPSG:32734"):
            result.export(tmp_path / "other.csv", crs=other)
    assert not list(tmp_path.glob("other.*"))


@pytest.mark.parametrize(
    ("name", "file", "options", "message"),
    [
        ("line", "m.shp", {}, "must end in one of"),
        ("line", "m.csv", {"depth": 1}, "--depth is for a volume"),
        ("line", "m.tif", {"crs": "EPSG:32633"}, "no x and y"),
        ("line", "m.tif", {"log_at": 3}, "a log is no grid"),
        ("line", "m.tif", {"show": "ratio"}, "has no ratio"),
        ("line", "m.csv", {"crs": "EPSG:4326"}, "not in metres"),
        ("line", "m.csv", {"crs": "UTM"}, "no coordinate system"),
        ("line", "m.grd", {"spacing": 1e-4}, "larger --spacing"),
        ("volume", "m.tif", {}, "needs --depth, --elevation or --section"),
        ("volume", "m.csv", {"section": "0:0,5:5"}, "misses the imaged ground.* x = 512340 to"),
        ("volume", "m.csv", {"depth": 1, "elevation": 0}, "one cut"),
        ("volume", "m.tif", {"depth": 1.9, "blank": True}, "support nothing"),
    ],
)
def test_what_cannot_be_written_is_refused(name, file, options, message, request, tmp_path):
    with pytest.raises(parert.InputError, match=message):
        request.getfixturevalue(name).export(tmp_path / file, **options)
    assert not list(tmp_path.iterdir())


def test_the_command_writes_flat_ground_as_text_and_keeps_an_earlier_file(tmp_path):
    flat = parert.read_survey(ROOT / "tests/io/faults/flat.csv")
    parert.invert(flat, tmp_path / "out", no_pictures=True, quiet=True)
    words = tmp_path / "out", "-o", tmp_path / "m.xyz"
    command("plot", *words)
    assert pd.read_csv(tmp_path / "m.xyz").resistivity.values == pytest.approx(100, rel=0.01)
    assert "add --overwrite" in the_message(command("export", *words, status=2))
    refused = the_message(command("export", tmp_path, *words[1:], status=2))
    assert f"holds no result.h5; give one of the folders in it, such as {words[0]}" in refused
