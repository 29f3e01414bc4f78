"""The commands, programs and links of the manual."""

import re
import shlex

import pytest
from commands import ROOT, parert, python
from mpi4py import MPI

from parert.cli.parser import parse

PAGES = {path.name: path.read_text() for path in (ROOT / "README.md", *ROOT.glob("docs/*.md"))}
COMMAND = re.compile(r"^    (?:(?:mpiexec|srun) -n (\d+) )?\S*parert (.*)", re.MULTILINE)
# These take long, or a file that only a user has. Other tests run their like; here they must parse.
ONLY_PARSED = ("sweep", "spectrum", "scaling", "north.dat", "lake.ohm", "ground.msh")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page], re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", sorted(page for page in PAGES if COMMAND.search(PAGES[page])))
def test_the_commands_of_a_page_run_and_print_what_it_shows(page, manual_files):
    printed = ""
    for ranks, line in COMMAND.findall(PAGES[page]):
        words = shlex.split(line, comments=True)
        assert parse(words, MPI.COMM_SELF).command == words[0]
        if not set(words) & set(ONLY_PARSED):
            run = parert(*words, ranks=int(ranks or 1), cwd=manual_files)
            printed += run.stdout + run.stderr
    for line in "".join(blocks(page, "text")).splitlines():
        assert line in printed


@pytest.mark.parametrize(
    ("page", "number", "ranks", "made"),
    [("tutorial.md", 0, 1, "model.png"), ("api.md", 0, 2, "deviation.png"), ("api.md", 2, 1, None)],
)
def test_the_programs_run(page, number, ranks, made, manual_files):
    output = python("-c", blocks(page, "python")[number], ranks=ranks, cwd=manual_files).stdout
    assert output.count("the model fits the data") == 1
    assert not made or (manual_files / made).exists()


@pytest.mark.parametrize("ranks", [1, 2])
def test_the_synthetic_study_finds_its_layer_and_writes_no_file(ranks, tmp_path):
    refuse_files = "import h5py, tempfile; h5py.File = tempfile.mkdtemp = None\n"
    program = refuse_files + blocks("api.md", "python")[1]
    output = python("-c", program, ranks=ranks, cwd=tmp_path).stdout
    cover, layer, below = map(float, re.search(r"\[([\d. ]+)\] ?true", output)[1].split())
    assert cover == pytest.approx(200, rel=0.2)
    assert layer < 30
    assert below > 2 * layer
    assert not list(tmp_path.iterdir())


def test_the_program_with_its_own_optimiser_lowers_the_misfit(manual_files):
    check = "    print(np.std(survey.resistances - forward.predict(model)) / np.std(misfit))"
    program = blocks("api.md", "python")[3] + check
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


def test_every_flag_of_an_inversion_is_in_the_manual():
    manual = "".join(PAGES.values())
    for command in ("invert", "timelapse", "plot", "export", "scheme"):
        flags = set(re.findall("--[a-z][a-z0-9-]+", parert(command, "--help").stdout))
        assert {flag for flag in flags if flag not in manual} <= {"--output"}
