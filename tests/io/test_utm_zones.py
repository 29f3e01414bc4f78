"""Positions in degrees, where a site lies on the edge of a zone or other positions replace them."""

import numpy as np
import pytest
import rasterio.warp

import parert

SCHEME = parert.make_scheme("wenner", 8)
STEPS = 2e-5 * (np.arange(8) - 3.5)
# Rows of longitude and latitude, and the zone of the first.
CROSSINGS = {
    "meridian": (np.c_[12 + STEPS, np.full(8, 50)], "EPSG:32632"),
    "equator": (np.c_[np.full(8, 32), STEPS], "EPSG:32736"),
    "date line": (np.c_[(STEPS + 360) % 360 - 180, np.full(8, -17)], "EPSG:32760"),
}
ROWS = CROSSINGS["meridian"][0]


def survey_file(path, plan, heading="longitude latitude"):
    lines = ["8", f"# {heading} z", *(f"{x:.9f} {y:.9f} 100" for x, y in plan)]
    lines += ["7", "# a b m n rhoa", *("{} {} {} {} 50".format(*r + 1) for r in SCHEME.readings)]
    path.write_text("\n".join(lines) + "\n")
    return path


def table_file(path, plan, heading="longitude,latitude"):
    path.write_text("\n".join([f"{heading},z", *(f"{x:.9f},{y:.9f},100" for x, y in plan)]))
    return path


def projected(degrees, code):
    return np.transpose(rasterio.warp.transform("EPSG:4326", code, *degrees.T))


def zone_of(survey):
    return survey.crs


@pytest.mark.parametrize("crossing", CROSSINGS)
@pytest.mark.parametrize("source", ["files", "tables"])
def test_a_line_that_is_measured_from_both_ends_stays_one_line(tmp_path, crossing, source):
    (rows, code), ends = CROSSINGS[crossing], {"there": 1, "back": -1}
    files = [survey_file(tmp_path / f"{name}.ohm", rows[::way]) for name, way in ends.items()]
    tables = [table_file(tmp_path / f"{name}.csv", rows[::way]) for name, way in ends.items()]
    survey = parert.read_survey(*files, electrodes=tables if source == "tables" else None)
    assert len(survey.electrodes) == 8
    expected = projected(rows, code)[SCHEME.readings]
    assert survey.electrodes[survey.readings[:7], :2] == pytest.approx(expected, abs=0.01)
    assert zone_of(survey) == code


def test_topography_that_begins_in_the_next_zone_lies_under_the_electrodes(tmp_path):
    surface = table_file(tmp_path / "surface.csv", ROWS[::-1])
    survey = parert.read_survey(survey_file(tmp_path / "s.ohm", ROWS), topography=surface)
    assert survey.topography == pytest.approx(survey.electrodes[::-1], abs=1e-6)


def test_the_zone_is_that_of_the_positions_in_use(tmp_path):
    file = survey_file(tmp_path / "s.ohm", ROWS)
    national = table_file(tmp_path / "grid.csv", projected(ROWS, "EPSG:31468"), "x,y")
    elsewhere = table_file(tmp_path / "gps.csv", ROWS + np.array([8, 0]))
    assert zone_of(parert.read_survey(file, electrodes=file)) == "EPSG:32632"
    assert zone_of(parert.read_survey(file, electrodes=national)) is None
    assert zone_of(parert.read_survey(file, electrodes=elsewhere)) == "EPSG:32634"


@pytest.mark.parametrize(("code", "is_doubted"), [("EPSG:32632", False), ("EPSG:32633", True)])
def test_joined_files_in_different_coordinates_get_a_warning(tmp_path, code, is_doubted):
    beside = projected(ROWS, code) + np.array([0, 30])
    files = survey_file(tmp_path / "a.ohm", ROWS), survey_file(tmp_path / "b.ohm", beside, "x y")
    doubts = [note for note in parert.read_survey(*files).notes if note.startswith("Warning")]
    assert ["same coordinate system" in note for note in doubts] == [True] * is_doubted
