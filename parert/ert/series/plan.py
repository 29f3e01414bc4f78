"""Choosing how many groups of ranks share out the frames of a window."""

from dataclasses import replace

from parert.ert.inversion.plan import GIB, Plan, Sizes, TooLargeError
from parert.parallel.grid import check_groups, divisors
from parert.parallel.log import Log

_log = Log(__name__)

# The parts of a plan's memory that every frame has for itself, and how much of each it keeps.
_OF_EACH_FRAME = {"thinned J": 1.0, "compressed rows": 1.0, "tiles": 0.3}


def choose_groups(
    sizes: Sizes, frames: int, asked: int | None, available: float, takes_tiles: bool
) -> int:
    """Return the most groups that have a frame each and fit into the memory of their ranks."""
    if asked:
        check_groups(asked, sizes.ranks)
    solver = "tiled" if takes_tiles else "compressed"
    needs = {}
    for groups in [asked] if asked else [one for one in divisors(sizes.ranks) if one <= frames]:
        group = replace(sizes, ranks=sizes.ranks // groups)
        parts = Plan(group, solver, store_jacobian=False, groups=1, available=available).parts()
        of_frame = sum(kept * parts.get(name, 0) for name, kept in _OF_EACH_FRAME.items())
        # Beside its own frames, a group holds the middle one.
        needs[groups] = sum(parts.values()) + -(-frames // groups) * of_frame
    if not (fitting := [groups for groups, need in needs.items() if need <= available]):
        raise TooLargeError(
            f"{frames} surveys at once need {min(needs.values()) / GIB:.2g} GiB per rank, and "
            f"there are {available / GIB:.2g}; give a smaller --window or more ranks, or leave out "
            "--coupled"
        )
    _log.info(
        "Plan: %d surveys at once%s on %d group(s) of %d rank(s), about %.0f MiB per rank",
        frames,
        ", with tiles," if takes_tiles else "",
        *(fitting[-1], sizes.ranks // fitting[-1], needs[fitting[-1]] / 2**20),
    )
    return fitting[-1]
