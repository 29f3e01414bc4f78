"""Meshes that a user brings from Gmsh."""

import re
from dataclasses import replace

import gmsh
import h5py
import numpy as np
import pytest
import surveys
from commands import model, parert, summary, the_message
from mpi4py import MPI

from parert import Box, Ground, InputError
from parert.ert.geometry.meshing import build_mesh
from parert.ert.geometry.site import Site
from parert.ert.model.simulation import on_uniform_ground, simulate
from parert.io.mesh import read_mesh
from parert.io.surveys.writing import write_survey
from parert.mesh.session import gmsh_session
from parert.mesh.simplices import FAR, INTERIOR, SURFACE, Mesh, facet_vertices, signed_volumes
from parert.options.site import SiteOptions

LINE = surveys.line(12)
BLOCK = Box(10, x=(4, 7), depth=(0.5, 2))


def write_section(path, version=4.1, **options):
    """Ground (region 1) and a block (2), drawn in x and y, with no nodes at the electrodes."""
    with gmsh_session():
        occ = gmsh.model.occ
        shapes = occ.addRectangle(-200, -200, 0, 400, 200), occ.addRectangle(4, -2, 0, 3, 1.5)
        _, (ground, block) = occ.fragment([(2, shapes[0])], [(2, shapes[1])])
        occ.synchronize()
        gmsh.model.addPhysicalGroup(2, [tag for _, tag in set(ground) - set(block)], 1)
        gmsh.model.addPhysicalGroup(2, [block[0][1]], 2)
        gmsh.model.mesh.setSizeCallback(
            lambda _, __, x, y, *rest: 0.17 + 0.3 * np.hypot(max(abs(x - 5.5) - 6, 0), y)
        )
        for name, value in ({"MshFileVersion": version} | options).items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        gmsh.model.mesh.generate(2)
        gmsh.write(str(path))
    return path


def adapted(survey, path, **flags):
    site_options, given = SiteOptions(**flags), read_mesh(path)
    return build_mesh(Site.of(survey, site_options, given), site_options, None, given)


def is_conforming(mesh):
    fresh = Mesh.from_cells(mesh.points, mesh.cells, mesh.regions, lambda f: f[:, 0, 0] > np.inf)
    return np.array_equal(fresh.boundary == INTERIOR, mesh.boundary == INTERIOR)


@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize("options", [{}, {"RecombineAll": 1}, {"ElementOrder": 2}])
def test_a_section_gets_its_regions_boundary_and_electrodes(tmp_path, version, options):
    site, mesh = adapted(LINE, write_section(tmp_path / "ground.msh", version, **options))
    areas = np.bincount(mesh.regions, np.abs(signed_volumes(mesh.points[mesh.cells])))
    assert areas == pytest.approx([0, 80_000 - 4.5, 4.5])
    assert is_conforming(mesh)
    heights = mesh.points[facet_vertices(mesh.cells), 1].mean(axis=2)
    assert heights[mesh.boundary == FAR].max() < 0 == heights[mesh.boundary == SURFACE].min()
    ours = on_uniform_ground(MPI.COMM_SELF, site, mesh)
    assert ours == pytest.approx(1 / site.geometric_factors, rel=0.01)


def test_prisms_make_a_closed_resistor(tmp_path):
    with gmsh_session():
        occ = gmsh.model.occ
        occ.extrude([(2, occ.addRectangle(0, 0, 0, 0.1, 0.08))], 0, 0, 1, [40], recombine=True)
        occ.synchronize()
        gmsh.option.setNumber("Mesh.MeshSizeMax", 0.03)
        gmsh.model.mesh.generate(3)
        gmsh.write(str(tmp_path / "tank.msh"))
    positions = np.array([[0, 0.03, 0.06], [0.04, 0.05, 0.41], [0.1, 0, 0.61], [0, 0.02, 0.93]])
    survey = replace(LINE, electrodes=positions, readings=np.array([[0, 3, 1, 2]]))
    site, mesh = adapted(survey, tmp_path / "tank.msh", closed=["mesh"])
    assert is_conforming(mesh)
    assert on_uniform_ground(MPI.COMM_SELF, site, mesh) == pytest.approx([0.2 / 0.008], rel=2e-3)
    with pytest.raises(InputError, match="give --closed mesh"):
        adapted(survey, tmp_path / "tank.msh")


@pytest.fixture(scope="module")
def block(tmp_path_factory):
    folder = tmp_path_factory.mktemp("block")
    survey = simulate(LINE, Ground(100, (BLOCK,)), MPI.COMM_SELF, noise=0.02)
    write_survey(folder / "block.ohm", survey, "unified")
    mesh = write_section(folder / "ground.msh")
    return ["invert", folder / "block.ohm", "--mesh", mesh, "--no-pictures"]


def by_region(folder):
    with h5py.File(folder / "result.h5") as result:
        centres = result["mesh/points"][:][result["mesh/cells"][:]].mean(axis=1)
        near = np.linalg.norm(centres - [5.5, 0, 0], axis=1) < 4
        regions, values = result["mesh/regions"][:], result["model/resistivity"][:]
    return values[near & (regions == 1)], values[regions == 2]


def test_a_decoupled_region_gets_a_sharp_edge(block, tmp_path):
    parert(*block, "--decouple", 2, "-o", tmp_path, "--groups", 1, ranks=2)
    ground, body = by_region(tmp_path)
    assert ground.min() > 80
    assert body == pytest.approx(10, rel=0.25)


@pytest.mark.slow
def test_a_fixed_region_stays_fixed_through_a_resume(block, tmp_path):
    parert(*block, "--fix", "2:10", "-o", tmp_path / "whole")
    parert(*block, "--fix", "2:10", "-o", tmp_path, "--max-steps", 1)
    refused = parert(*block, "--fix", "2:11", "-o", tmp_path, "--resume", status=2)
    assert "--fix was" in the_message(refused)
    parert(*block, "--fix", "2:10", "-o", tmp_path, "--resume", ranks=3)
    ground, body = by_region(tmp_path)
    assert len(summary(tmp_path)["steps"]) > 1
    assert body == pytest.approx(10, rel=1e-12)
    assert ground == pytest.approx(100, rel=0.15)
    assert model(tmp_path) == pytest.approx(model(tmp_path / "whole"), abs=0.01)


@pytest.mark.parametrize(
    ("options", "shift", "flags", "message"),
    [
        ({"Binary": 1}, 0, {}, "save it as ASCII"),
        ({"MshFileVersion": 4.0}, 0, {}, "line 2: not Gmsh's version 2.2, 4.1 or 4.2"),
        ({}, 195, {}, "does not hold all electrodes"),
        ({}, 0, {"decouple": [3]}, "no region 3, only 1, 2"),
        ({}, 0, {"fix": [[1, 5], [2, 5]]}, "no region to invert"),
    ],
)
def test_a_mesh_that_does_not_suit_is_refused(tmp_path, options, shift, flags, message):
    survey = replace(LINE, electrodes=LINE.electrodes + np.array([shift, 0, 0]))
    with pytest.raises(InputError, match=re.escape(message)):
        adapted(survey, write_section(tmp_path / "ground.msh", **options), **flags)


@pytest.mark.parametrize("version", [2.2, 4.1])
def test_random_damage_is_read_or_refused(tmp_path, version):
    path = write_section(tmp_path / "ground.msh", version, MeshSizeFactor=40)
    words, rng, refused = re.split(r"(\s)", path.read_text()), np.random.default_rng(0), 0
    for _ in range(300):
        damaged = words.copy()
        damaged[rng.integers(len(words))] = rng.choice(["", "0", "-1", "x", "nan", "9" * 12, "\n"])
        path.write_text("".join(damaged))
        try:
            mesh = read_mesh(path)
            assert mesh.cells.max() < len(mesh.points)
        except InputError:
            refused += 1
    assert 100 < refused < 300


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("dcmatlab-2d", 181),
        ("resipy-custom2Dmesh", 3488),
        ("resipy-custom3Dmesh", 13468),
        ("resipy-prism_mesh", 3 * 15480),
        ("rhizo-BaseRhizo", 4852),
        ("rhizo-mesh_rhizo_resipy_vrte_v4", 33226),
        ("salorno-mesh3d", 53740),
    ],
)
def test_real_meshes_have_their_indexed_cells(real_surveys, name, cells):
    assert len(read_mesh(real_surveys / "gmsh" / f"{name}.msh").cells) == cells


def test_version_4_2_is_read_as_4_1_is(tmp_path):
    # Gmsh 5 ends each curve, surface and volume with the count of what is embedded in it.
    old = write_section(tmp_path / "old.msh", 4.1)
    lines = old.read_text().replace("4.1 0 8", "4.2 0 8", 1).splitlines()
    counts = lines.index("$Entities") + 1
    for number in range(counts + 1 + int(lines[counts].split()[0]), lines.index("$EndEntities")):
        lines[number] += " 0"
    (tmp_path / "new.msh").write_text("\n".join(lines) + "\n")
    ours, theirs = read_mesh(tmp_path / "new.msh"), read_mesh(old)
    assert np.array_equal(ours.points[ours.cells], theirs.points[theirs.cells])
    assert np.array_equal(ours.regions, theirs.regions)
