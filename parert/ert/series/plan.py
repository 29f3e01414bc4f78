"""Choosing how many groups of ranks share out the frames of a window."""

from dataclasses import replace

from parert.ert.inversion.plan import GIB, Plan, Sizes, TooLargeError
from parert.parallel.grid import check_groups, divisors
from parert.parallel.log import Log

_log = Log(__name__)

# The parts of a plan's memory that every frame has for itself.
_OF_EACH_FRAME = ("thinned J", "compressed rows")


def choose_groups(sizes: Sizes, frames: int, asked: int | None, available: float) -> int:
    """Return the most groups that have a frame each and fit into the memory of their ranks."""
    if asked:
        check_groups(asked, sizes.ranks)
    needs = {}
    for groups in [asked] if asked else [one for one in divisors(sizes.ranks) if one <= frames]:
        group = replace(sizes, ranks=sizes.ranks // groups)
        parts = Plan(
            group, "compressed", store_jacobian=False, groups=1, available=available
        ).parts()
        others = -(-frames // groups) - 1
        needs[groups] = sum(parts.values()) + others * sum(parts[name] for name in _OF_EACH_FRAME)
    if not (fitting := [groups for groups, need in needs.items() if need <= available]):
        raise TooLargeError(
            f"{frames} surveys at once need {min(needs.values()) / GIB:.2g} GiB per rank, and "
            f"there are {available / GIB:.2g}; give a smaller --window or more ranks, or leave out "
            "--coupled"
        )
    _log.info(
        "Plan: %d surveys at once on %d group(s) of %d rank(s), about %.0f MiB per rank",
        *(frames, fitting[-1], sizes.ranks // fitting[-1], needs[fitting[-1]] / 2**20),
    )
    return fitting[-1]
