"""The commands, programs and links of the manual."""

import re
import shlex
import shutil
from itertools import groupby

import nbformat
import pytest
from commands import ROOT, python

from parert.cli.parser import parse_words

PAGES = {path.name: path.read_text() for path in (ROOT / "README.md", *ROOT.glob("docs/*.md"))}
COMMAND = re.compile(
    r"^    (?:(?:mpiexec|srun(?: --mpi=\w+)?) -n (\d+) )?\S*parert (.*)", re.MULTILINE
)
# These take long, or a file that only a user has. Other tests run their like; here they must parse.
ONLY_PARSED = {
    *("sweep", "spectrum", "scaling"),
    *("north.dat", "lake.ohm", "ground.msh", "holes.csv", "may.dat", "plan.shm", "plan.ohm"),
    *("north", "south", "site", "change/0001-june", "north-gps.csv"),
}
# Commands that follow one another on as many ranks share a process, to start Python only once.
IN_TURN = """
import shlex, sys
from parert.cli.main import main

for line in sys.argv[1:]:
    sys.argv = ["parert", *shlex.split(line)]
    assert main() == 0, line
"""
NOTEBOOK = ROOT / "examples" / "tour.ipynb"
# The kernel talks over sockets in the current folder, and is that of this Python, whatever
# kernels the user has installed.
RUN_NOTEBOOK = """
import nbclient, nbformat
from jupyter_client import AsyncKernelManager, kernelspec

own = kernelspec.KernelSpecManager(kernel_dirs=[])
manager = AsyncKernelManager(transport="ipc", ip="kernel", kernel_spec_manager=own)
notebook = nbformat.read("tour.ipynb", 4)
nbclient.NotebookClient(notebook, manager).execute(cleanup_kc=True)
nbformat.write(notebook, "tour.ipynb")
"""


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page], re.MULTILINE | re.DOTALL)


def flags_of(command, capsys):
    assert parse_words([command, "--help"]) is None
    return set(re.findall("--[a-z][a-z0-9-]+", capsys.readouterr().out))


@pytest.mark.parametrize("page", sorted(page for page in PAGES if COMMAND.search(PAGES[page])))
def test_the_commands_of_a_page_run_and_print_what_it_shows(page, manual_files):
    runs, printed = [], ""
    for ranks, line in COMMAND.findall(PAGES[page]):
        words = shlex.split(line, comments=True)
        assert parse_words(words).command == words[0]
        if not set(words) & ONLY_PARSED:
            runs.append((int(ranks or 1), shlex.join(words)))
    for ranks, alike in groupby(runs, key=lambda run: run[0]):
        run = python("-c", IN_TURN, *(line for _, line in alike), ranks=ranks, cwd=manual_files)
        printed += run.stdout + run.stderr
    for line in "".join(blocks(page, "text")).splitlines():
        assert line in printed


def test_the_jobs_that_are_submitted_have_the_words_of_an_inversion():
    jobs = re.findall(r"^    sbatch .*/invert.sbatch (.*)", "".join(PAGES.values()), re.MULTILINE)
    assert jobs
    for line in jobs:
        assert parse_words(["invert", "--resume", *shlex.split(line)]).options["output"]


def test_the_notebook_shows_its_figures_and_finds_the_clay(manual_files):
    assert not any(cell.get("outputs") for cell in nbformat.read(NOTEBOOK, 4).cells)
    shutil.copy(NOTEBOOK, manual_files)
    private = dict.fromkeys(("IPYTHONDIR", "JUPYTER_RUNTIME_DIR"), str(manual_files))
    python("-c", RUN_NOTEBOOK, cwd=manual_files, env=private)
    cells = nbformat.read(manual_files / NOTEBOOK.name, 4).cells
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 3
    printed = "".join(output.get("text", "") for output in outputs)
    assert printed.count("the model fits the data") == 1
    assert float(re.search(r"The clay has (\d+)", printed)[1]) == pytest.approx(20, rel=0.3)


@pytest.mark.parametrize(
    ("page", "number", "ranks", "made"),
    [("tutorial.md", 0, 1, "model.png"), ("api.md", 0, 2, "deviation.png"), ("api.md", 3, 1, None)],
)
def test_the_programs_run(page, number, ranks, made, manual_files):
    output = python("-c", blocks(page, "python")[number], ranks=ranks, cwd=manual_files).stdout
    assert output.count("the model fits the data") == 1
    assert not made or (manual_files / made).exists()


@pytest.mark.parametrize("ranks", [1, 2])
def test_the_synthetic_study_finds_its_layer_and_writes_no_file(ranks, tmp_path):
    refuse_files = "import h5py, tempfile; h5py.File = tempfile.mkdtemp = None\n"
    # The lines of two ranks could run into each other.
    one_voice = "from mpi4py import MPI\nif MPI.COMM_WORLD.rank: print = lambda *words: None\n"
    program = refuse_files + one_voice + blocks("api.md", "python")[1]
    output = python("-c", program, ranks=ranks, cwd=tmp_path).stdout
    cover, layer, below = map(float, re.search(r"\[([\d. ]+)\] ?true", output)[1].split())
    assert cover == pytest.approx(200, rel=0.2)
    assert layer < 30
    assert below > 2 * layer
    assert not list(tmp_path.iterdir())


def test_the_program_with_a_callback_stops_its_run(manual_files):
    output = python("-c", blocks("api.md", "python")[2], cwd=manual_files).stdout
    assert "resistivity 1 " in output
    assert output.split()[-1] == "stopped"


def test_the_program_with_realisations_prints_means_that_vary(manual_files):
    output = python("-c", blocks("api.md", "python")[4], cwd=manual_files).stdout
    means = [float(word) for word in re.findall(r"\[([\d. ]+)\]", output)[-1].split()]
    assert len(means) == 8
    assert 1 < max(means) / min(means) < 2


def test_the_program_with_its_own_optimiser_lowers_the_misfit(manual_files):
    check = "    print(np.std(survey.resistances - forward.predict(model)) / np.std(misfit))"
    program = blocks("api.md", "python")[5] + check
    assert float(python("-c", program, cwd=manual_files).stdout) < 0.7


def test_every_link_leads_to_a_file_and_a_heading():
    for page, text in PAGES.items():
        here = ROOT / page if page == "README.md" else ROOT / "docs" / page
        for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text):
            path = here.parent / target if target else here
            assert path.exists(), (page, target)
            if anchor:
                headings = re.findall("^#+ (.*)", path.read_text().lower(), re.MULTILINE)
                anchors = [re.sub(r"[^\w -]", "", one).replace(" ", "-") for one in headings]
                assert anchor in anchors, (page, target, anchor)


def test_every_flag_of_an_inversion_is_in_the_manual(capsys):
    manual = "".join(PAGES.values())
    for command in ("invert", "timelapse", "site", "plot", "export", "scheme", "design"):
        assert {flag for flag in flags_of(command, capsys) if flag not in manual} <= {"--output"}


@pytest.mark.parametrize(
    "page",
    [
        *("commands", "export", "field", "formats", "ip", "options", "pictures", "planning"),
        *("recipes", "site", "switching", "tutorial"),
    ],
)
def test_every_flag_that_a_page_names_exists(page, capsys):
    commands = ("invert", "timelapse", "plot", "export", "scheme", "simulate", "info", "convert")
    commands += ("design",)
    known = set().union(*(flags_of(command, capsys) for command in commands))
    named = set(re.findall("--[a-z][a-z0-9-]+", PAGES[f"{page}.md"]))
    assert named - known <= {"--data", "--repeats", "--peer-python"}  # Those of the benchmarks.
