"""The commands and programs in the manuals of released versions still run."""

import shlex

import pytest
from commands import ROOT, python

from parert.cli.parser import parse_words

RELEASES = ROOT / "tests" / "promises"
# These take long, or a file that only a user has. Other tests run their like; here they must parse.
ONLY_PARSED = {
    *("sweep", "spectrum", "scaling", "doctor"),
    *("north.dat", "lake.ohm", "ground.msh", "holes.csv", "may.dat", "plan.shm", "plan.ohm"),
    *("north", "south", "site", "change/0001-june"),
}
# One process runs all the commands of a page, which saves starting Python for each.
IN_TURN = """
import shlex, sys
from parert.cli.main import main
for line in sys.argv[1:]:
    sys.argv = ["parert", *shlex.split(line, comments=True)]
    assert main() == 0, line
    print("ran", line)
"""


def of_release(release, name, *values):
    """Return a case for a file of a manual. The later manual is long, and much like today's."""
    marks = [pytest.mark.slow] * (release == "e7cdb13")
    path = RELEASES / release / "manual" / name
    return pytest.param(path, *values, marks=marks, id=f"{release}-{name}")


@pytest.mark.parametrize(
    "page", [of_release(path.parts[-3], path.name) for path in sorted(RELEASES.glob("*/*/*.txt"))]
)
def test_the_commands_run(page, manual_files):
    lines = page.read_text().splitlines()
    for words in (shlex.split(line, comments=True) for line in lines):
        assert parse_words(words).command == words[0]
    lines = [line for line in lines if not ONLY_PARSED & set(line.split())]
    output = python("-c", IN_TURN, *lines, cwd=manual_files).stdout
    assert output.count("\nran ") == len(lines)


FITS = "the model fits the data"
WOODBURY_PC = ["-fit_pc_type", "python", "-fit_pc_python_type", "parert.WoodburyPC"]


@pytest.mark.parametrize(
    ("program", "words", "printed"),
    [
        *(of_release("03ec5bd", name, [], FITS) for name in ("api0.py", "api1.py", "tutorial0.py")),
        # These two are the same in both releases.
        of_release("03ec5bd", "gravity.py", [], "target_reached"),
        of_release("03ec5bd", "own_petsc_program.py", WOODBURY_PC, "iter"),
        *(of_release("e7cdb13", f"{name}.py", [], FITS) for name in ("api0", "api1", "api2")),
        of_release("e7cdb13", "api3.py", [], ""),
        of_release("e7cdb13", "ip0.py", [], "IP: Stopped"),
        of_release("e7cdb13", "tutorial0.py", [], FITS),
        of_release("e7cdb13", "tour.py", [], "The clay has"),
    ],
)
def test_the_programs_run(program, words, printed, manual_files):
    assert printed in python(program, *words, cwd=manual_files, env={"MPLBACKEND": "agg"}).stdout
