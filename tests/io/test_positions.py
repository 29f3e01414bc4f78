"""Positions from a few points, positions that do not suit the readings, and their system."""

import json

import numpy as np
import pytest
import samples

import parert
from parert import InputError

FAULTS = samples.FAULTS / "reading"
FLAT = FAULTS / "flat20.ohm"
X = 2.0 * np.arange(20)
START, DIRECTION = np.array([424_000, 5_206_000]), np.array([0.8, 0.6])
ON_MAP = START + np.outer(X, DIRECTION)
HILL = 100 + 3 * np.sin(X / 10)


def table(folder, heading, rows, name="gps.csv"):
    np.savetxt(folder / name, rows, "%.10g", ",", header=heading, comments="")
    return folder / name


def warnings(survey):
    return [note for note in parert.describe(survey)["notes"] if note.startswith("Warning")]


def with_hill(folder, as_points):
    flat = parert.read_survey(FLAT)
    electrodes, more = (flat.electrodes, {"topography": np.c_[X, HILL]})
    if not as_points:
        electrodes, more = np.c_[X, HILL], {}
    made = parert.make_survey(electrodes, flat.readings, r=flat.resistances, **more)
    parert.write_survey(made, folder / "hill.ohm", quiet=True)
    return folder / "hill.ohm"


def test_electrodes_are_laid_between_points_with_nominal_positions():
    survey = parert.read_survey(FLAT, electrodes=FAULTS / "utm-nominal.csv")
    assert survey.electrodes[:, :2] == pytest.approx(ON_MAP, abs=0.01)
    assert survey.electrodes[[0, 3, 4, 19], 2] == pytest.approx([500, 501.92, 502.44, 499.9])
    assert not warnings(survey)


def test_electrodes_are_laid_along_a_track():
    survey = parert.read_survey(FLAT, electrodes=FAULTS / "track.csv")
    steps = np.linalg.norm(np.diff(survey.electrodes[:, :2], axis=0), axis=1)
    assert steps == pytest.approx(2, rel=0.01)
    assert survey.electrodes[[0, 3, 19], 2] == pytest.approx([500, 501.92, 499.9], abs=0.02)
    assert survey.crs == "EPSG:32632"


def test_on_a_slope_a_flat_file_measures_along_the_ground(tmp_path):
    ends = [[*START, 0], [*(START + 30.4 * DIRECTION), 22.8]]
    survey = parert.read_survey(FLAT, electrodes=table(tmp_path, "easting,northing,z", ends))
    assert np.linalg.norm(np.diff(survey.electrodes, axis=0), axis=1) == pytest.approx(2)


def test_labels_say_which_electrodes_were_surveyed(tmp_path):
    rows = np.c_[np.arange(1, 21), ON_MAP + np.outer(X > 10, [0, 0.1]), HILL][[19, 0, 5, 6]]
    survey = parert.read_survey(FLAT, electrodes=table(tmp_path, "electrode,x,y,z", rows))
    assert survey.electrodes[[19, 0, 5, 6]] == pytest.approx(rows[:, 1:])


@pytest.mark.parametrize("rows", [[0, 19], slice(None)], ids=["ends", "all"])
@pytest.mark.parametrize("source", ["electrodes", "points", "flag"])
def test_gps_without_heights_keeps_the_lines_own_relief(tmp_path, rows, source):
    flags = {"electrodes": table(tmp_path, "easting,northing", ON_MAP[rows])}
    path = FLAT if source == "flag" else with_hill(tmp_path, source == "points")
    if source == "flag":
        flags["topography"] = table(tmp_path, "x,z", np.c_[X, HILL], "levels.csv")
    survey = parert.read_survey(path, **flags)
    assert survey.electrodes == pytest.approx(np.c_[ON_MAP, HILL], abs=1e-3, rel=0)
    assert parert.describe(survey)["relief_m"] == pytest.approx(np.ptp(HILL), abs=1e-3)
    assert not warnings(survey)


def test_heights_at_the_ends_raise_the_lines_own_relief(tmp_path):
    gps = table(tmp_path, "easting,northing,z", np.c_[ON_MAP, HILL + 400][[0, 19]])
    survey = parert.read_survey(with_hill(tmp_path, False), electrodes=gps)
    assert survey.electrodes[:, 2] == pytest.approx(HILL + 400)


@pytest.mark.parametrize(
    ("heading", "rows", "cause"),
    [
        ("x,y,z", np.c_[3 * ON_MAP, HILL][[0, 19]], "a track of 114 m, but .* is 38 m long"),
        ("x,y,z", np.c_[ON_MAP, HILL][:19], "the table has 19 electrodes, but the survey has 20"),
        ("nominal,x,y,z", np.c_[X, ON_MAP, HILL][[0, 5]], "nominal position 38"),
    ],
)
def test_points_that_are_not_of_this_line_are_refused(tmp_path, heading, rows, cause):
    with pytest.raises(InputError, match=cause):
        parert.read_survey(FLAT, electrodes=table(tmp_path, heading, rows))


def test_the_table_of_a_longer_line_is_doubted(tmp_path):
    gps = table(tmp_path, "x,y,z", np.c_[START + np.outer(3 * X, DIRECTION), 0 * X + 100])
    (doubt,) = warnings(parert.read_survey(FLAT, electrodes=gps))
    assert "3 times as long" in doubt


@pytest.mark.parametrize("electrodes", [None, FAULTS / "boxes-positions.csv"])
def test_many_negative_readings_point_to_the_positions(electrodes):
    facts = parert.describe(parert.read_survey(FAULTS / "boxes.csv", electrodes=electrodes))
    assert any(n.startswith("Warning") and "positions" in n for n in facts["notes"])
    assert not any("mostly noise" in note for note in facts["notes"])


def test_a_copy_among_joined_files_is_named(tmp_path):
    (tmp_path / "copy.ohm").write_bytes(FLAT.read_bytes())
    (doubt,) = warnings(parert.read_survey(FLAT, tmp_path / "copy.ohm"))
    assert "1 (flat20.ohm) and 2 (copy.ohm) have exactly the same values" in doubt


def test_each_file_takes_one_string_of_a_table():
    files = (FAULTS / f"strings-line{number}.dat" for number in (1, 2))
    survey = parert.read_survey(*files, electrodes=FAULTS / "strings-electrodes.csv")
    assert survey.electrodes[survey.readings[[0, 18], 0], 1].tolist() == [2, 4]
    facts = parert.describe(survey)
    assert (facts["electrodes"], facts["dimension"]) == (24, 3)


def test_r2_writes_the_elevations_of_a_section_second(tmp_path):
    np.savetxt(tmp_path / "electrodes.dat", np.c_[X / 2, HILL, 0 * X][:12])
    path, flags = FAULTS / "strings-line1.dat", {"electrodes": tmp_path / "electrodes.dat"}
    assert parert.read_survey(path, **flags).electrodes[:, 2] == pytest.approx(HILL[:12])
    plan = parert.read_survey(path, columns="1=x,2=y,3=z", **flags)
    assert plan.electrodes[:, 1] == pytest.approx(HILL[:12])


def test_the_coordinate_system_goes_from_the_file_into_copies_and_results(tmp_path):
    path = FAULTS / "global_degrees.dat"
    assert parert.read_survey(path).crs is None
    parert.write_survey(parert.read_survey(path, electrodes=path), tmp_path / "a.ohm", quiet=True)
    survey = parert.read_survey(tmp_path / "a.ohm")
    result = parert.invert(survey, tmp_path, quiet=True, no_pictures=True, error="1%", cell_size=1)
    assert survey.crs == result.crs == "EPSG:32633"
    with pytest.raises(InputError, match="would put the model in the wrong place"):
        result.export(tmp_path / "a.csv", crs="EPSG:32632")

    earlier = {key: value for key, value in result.summary.items() if key != "crs"}
    note = "Latitudes and longitudes are taken as WGS 84, and turned into UTM zone 19K"
    (tmp_path / "summary.json").write_text(json.dumps(earlier | {"notes": [note]}))
    assert parert.read_result(tmp_path).crs == "EPSG:32719"


def test_a_log_beside_the_line_is_drawn_and_exported_with_its_offset(tmp_path, caplog):
    result = parert.invert(parert.read_survey(FLAT), quiet=True, error="1%", cell_size=1)
    result.figure(borehole_log=[(14, 71, -2, 20), (14, 71, -4, 100)])
    result.export(tmp_path / "log.csv", log_at=(14, 71))
    assert caplog.text.count("71 m off the line") == 2
