"""Files that were once misread in silence, or refused though they are sound."""

import re

import gmsh
import h5py
import numpy as np
import pytest
from commands import DEMO
from mpi4py import MPI
from samples import FAULTS

import parert
from parert import InputError
from parert.cli.commands import COMMANDS
from parert.cli.parser import parse_words
from parert.mesh.session import gmsh_session


@pytest.fixture(autouse=True)
def among_the_files(monkeypatch):
    monkeypatch.chdir(FAULTS)


def run(*words):
    arguments = parse_words(list(map(str, words)))
    COMMANDS[arguments.command](arguments, MPI.COMM_SELF)


def warnings_of(survey, **options):
    notes = parert.describe(survey, **options)["notes"]
    return "\n".join(note for note in notes if note.startswith("Warning: "))


def model_of(survey, **options):
    options = {"error": 0.03, "target_chi2": 1} | options
    return parert.invert(survey, quiet=True, **options).resistivity


@pytest.mark.parametrize(
    ("name", "reading", "electrodes", "readings", "remote"),
    [
        ("zero-based.csv", {"electrodes": "ten-electrodes.csv", "count_from": 0}, 10, 25, 0),
        ("pole-dipole-b-zero.csv", {"remote": 1}, 10, 21, 21),
        ("pole-dipole-b-zero.csv", {"remote": "b"}, 10, 21, 21),
        ("pole-dipole-b-empty.csv", {}, 10, 21, 21),
        ("wenner-listed-amnb.ohm", {"order": "amnb"}, 10, 12, 0),
        ("prosys-dipole.dat", {}, 10, 13, 0),
        ("depth-heading-level.ohm", {}, 10, 12, 0),
        ("depth-heading-level.ohm", {"surface": 0}, 10, 12, 0),
        ("depth-heading-level.ohm", {"surface": 50}, 10, 12, 0),
        ("depth-heading-boreholes.ohm", {"surface": 0}, 10, 16, 0),
        ("comment-on-first-row.ohm", {}, 4, 2, 0),
        ("error-in-ohm.ohm", {}, 10, 12, 0),
        ("res3dinv-point-electrodes.dat", {}, 21, 15, 0),
        ("sounding.csv", {}, 18, 8, 0),
    ],
)
def test_the_ground_is_100_ohm_m(name, reading, electrodes, readings, remote):
    survey = parert.read_survey(name, **reading)
    facts = parert.describe(survey)
    assert (facts["electrodes_used"], facts["quality"]["used"]) == (electrodes, readings)
    assert facts["with_remote_electrode"] == remote
    assert survey.apparent_resistivities == pytest.approx(100, rel=1e-4)
    assert bool(warnings_of(survey)) == (name in ("prosys-dipole.dat", "sounding.csv"))


@pytest.mark.parametrize(
    ("names", "options", "message"),
    [
        (["pole-dipole-b-zero.csv"], {}, "B never moves.*--remote 1"),
        (["parallel-a.ohm", "parallel-b.ohm"], {}, "disagree.*factor of 3.*different lines"),
        (["wenner-listed-amnb.ohm"], {}, "order A M N B.*--order amnb"),
        (["tapered-bucket.ohm"], {"closed": "cylinder:0,0.3"}, "16 electrodes are 2 to 4 cm off"),
        (["ves.ohm"], {}, "one sounding gives no section"),
    ],
)
def test_what_makes_no_sense_is_a_warning(names, options, message):
    assert re.search(message, warnings_of(parert.read_survey(*names), **options))


@pytest.mark.parametrize(
    ("name", "reading", "message"),
    [
        (
            "zero-based.csv",
            {"electrodes": "ten-electrodes.csv"},
            "^zero-based.csv: .*--count-from 0",
        ),
        ("l48.ohm", {"electrodes": "degrees-as-xy.csv"}, "^degrees-as-xy.csv: .*Are these degrees"),
        ("water-block.dat", {}, "^water-block.dat, line 29: .*level 0 --water-resistivity 25$"),
        ("cliff85.ohm", {}, "^cliff85.ohm: .*steep ground.*--topography"),
        (
            "cliff.ohm",
            {"topography": "cliff.topo"},
            "^cliff.ohm: .*vertical faces.*cannot be meshed",
        ),
        ("prosys-dipole.dat", {"order": "abmn"}, "^prosys-dipole.dat: 100%.*--order bamn"),
    ],
)
def test_what_would_give_a_wrong_model_is_refused(name, reading, message):
    with pytest.raises(InputError, match=message):
        model_of(parert.read_survey(name, **reading))


def test_the_flags_of_water_settle_its_block():
    model = model_of(parert.read_survey("water-block.dat"), water_level=0, water_resistivity=25)
    assert model == pytest.approx(25, rel=0.01)


def test_depths_bury_the_electrodes(tmp_path):
    survey = parert.read_survey("depth-heading-level.ohm")
    assert set(survey.electrodes[:, 2]) == {-3}
    assert model_of(survey) == pytest.approx(100, rel=0.01)
    parert.write_survey(survey, tmp_path / "copy.ohm", quiet=True)
    copy = parert.read_survey(tmp_path / "copy.ohm")
    assert copy.apparent_resistivities == pytest.approx(100, rel=1e-4)
    holes = parert.read_survey("depth-heading-boreholes.ohm", surface=0)
    assert holes.electrodes[:, 2].tolist() == [-1, -2, -3, -4, -5] * 2


def test_errors_become_fractions():
    assert parert.read_survey("error-in-ohm.ohm").columns["err"][0] == pytest.approx(0.05 / 7.95775)
    assert set(parert.read_survey("comment-on-first-row.ohm").columns["err"]) == {0.02}


def test_a_mesh_of_the_bucket_gives_its_resistivity(tmp_path):
    with gmsh_session():
        gmsh.model.occ.addCone(0, 0, 0, 0, 0, 0.3, 0.19, 0.25)
        gmsh.model.occ.synchronize()
        gmsh.option.setNumber("Mesh.MeshSizeMax", 0.03)
        gmsh.model.mesh.generate(3)
        gmsh.write(str(tmp_path / "cone.msh"))
    survey = parert.read_survey("tapered-bucket.ohm", closed="mesh")
    model = model_of(survey, closed="mesh", mesh=tmp_path / "cone.msh", max_steps=1)
    assert model == pytest.approx(50, rel=0.03)


def test_negative_readings_can_be_kept():
    survey, box = parert.read_survey("cracked-slab.ohm"), "box:-0.05,0.35,-0.05,0.35,-0.1,0"
    options = {"closed": box, "cell_size": 0.04, "error": 0.03, "target_chi2": 1}
    assert parert.describe(survey, exact=True, closed=box, cell_size=0.04)["quality"]["used"] == 13
    result = parert.invert(survey, negative="keep", quiet=True, **options)
    assert (result.summary["measurements"], result.summary["stop_reason"]) == (17, "target_reached")
    assert result.centres[np.argmax(result.resistivity), 0] == pytest.approx(0.15, abs=0.04)


@pytest.mark.parametrize(
    ("name", "reading", "relief"),
    [
        ("topography-comment.dat", {}, 3),
        ("flat.csv", {"topography": "elevations.trn"}, 2),
        ("flat.csv", {"topography": "slope.csv"}, 2),
        (DEMO.with_name("line.csv"), {"electrodes": "ortho-height.csv"}, 5.62),
        ("cliff85.ohm", {"topography": "cliff85.ohm"}, 10),
    ],
)
def test_the_relief(name, reading, relief):
    facts = parert.describe(parert.read_survey(name, **reading))
    assert (facts["relief_m"], facts["problem"]) == (relief, None)


def test_steep_ground_is_meshed():
    mesh = parert.make_mesh(parert.read_survey("cliff85.ohm", topography="cliff85.ohm"), quiet=True)
    x, _, z = mesh.centres.T
    assert (z < np.interp(x, [18, 18.85], [10, 0])).all()


def test_points_are_sorted_by_their_number():
    reversed_, ordered = (
        parert.read_survey(DEMO.with_name("line.csv"), electrodes=table)
        for table in ("point-reversed.csv", DEMO.with_name("gps.csv"))
    )
    assert np.array_equal(
        reversed_.electrodes[reversed_.readings], ordered.electrodes[ordered.readings]
    )


def test_degrees_are_read_once_they_are_named():
    columns = {"x": "longitude", "y": "latitude"}
    survey = parert.read_survey("l48.ohm", electrodes="degrees-as-xy.csv", columns=columns)
    assert parert.describe(survey)["spacing_m"] == pytest.approx(2, rel=0.01)


@pytest.mark.parametrize(
    ("name", "reading"), [("gps-line.ohm", {}), ("l48.ohm", {"electrodes": "gps-15cm-noise.csv"})]
)
def test_a_line_with_gps_scatter_is_a_section(name, reading):
    facts = parert.describe(parert.read_survey(name, **reading))
    assert facts["dimension"] == 2
    assert "The section neglects that" in facts["notes"][0]


def test_the_section_of_a_scattered_line_has_its_layers_and_its_true_coordinates(tmp_path):
    survey = parert.read_survey("l48.ohm", electrodes="gps-15cm-noise.csv")
    options = {"error": 0.03, "target_chi2": 1, "no_pictures": True, "quiet": True}
    result = parert.invert(survey, tmp_path, **options)
    below = np.linalg.norm(result.centres[:, :2] - survey.electrodes[24, :2], axis=1) < 30
    depths = 200 - result.centres[:, 2]
    for top, bottom, expected in ((0, 1.5, 100), (6, 12, 20)):
        layer = result.resistivity[below & (depths > top) & (depths < bottom)]
        assert np.median(layer) == pytest.approx(expected, rel=0.25)
    with h5py.File(tmp_path / "result.h5") as file:
        assert np.array_equal(file["survey/electrodes"], survey.electrodes)


def test_a_thin_layer_under_topography_is_meshed(capfd):
    survey = parert.read_survey("thin-layer.shm")
    layered = parert.simulate(survey, parert.Ground.layered([1000, 100], [0.1]), quiet=True)
    uniform = parert.simulate(survey, 100, quiet=True)
    # On flat ground, such a layer adds up to 0.5% to these readings.
    assert layered.columns["r"] / uniform.columns["r"] == pytest.approx([1.004] * 10, abs=0.005)
    assert "Error" not in capfd.readouterr().out


def test_convert_takes_the_filters(tmp_path):
    run("convert", "outlier.ohm", tmp_path / "o.dat", "--to", "res2dinv", "--max-rhoa", 1000)
    written = parert.read_survey(tmp_path / "o.dat")
    assert written.apparent_resistivities == pytest.approx([100] * 11, rel=1e-5)
    run("convert", "outlier.ohm", "outlier.ohm", tmp_path / "o.ohm", "--drop-electrodes", 10)
    assert len(parert.read_survey(tmp_path / "o.ohm").readings) == 2 * 9


@pytest.mark.parametrize(
    "words",
    [
        "convert base.ohm {}.vtk",
        "convert base.ohm {}.csv",
        "convert base.ohm {}.ohm --to res2dinv",
        "mesh base.ohm -o {}.vtk",
        "simulate base.ohm -o {}.h5",
        "scheme wenner --electrodes 8 -o {}.srv",
    ],
)
def test_a_suffix_that_promises_another_format_is_refused(words, tmp_path):
    with pytest.raises(InputError, match="promises another format"):
        run(*(word.format(tmp_path / "out") for word in words.split()))
    assert not list(tmp_path.iterdir())
