"""A site of six crossing lines over rock that dips, one of which has a wrong gain."""

import json

import meshio
import numpy as np
import pandas as pd
import pytest
from browser import in_browser
from commands import parert as command
from commands import summary, the_message
from mpi4py import MPI

import parert

SCHEME = parert.make_scheme(["dipole-dipole", "wenner"], 16, spacing=2)
ORIGIN = np.array([500_000, 5_000_000])
GAINS = dict.fromkeys(["e1", "e2", "e3", "n1", "n3"], 1.0) | {"n2": 1.8}
QUICK = {"cell_size": 0.8, "boundaries": 0, "no_pictures": True, "quiet": True}


def rock_depth(x, y):
    return 2.5 + 0.04 * (x - ORIGIN[0]) + 0.03 * (y - ORIGIN[1])


def ground(x, y, z):
    return np.where(-z > rock_depth(x, y), 600.0, 60.0)


def line(name):
    places = np.c_[SCHEME.electrodes[:, 0], np.full(16, 10 * int(name[1]) - 5.0)]
    plan = ORIGIN + (places if name[0] == "e" else places[:, ::-1])
    layout = parert.make_survey(np.c_[plan, np.zeros(16)], SCHEME.readings)
    flags = {"noise": "1%", "seed": sorted(GAINS).index(name), "quiet": True}
    values = GAINS[name] * parert.simulate(layout, ground, **flags).resistances
    return parert.make_survey(layout.electrodes, layout.readings, r=values)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    for name in GAINS:
        parert.write_survey(line(name), folder / f"{name}.ohm", quiet=True)
    rows = (f"{ORIGIN[0] + 20},{ORIGIN[1] + 5.5},{depth},60" for depth in (0.5, 1.5))
    (folder / "well.csv").write_text("\n".join(["x,y,depth,rho", *rows]))
    return folder


@pytest.fixture(scope="module")
def site(files):
    words = "--boundaries", 1, "--borehole-log", "well.csv", "--limits", "30,2000", "--ranks", 2
    command("site", *(f"{name}.ohm" for name in GAINS), *words, "-o", "out", cwd=files)
    return files / "out"


def test_the_line_with_a_wrong_gain_is_named_by_its_crossings(site):
    found = summary(site)
    assert len(found["crossings"]) == 9
    for crossing in found["crossings"]:
        first, second = crossing["lines"]
        expected = [10 * int(name[1]) - 5 for name in (second, first)]
        assert crossing["place"] == pytest.approx(ORIGIN + expected, abs=1e-3)
        assert crossing["disagrees"] == (second == "n2")
        assert crossing["ratio"] == pytest.approx(1 / GAINS[second], rel=0.15)
    assert found["warnings"][0].startswith("n2.ohm disagrees with the other lines at 3 of its 3")
    assert len(found["warnings"]) == 4


def test_a_log_goes_only_to_the_line_that_passes_it(site):
    assert [name for name in GAINS if summary(site / name)["logs"]] == ["e1"]


def test_the_fence_turns(site, chromium, tmp_path):
    script = """
        const canvas = page.querySelector(".fence canvas");
        const turned = (turn, tilt) => {
            page.querySelector("[name=turn]").value = turn;
            page.querySelector("[name=tilt]").value = tilt;
            page.querySelector(".fence").dispatchEvent(new Event("input"));
            const row = canvas.getContext("2d").getImageData(0, 450, canvas.width, 1).data;
            return row.filter((value, at) => at % 4 === 3 && value).length;
        };
        const sections = page.querySelectorAll("img[alt^='The resist']");
        return [turned(0, 0), turned(45, 0), sections.length];
    """
    along, across, sections = in_browser(chromium, site / "report.html", tmp_path, script)
    # From the south the walls span 34 m. From a corner they span 54 m over the root of 2.
    assert across / along == pytest.approx(54 / 2**0.5 / 34, rel=0.04)
    assert sections == 6


def test_all_lines_go_into_one_table_and_one_mesh(site, tmp_path):
    for name in ("all.csv", "all.vtu"):
        parert.export_folder(site, tmp_path / name)
    table, mesh = pd.read_csv(tmp_path / "all.csv"), meshio.read(tmp_path / "all.vtu")
    assert list(table.line.unique()) == list(GAINS)
    own = table[table.line == "n3"]
    values = parert.read_result(site / "n3").resistivity
    assert np.isin(own.resistivity, [float(f"{one:.6g}") for one in values]).all()
    centres = mesh.points[mesh.cells[0].data].mean(axis=1)
    assert centres == pytest.approx(table[["x", "y", "z"]].to_numpy(), abs=1e-5)
    assert list(np.bincount(mesh.cell_data["line"][0])[1:]) == list(
        table.groupby("line", sort=False).size()
    )


def test_the_horizon_is_exported_as_points_and_as_a_surface_that_ends_near_the_lines(
    site, tmp_path
):
    command("export", site, "--boundary", 1, "-o", tmp_path / "rock.csv")
    command(
        "export", site, "--boundary", 1, "--reach", 3, "--spacing", 1, "-o", tmp_path / "rock.grd"
    )
    points = pd.read_csv(tmp_path / "rock.csv")
    assert np.median(np.abs(points.depth - rock_depth(points.x, points.y))) < 0.3
    _, columns, rows, *numbers = (tmp_path / "rock.grd").read_text().split()
    depths = np.array(numbers[6:], float).reshape(int(rows), int(columns))
    x, y = np.meshgrid(
        *(
            np.linspace(*map(float, ends), int(n))
            for ends, n in ((numbers[:2], columns), (numbers[2:4], rows))
        )
    )
    gaps = np.hypot(x[..., None] - points.x.to_numpy(), y[..., None] - points.y.to_numpy()).min(
        axis=2
    )
    assert (depths[gaps > 3.01] > 1e38).all()
    assert np.median(np.abs(depths - rock_depth(x, y))[gaps < 2.99]) < 0.3
    assert depths[gaps < 2.99].max() < 6


@pytest.mark.parametrize(
    ("name", "flags", "message"),
    [
        ("a.tif", {}, "give --boundary"),
        ("a.csv", {"log_at": 3}, "is for one model"),
        ("a.csv", {"reach": 3}, "--reach is for"),
        ("a.csv", {"boundary": 4}, "no line has such a horizon"),
    ],
)
def test_what_a_site_cannot_export_is_refused(site, tmp_path, name, flags, message):
    with pytest.raises(parert.InputError, match=message):
        parert.export_folder(site, tmp_path / name, **flags)


def test_a_line_that_fails_stops_no_other_and_is_made_up_on_resuming(files, tmp_path):
    survey = line("n1")
    parert.write_survey(
        parert.make_survey(SCHEME.electrodes, SCHEME.readings, r=survey.resistances),
        tmp_path / "bare.ohm",
        quiet=True,
    )
    (tmp_path / "site.toml").write_text(
        f'boundaries = 0\ncell-size = 0.9\n[[line]]\ndata = "{files}/e1.ohm"\ncell-size = 0.7\n'
        '[[line]]\nname = "<North>"\ndata = "bare.ohm"\nelectrodes = "gps.csv"\n'
    )
    words = "site", tmp_path / "site.toml", "-o", tmp_path / "out", "--cell-size", 0.8, "--ranks", 1
    assert "1 of 2 lines have no result" in the_message(command(*words, status=2))
    report = (tmp_path / "out/report.html").read_text()
    assert "&lt;North&gt; has no result: gps.csv" in report
    assert "exists" in the_message(command(*words, status=2))
    written = (tmp_path / "out/e1/result.h5").stat().st_mtime_ns
    np.savetxt(tmp_path / "gps.csv", survey.electrodes, "%.3f", ",", header="x,y,z", comments="")
    command(*words, "--resume")
    assert (tmp_path / "out/e1/result.h5").stat().st_mtime_ns == written
    assert [
        summary(tmp_path / "out" / one)["settings"]["cell_size"] for one in ("e1", "<North>")
    ] == [0.7, 0.8]
    assert [one["disagrees"] for one in summary(tmp_path / "out")["crossings"]] == [False]


@pytest.mark.mpi
def test_the_ranks_share_the_lines_and_give_the_models_of_invert(tmp_path):
    folder = MPI.COMM_WORLD.bcast(tmp_path)
    surveys = [line("e1"), SCHEME]
    results = parert.site(surveys, folder, **QUICK)
    assert results["line-2"] is None
    assert results["line-1"].summary["ranks"] == -(-MPI.COMM_WORLD.size // 2)
    alone = parert.invert(surveys[0], **QUICK)
    assert results["line-1"].resistivity == pytest.approx(alone.resistivity, rel=0.02)


def test_lines_without_positions_on_the_map_are_doubted(tmp_path):
    parert.site([line("e1"), line("e1")], tmp_path, **QUICK)
    assert "lie along one another" in summary(tmp_path)["warnings"][0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("blocky = true", "lists no line"),
        ("[[line]]\nname = 'a'", "has no data"),
        ("[[line]]\ndata = 'a.ohm'\nresume = true", "unknown key 'resume'"),
        ("[[line]]\ndata = 'a.ohm'\nname = '..'", "needs a folder of its own"),
    ],
)
def test_a_wrong_list_of_lines_is_refused(tmp_path, text, message):
    (tmp_path / "site.toml").write_text(text)
    with pytest.raises(parert.InputError, match=message):
        parert.site(tmp_path / "site.toml", tmp_path / "out", quiet=True)


def test_a_bent_line_is_a_section_along_its_chainage_that_is_mapped_back(tmp_path):
    along = SCHEME.electrodes[:, 0]
    plan = ORIGIN + np.c_[np.minimum(along, 16), np.maximum(along - 16, 0)]
    layout = parert.make_survey(np.c_[plan, 0 * along], SCHEME.readings)
    bent = parert.make_survey(layout.electrodes, layout.readings, r=100 / layout.geometric_factors)
    parert.write_survey(bent, tmp_path / "bent.ohm", quiet=True)
    survey = parert.read_survey(tmp_path / "bent.ohm", chainage=True)
    assert survey.electrodes == pytest.approx(SCHEME.electrodes)
    assert survey.apparent_resistivities == pytest.approx(100)
    log = [[*(ORIGIN + np.array([16, 8])), -1, 100]]
    results = parert.site([survey, line("e1")], tmp_path / "out", **QUICK)
    assert results["bent"].summary["dimension"] == 2
    assert summary(tmp_path / "out")["crossings"][0]["place"] == pytest.approx(
        ORIGIN + np.array([16, 5])
    )
    results["bent"].export(tmp_path / "bent.csv")
    table = pd.read_csv(tmp_path / "bent.csv")
    assert table.x.to_numpy() - ORIGIN[0] == pytest.approx(np.minimum(table.distance, 16), abs=1e-5)
    assert table.y.to_numpy() - ORIGIN[1] == pytest.approx(
        np.maximum(table.distance - 16, 0), abs=1e-5
    )
    logged = parert.invert(survey, borehole_log=np.array(log), **QUICK)._stored
    assert logged.site.frame.to_user(logged.logs[:, :-1])[0] == pytest.approx([24, 0, -1])


def test_a_grid_has_no_chainage(tmp_path):
    parert.write_survey(parert.make_scheme("wenner", (6, 6)), tmp_path / "grid.shm", quiet=True)
    with pytest.raises(parert.InputError, match="form no chain"):
        parert.read_survey(tmp_path / "grid.shm", chainage=True)


def test_a_report_takes_limits_from_its_run_or_from_plot(site, tmp_path):
    result = parert.read_result(site / "e1")
    pages = []
    for limits in (None, (30, 2000), (10, 100)):
        result.plot(tmp_path / "report.html", limits=limits)
        pages.append((tmp_path / "report.html").read_text())
    assert pages[0] == pages[1] != pages[2]
    assert json.dumps(result.summary["settings"]["limits"]) == "[30.0, 2000.0]"
