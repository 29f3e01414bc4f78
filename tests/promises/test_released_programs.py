"""The commands and programs in the manuals of released versions still run."""

import shlex

import pytest
from commands import ROOT, python
from mpi4py import MPI

from parert.cli.parser import parse

MANUAL = ROOT / "tests" / "promises" / "03ec5bd" / "manual"
# These take long, or a file that only a user has. Other tests run their like; here they must parse.
ONLY_PARSED = {"sweep", "spectrum", "scaling", "doctor", "north.dat", "lake.ohm", "ground.msh"}
# One process runs all the commands of a page, which saves starting Python for each.
IN_TURN = """
import shlex, sys
from parert.cli.main import main
for line in sys.argv[1:]:
    sys.argv = ["parert", *shlex.split(line, comments=True)]
    assert main() == 0, line
    print("ran", line)
"""


@pytest.mark.parametrize("page", sorted(path.name for path in MANUAL.glob("*.txt")))
def test_the_commands_run(page, manual_files):
    lines = (MANUAL / page).read_text().splitlines()
    for words in (shlex.split(line, comments=True) for line in lines):
        assert parse(words, MPI.COMM_SELF).command == words[0]
    lines = [line for line in lines if not ONLY_PARSED & set(line.split())]
    output = python("-c", IN_TURN, *lines, cwd=manual_files).stdout
    assert output.count("\nran ") == len(lines)


@pytest.mark.parametrize(
    ("program", "printed"),
    [
        ("api0.py", "the model fits the data"),
        ("api1.py", "the model fits the data"),
        ("tutorial0.py", "the model fits the data"),
        ("gravity.py", "target_reached"),
        ("own_petsc_program.py -fit_pc_type python -fit_pc_python_type parert.WoodburyPC", "iter"),
    ],
)
def test_the_programs_run(program, printed, manual_files):
    name, *words = program.split()
    assert printed in python(MANUAL / name, *words, cwd=manual_files).stdout
