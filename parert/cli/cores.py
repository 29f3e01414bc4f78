"""How many ranks a command takes on this machine, if no launcher has decided that."""

import math
import os
from argparse import Namespace
from contextlib import suppress
from pathlib import Path

from parert.parallel.errors import InputError
from parert.parallel.machine import usable_cores, usable_memory
from parert.parallel.startup import THREAD_VARIABLES, is_scheduled

# The commands that start their own ranks.
LAUNCHING = "invert", "timelapse", "site"
# The best number of ranks grows about as the root of the readings, for which a file's lines stand.
_LINES_OF_ONE_RANK = 100
# A line of a binary file, or of a file that is too large to count them quickly.
_BYTES_PER_LINE, _COUNTED_BYTES = 100, 2**22
# Each rank holds its own libraries, so a small machine gets fewer than it has cores.
_BYTES_PER_RANK = 2 * 2**30
# These flags were chosen with some number of ranks in mind.
_FOR_GIVEN_RANKS = {"groups", "memory", "plan_ranks"}


def ranks_for(arguments: Namespace) -> int:
    """Return the number that ``--ranks`` gives, or else the one that pays."""
    if arguments.command not in LAUNCHING:
        return 1
    if arguments.ranks:
        if arguments.ranks > 1 and is_scheduled():
            raise InputError(
                "--ranks: within a scheduler's job, start the ranks by srun or mpiexec"
            )
        return int(arguments.ranks)
    has_threads = any(os.environ.get(name, "1") != "1" for name in THREAD_VARIABLES)
    is_tuned = has_threads or arguments.petsc_options or _FOR_GIVEN_RANKS & set(arguments.options)
    # Other processes cannot open this one's pipes.
    has_pipes = any("/dev/" in word or "/proc/" in word for word in arguments.words)
    if is_scheduled() or is_tuned or has_pipes:
        return 1
    files = [arguments.data, *arguments.more_data]
    paying = math.isqrt(sum(map(_lines, files)) // _LINES_OF_ONE_RANK)
    if arguments.command == "site":
        # Lines share nothing, so a rank for each always pays.
        paying = max(paying, sum(map(_listed_lines, files)))
    return max(min(paying, usable_cores(), usable_memory() // _BYTES_PER_RANK), 1)


def _listed_lines(path: Path) -> int:
    """Return how many lines of a site a file stands for."""
    with suppress(OSError):
        if path.suffix.lower() == ".toml":
            return path.read_bytes().count(b"[[line]]")
    return 1


def _lines(path: Path) -> int:
    """Return about how many lines a file has. Its reader says why, if it cannot be read."""
    try:
        if not path.is_file():
            return 0
        with path.open("rb") as file:
            counted = file.read(_COUNTED_BYTES).count(b"\n")
        return max(counted, path.stat().st_size // _BYTES_PER_LINE)
    except OSError:
        return 0
