import itertools
import math
from dataclasses import replace

import pytest

from parert.ert.inversion.forecast import advised_plan, on_ranks, run_seconds, step_seconds
from parert.ert.inversion.plan import GIB, Sizes, choose_plan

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
    left = [after / before for before, after in itertools.pairwise(seconds)]
    assert max(left[:-1], default=0) <= 0.75 < left[-1]


@pytest.mark.parametrize("sizes", JOBS)
def test_the_advice_does_not_depend_on_the_ranks_that_were_asked_for(sizes):
    assert advised_ranks(sizes) == advised_ranks(replace(sizes, ranks=256))


def test_larger_jobs_are_advised_more_ranks():
    assert advised_ranks(SMALL_LINE) <= 2
    assert advised_ranks(SMALL_GRID) < advised_ranks(GRID) < advised_ranks(HUGE_GRID) <= 1024


# The critical path's seconds for a step, which were held out of the fit, and the largest rank's
# MiB. The plan's memory was calibrated with the first run.
@pytest.mark.parametrize(
    ("sizes", "seconds", "mib"),
    [
        (Sizes(3, 2, 1, 117_318, 1024, 14_400, ranks=32, tile=764, tiles_pay=True), 5.2, 513),
        (Sizes(3, 2, 1, 443_123, 4096, 65_664, ranks=32, tile=887, tiles_pay=True), 25.8, 857),
    ],
)
def test_the_plan_agrees_with_runs_on_32_ranks(sizes, seconds, mib):
    assert step_seconds(planned(sizes)) == pytest.approx(seconds, rel=0.25)
    assert 1 <= planned(sizes).memory / 2**20 / mib <= 1.3


def test_the_plan_covers_what_the_papers_largest_line_took():
    line = Sizes(
        2, 1, 1, cells=177_976, electrodes=4_097, measurements=24_526, ranks=2, synthetic=True
    )
    assert 1 <= 2 * choose_plan(line, "compressed", None, math.inf).memory / GIB / 19.7 <= 1.3


def test_the_plan_names_rank_0s_whole_mesh_only_where_that_is_the_peak():
    assert "on rank 0" in str(planned(replace(HUGE_GRID, ranks=256)))
    assert "on rank 0" not in str(planned(HUGE_GRID))
