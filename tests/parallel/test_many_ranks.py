"""What each of eight ranks holds and sends, counted exactly, so that no serial chain comes back."""

import json
from pathlib import Path

import numpy as np
import pytest
from commands import python

SUPPORT = Path(__file__).parents[1] / "support"


@pytest.fixture(scope="module")
def counts():
    output = python(SUPPORT / "many_ranks.py", ranks=8).stdout
    return {int(ranks): found for ranks, found in json.loads(output.splitlines()[-1]).items()}


@pytest.mark.parametrize("ranks", [2, 5, 8])
def test_the_solutions_are_exact_on_even_and_uneven_halves(counts, ranks):
    assert max(counts[ranks]["error"]) < 1e-10
    assert max(counts[ranks]["source_error"]) < 1e-10


def test_a_rank_keeps_only_a_small_part_of_all_sources_on_its_interface(counts):
    # Of a side times all sources, 2 ranks each keep 1/2, and 8 keep 1/8 + 1/16 + 1/16. With every
    # source on every separator, they would keep 1/8 + 1/8 + 1/4.
    share = np.array(counts[8]["halves"]) / np.mean(counts[2]["halves"])
    assert share.mean() == pytest.approx(0.5, rel=0.05)
    assert share.max() < 1.15 * share.mean()
    assert max(counts[8]["halves"]) < 0.25 * max(counts[8]["all_sources"])


def test_the_ranks_share_a_factor_that_is_far_smaller_than_a_dense_one(counts):
    held = np.array(counts[8]["held"])
    assert held.sum() < 0.6 * counts[8]["interface"][0] ** 2 / 2
    assert held.max() < 1.5 * held.mean()


def test_a_solve_has_three_sums_for_each_halving_and_none_of_the_whole_interface(counts):
    assert set(counts[8]["sums"]) == {3 * 3}
    # The cuts are four sides of the slab long. A rank takes part in one side and two halves.
    assert max(counts[8]["summed"]) / 3 == pytest.approx(counts[8]["interface"][0] / 2, rel=0.1)


def test_a_matrix_that_is_indefinite_between_two_ranks_is_an_error_on_all(counts):
    assert all(counts[8]["refused"])


def test_the_terms_of_a_tile_come_only_from_the_ranks_near_it(counts):
    assert max(counts[8]["tile_entries"]) < 0.5 * max(counts[2]["tile_entries"])
    assert counts[8]["tile_trace"][0] == pytest.approx(counts[2]["tile_trace"][0], rel=0.02)
