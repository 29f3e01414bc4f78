"""The memory that an inversion needs."""

from parert.ert.discretise import Discretisation
from parert.parallel.errors import InputError
from parert.parallel.resources import memory_per_rank


class TooLargeError(InputError):
    """A job does not fit into the memory."""


def check_memory(problem: Discretisation, measurements: int) -> None:
    """Refuse at the start a job whose dense matrices alone would exhaust the memory."""
    comm = problem.part.grid.world
    needed = 8 * measurements * (2 * problem.cells / comm.size + measurements)
    available = memory_per_rank(comm)
    if needed > available:
        raise TooLargeError(
            f"{measurements} readings on {problem.cells} cells need {needed / 2**30:.1f} GiB "
            f"on each rank, which has {available / 2**30:.1f}. "
            "Use more nodes, or a larger --cell-size."
        )
