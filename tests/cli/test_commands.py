"""The commands, run as a user runs them."""

import json
import os
import pty
import subprocess
import sys
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
from commands import DEMO, SHORT, parert, python, the_message
from matplotlib.image import imread

from parert import InputError
from parert.cli.parser import parse_words, split_petsc_options
from parert.io.atomic import replacing
from parert.io.model import read_ground
from parert.io.surveys.registry import read_survey

EXAMPLES = DEMO.parent


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    # A name that is markup to a shell, to XML and to Matplotlib.
    data = folder / "it's <a> $\\frac$ 100%.ohm"
    data.write_bytes(DEMO.read_bytes())
    return folder / "out", parert("invert", data, "-o", folder / "out", ranks=2)


def test_the_summary_has_the_promised_keys(demo):
    summary = json.loads((demo[0] / "summary.json").read_text())
    assert (summary["format_version"], summary["ranks"], summary["electrodes"]) == (1, 2, 32)
    assert summary["measurements"] == len(read_survey(DEMO).readings)
    assert summary["stop_reason"] == "target_reached"
    assert summary["settings"]["groups"] == 2
    assert min(summary[key] for key in ("cells", "beta", "seconds", "peak_memory_mib")) > 0
    last = summary["steps"][-1]
    assert (last["chi2"], last["beta"]) == (summary["chi2"], summary["beta"])
    assert last["iterations"] > 0
    phases = ["forward", "jacobian", "h", "capacitance", "cholesky", "minres", "solve", "evidence"]
    assert list(last["seconds"]) == phases
    assert min(last["seconds"].values()) > 0


def test_the_result_holds_the_fit_in_the_users_coordinates(demo):
    summary, survey = json.loads((demo[0] / "summary.json").read_text()), read_survey(DEMO)
    with h5py.File(demo[0] / "result.h5") as result:
        assert result.attrs["format_version"] == 1
        assert np.array_equal(result["data/observed"], survey.columns["r"])
        misfit = np.log(result["data/predicted"][:] / survey.columns["r"]) / survey.columns["err"]
        assert np.mean(misfit**2) == pytest.approx(summary["chi2"])
        gaps = np.linalg.norm(result["mesh/points"][:] - survey.electrodes[:, None], axis=2)
        assert gaps.min(axis=1).max() < 1e-9
        items = list(ElementTree.parse(demo[0] / "model.xdmf").iter("DataItem"))
        assert len(items) == 9
        for item in items:
            shape = result[item.text.removeprefix("result.h5:")].shape
            assert item.get("Dimensions") == " ".join(map(str, shape))
    assert imread(demo[0] / "model.png")[..., :3].std() > 0.1


def test_a_batch_log_has_plain_lines_from_one_rank(demo):
    log = demo[1].stdout
    assert log.count("Step 1:") == 1
    assert "Inverting" not in log


def test_a_terminal_shows_a_bar(tmp_path):
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "parert", "invert", SHORT, "-o", tmp_path, "--max-steps", "1"]
    command.append("--no-pictures")
    subprocess.run(command, stdout=theirs, env=dict(os.environ), timeout=120, check=True)
    assert "Inverting 100%|" in os.read(ours, 2**16).decode(errors="replace")


def test_a_finished_result_is_not_overwritten(demo):
    before = {path: path.read_bytes() for path in demo[0].iterdir()}
    assert "--overwrite" in the_message(parert("invert", DEMO, "-o", demo[0], status=2))
    assert before == {path: path.read_bytes() for path in demo[0].iterdir()}


def test_the_demo_survey_is_what_its_model_gives(tmp_path):
    flags = ["--model", EXAMPLES / "hillside.toml", "--noise", "2%"]
    parert("simulate", DEMO, "-o", tmp_path / "again.ohm", *flags, ranks=2)
    again = read_survey(tmp_path / "again.ohm")
    assert again.columns["r"] == pytest.approx(read_survey(DEMO).columns["r"], rel=0.003)


def test_a_result_can_be_simulated_again(demo, tmp_path):
    parert("simulate", DEMO, "-o", tmp_path / "fit.ohm", "--model", demo[0] / "result.h5")
    with h5py.File(demo[0] / "result.h5") as result:
        ratios = read_survey(tmp_path / "fit.ohm").columns["r"] / result["data/predicted"]
    assert np.median(np.abs(ratios - 1)) < 0.02


def test_a_dry_run_prints_the_plan_and_writes_nothing(tmp_path):
    log = parert("invert", DEMO, "-o", tmp_path / "out", "--dry-run", ranks=2).stdout
    assert "solver compressed, J stored, 2 group(s)" in log
    assert "Memory over all ranks" in log
    assert not list(tmp_path.iterdir())
    refused = parert("invert", DEMO, "-o", tmp_path, "--memory", "100M", status=2)
    assert "They would with" in the_message(refused)


def test_a_dry_run_plans_for_ranks_that_it_does_not_have(tmp_path):
    words = "invert", DEMO, "-o", tmp_path / "out", "--plan-ranks", 256
    log = parert(*words, "--dry-run").stdout
    assert "256 group(s) of 1 rank(s)" in log
    assert "Time on 256 rank(s): roughly" in log
    assert "Advice: up to 1 rank(s) pay" in log
    assert "available" not in log
    refused = parert(*words, "--dry-run", "--memory", "25G", status=2)
    assert "do not fit into 0.098 GiB per rank" in the_message(refused)
    assert "--plan-ranks needs --dry-run" in the_message(parert(*words, status=2))
    assert not list(tmp_path.iterdir())


def test_info_prints_json_once():
    facts = json.loads(parert("info", DEMO, "--json", ranks=2).stdout)
    expected = {"format": "unified", "dimension": 2, "electrodes": 32, "measurements": 359}
    assert facts.items() >= expected.items()


def test_petsc_options_pass_through(tmp_path):
    options = ["-step_ksp_monitor", "-misspelt", "-3"]
    log = parert(
        "invert", SHORT, "-o", tmp_path, "--max-steps", "1", "--no-pictures", *options
    ).stdout
    assert "KSP Residual norm" in log
    assert "-misspelt" in log
    assert split_petsc_options(["a", "-log_view", "-o", "b"]) == (["a", "-o", "b"], ["-log_view"])


def test_threads_are_cut_back_to_the_cores(tmp_path):
    code = (
        "import numpy, threadpoolctl; from mpi4py import MPI\n"
        "from parert.parallel.resources import thread_budget\n"
        "threadpoolctl.threadpool_limits(64)\n"
        "with thread_budget(MPI.COMM_WORLD):\n"
        "    most = max(pool['num_threads'] for pool in threadpoolctl.threadpool_info())\n"
        "assert most <= max(1, __import__('os').cpu_count() // 2), most"
    )
    assert python("-c", code, ranks=2).returncode == 0


def test_a_damaged_file_ends_the_job_with_one_message(tmp_path):
    damaged = tmp_path / "cut.ohm"
    damaged.write_text("".join(DEMO.read_text().splitlines(keepends=True)[:100]))
    result = parert("invert", damaged, "-o", tmp_path / "out", ranks=3, status=2, timeout=60)
    assert "cut.ohm: the file ends after 64 of 359 readings" in the_message(result)
    assert "Traceback" not in result.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("failing", "place"),
    [
        ("1,", "linalg.packed._forwards"),
        ("1, 2", "ert.forward.sensitivity.subtract_sensitivities"),
        ("0,", "mesh.ground.mesh_ground"),
    ],
)
def test_an_error_on_some_ranks_ends_the_job_with_one_message(tmp_path, failing, place):
    code = (
        "import sys; from unittest.mock import patch; from mpi4py import MPI\n"
        "import parert.run.inversion; from parert.cli.main import main\n"
        f"if MPI.COMM_WORLD.rank in ({failing}):\n"
        f"    patch('parert.{place}', side_effect=MemoryError('injected')).start()\n"
        "sys.exit(main())"
    )
    result = python("-c", code, "invert", SHORT, "-o", tmp_path, ranks=3, status=1, timeout=60)
    assert "out of memory (injected)" in the_message(result)
    assert {path.name for path in tmp_path.iterdir()} <= {".lock"}


def test_an_error_on_one_rank_inside_a_direct_solve_does_not_hang(tmp_path):
    code = (
        "import sys; from unittest.mock import patch; from mpi4py import MPI\n"
        "import parert.run.inversion; from parert.cli.main import main\n"
        "if MPI.COMM_WORLD.rank == 1:\n"
        "    place = 'parert.linalg.direct.DirectSolver.solve'\n"
        "    patch(place, side_effect=MemoryError('injected')).start()\n"
        "sys.exit(main())"
    )
    flags = ["--solver", "direct", "--groups", 1, "-o", tmp_path]
    result = python("-c", code, "invert", SHORT, *flags, ranks=2, status=1, timeout=60)
    assert "out of memory (injected)" in the_message(result)


def arguments(*words):
    return parse_words(list(map(str, words)))


def test_a_config_file_sets_flags_and_the_command_line_wins(tmp_path):
    config = tmp_path / "run.toml"
    config.write_text('output = "out"\nerror = "5%"\nmax-steps = 3\nbeta = 2\noverwrite = true\n')
    parsed = arguments("invert", "x.dat", "--config", config, "--beta", "7")
    expected = {"output": tmp_path / "out", "error": 0.05, "max_steps": 3}
    assert parsed.options == expected | {"beta": 7, "overwrite": True}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("betta = 1", "unknown key"),
        ("beta = -1", "positive"),
        ("beta = true", "beta"),
        ("=", "TOML"),
    ],
)
def test_a_bad_config_file_is_refused(tmp_path, text, message):
    (tmp_path / "run.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        arguments("invert", "x.dat", "-o", "out", "--config", tmp_path / "run.toml")


@pytest.mark.parametrize(
    "words",
    [
        "invert x",
        "invert x -o y --error 3",
        "invert x -o y --beta nan",
        "invert x -o y --groups 0",
        "simulate x -o y --layers 100:5",
        "simulate x -o y --layers 100:-5,10",
    ],
)
def test_bad_flags_are_refused(words):
    with pytest.raises(InputError, match="--help"):
        arguments(*words.split())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "background is missing"),
        ("background = 0", "must lie between"),
        ("background = 1\n[[body]]\nresistivity = 1\nz = [0, 1]", "unknown key 'z'"),
        ("background = 1\n[[body]]\nresistivity = 1\ndepth = [-5, -1]", "positive downwards"),
    ],
)
def test_a_bad_model_file_is_refused(tmp_path, text, message):
    (tmp_path / "model.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        read_ground(tmp_path / "model.toml")


def test_a_failed_write_leaves_the_old_file(tmp_path):
    target = tmp_path / "summary.json"
    target.write_text("old")
    with pytest.raises(InputError, match="No space"), replacing(target) as draft:
        draft.write_text("half")
        raise OSError(28, "No space left on device")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
