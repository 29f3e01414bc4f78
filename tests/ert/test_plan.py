import re
from dataclasses import replace

import pytest
from mpi4py import MPI

from parert import InputError, Settings
from parert.ert.inversion.plan import GIB, Sizes, TooLargeError, choose_plan
from parert.parallel.resources import memory_per_rank

SMALL = Sizes(3, 2, 1, cells=27_000, electrodes=126, measurements=750, ranks=2)
LARGE = Sizes(3, 2, 1, cells=180_000, electrodes=580, measurements=4_200, ranks=2)
LONG_LINE = Sizes(2, 2, 12, cells=30_000, electrodes=600, measurements=20_000, ranks=2)


@pytest.mark.parametrize(
    ("sizes", "gib", "expected"),
    [
        (replace(SMALL, cells=10_000, measurements=200), 12, ("woodbury", True, 1)),
        (SMALL, 12, ("compressed", False, 1)),
        (LARGE, 12, ("compressed", False, 1)),
        (LONG_LINE, 12, ("compressed", True, 2)),
        (LONG_LINE, 6, ("compressed", True, 1)),
        (LONG_LINE, 4, ("compressed", False, 1)),
    ],
)
def test_auto_trades_speed_for_memory_as_it_must(sizes, gib, expected):
    plan = choose_plan(sizes, "auto", None, gib * GIB)
    assert (plan.solver, plan.store_jacobian, plan.groups) == expected
    assert plan.memory <= gib * GIB


def test_auto_takes_tiles_where_they_pay_and_their_memory_grows_with_the_survey():
    def plan(factor, ranks=2, groups=None):
        sizes = {"cells": 120_000, "electrodes": 1000, "measurements": 15_000}
        sizes = {name: factor * size for name, size in sizes.items()}
        job = Sizes(3, 2, 1, **sizes, ranks=ranks, tile=800, tiles_pay=True)
        return choose_plan(job, "auto", groups, 1000 * GIB)

    assert (plan(1).solver, plan(1).groups) == ("tiled", 1)
    assert plan(1, groups=2).solver == "compressed"
    assert plan(10).memory < 10 * plan(1).memory
    assert plan(10, ranks=20).memory < 2 * plan(1).memory
    with pytest.raises(InputError, match="one group"):
        choose_plan(plan(1).sizes, "tiled", 2, GIB)


def test_tight_memory_limits_the_compressed_rows():
    roomy = choose_plan(LARGE, "auto", None, 100 * GIB)
    assert roomy.applied_to(Settings()).most_rows is None
    tight = choose_plan(LARGE, "auto", None, (roomy.least_memory + roomy.memory) / 2)
    rows = tight.applied_to(Settings()).most_rows
    assert roomy.expected_rows / 3 < rows < roomy.expected_rows
    assert sum(tight.parts(rows).values()) <= tight.available


def test_the_identity_may_fit_where_as_many_compressed_rows_do_not():
    line = Sizes(2, 1, 1, cells=178_000, electrodes=4_097, measurements=24_526, ranks=2)
    roomy, tight = (
        choose_plan(line, "auto", None, gib * GIB).applied_to(Settings()) for gib in (11, 6)
    )
    assert roomy.most_rows < line.measurements
    assert roomy.identity_fits
    assert not tight.identity_fits


def test_a_checkerboard_is_refused_if_its_data_cannot_be_computed():
    board = Sizes(3, 1, 1, cells=877_000, electrodes=625, measurements=4_700, ranks=2)
    assert choose_plan(board, "auto", None, 2.2 * GIB)
    with pytest.raises(TooLargeError):
        choose_plan(replace(board, synthetic=True), "auto", None, 2.2 * GIB)


def test_the_cures_in_a_refusal_work():
    with pytest.raises(TooLargeError, match="--solver auto") as refusal:
        choose_plan(LARGE, "woodbury", None, 4 * GIB)
    gib, ranks = re.search(r"with (\S+) GiB per rank, or (\d+) ranks", str(refusal.value)).groups()
    assert choose_plan(LARGE, "woodbury", None, float(gib) * GIB)
    assert choose_plan(replace(LARGE, ranks=int(ranks)), "woodbury", None, 4 * GIB)
    with pytest.raises(InputError, match="do not divide"):
        choose_plan(LARGE, "auto", 3, GIB)


@pytest.mark.parametrize(
    "variables", [{"MEM_PER_NODE": "300"}, {"MEM_PER_CPU": "100", "CPUS_ON_NODE": "3"}]
)
def test_slurms_limits_hold(monkeypatch, variables):
    for name, value in variables.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert memory_per_rank(MPI.COMM_SELF) == 300 * 2**20
