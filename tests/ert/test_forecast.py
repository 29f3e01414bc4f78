import math
from dataclasses import replace

import pytest

from parert.ert.inversion.forecast import advised_plan, on_ranks, run_seconds
from parert.ert.inversion.plan import Sizes, choose_plan

SMALL_LINE = Sizes(2, 2, 12, cells=4_000, electrodes=64, measurements=1_200, ranks=2)
SMALL_GRID = Sizes(3, 2, 1, cells=27_000, electrodes=126, measurements=750, ranks=2)
GRID = Sizes(3, 2, 1, 117_000, 1024, 14_400, ranks=2, tile=760, tiles_pay=True)
LINE = Sizes(2, 2, 12, 410_000, 10_000, 90_000, ranks=2, tile=256, tiles_pay=True)
HUGE_GRID = replace(GRID, cells=3_000_000, electrodes=5_000, measurements=220_000)
JOBS = [SMALL_LINE, SMALL_GRID, GRID, LINE, HUGE_GRID]


def planned(sizes):
    return choose_plan(replace(sizes, by_evidence=True), "auto", None, math.inf)


def advised_ranks(sizes):
    return advised_plan(planned(sizes), "auto").sizes.ranks


@pytest.mark.parametrize("sizes", JOBS)
def test_every_doubling_that_is_advised_saves_a_quarter_and_the_next_does_not(sizes):
    doublings = int(math.log2(advised_ranks(sizes)))
    seconds = [run_seconds(on_ranks(planned(sizes), 2**power)) for power in range(doublings + 2)]
    left = [after / before for before, after in zip(seconds, seconds[1:], strict=False)]
    assert max(left[:-1], default=0) <= 0.75 < left[-1]


@pytest.mark.parametrize("sizes", JOBS)
def test_the_advice_does_not_depend_on_the_ranks_that_were_asked_for(sizes):
    assert advised_ranks(sizes) == advised_ranks(replace(sizes, ranks=256))


def test_larger_jobs_are_advised_more_ranks():
    assert advised_ranks(SMALL_LINE) <= 2
    assert advised_ranks(SMALL_GRID) < advised_ranks(GRID) < advised_ranks(HUGE_GRID) <= 1024
