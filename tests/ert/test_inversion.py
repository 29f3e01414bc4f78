"""Whole inversions of synthetic and of real surveys."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import surveys
from mpi4py import MPI

from meshes import TO_TARGET, inverted
from parert import Box, Ground, InputError
from parert.ert.model.simulation import simulate
from parert.ert.survey.survey import Survey
from parert.io.surveys.registry import read_survey
from parert.parallel.errors import from_root

WORLD = MPI.COMM_WORLD
BLOCKS = {2: Box(10, x=(6, 9), depth=(0.7, 2.5)), 3: Box(10, (2, 4), (1, 3), (0.4, 1.6))}
CELL_SIZES = {2: None, 3: 0.2}


@cache
def block_survey(dimension):
    """Return noisy readings over a block, from a mesh that follows the block."""
    layout = surveys.line(18) if dimension == 2 else surveys.grid(7, 5)
    ground = Ground(100, (BLOCKS[dimension],))
    return simulate(layout, ground, WORLD, noise=0.03, cell_size=0.1)


@pytest.mark.mpi
@pytest.mark.parametrize("dimension", [2, 3])
def test_a_buried_block_is_recovered(groups, dimension):
    result = inverted(block_survey(dimension), groups=groups, cell_size=CELL_SIZES[dimension])
    assert result.solution.stop_reason == "target_reached"
    assert result.solution.steps[-1].noise == pytest.approx(0.03, rel=0.1)
    box, centres = BLOCKS[dimension].solid(result.site.frame), result.centres.copy()
    centres[:, -1] *= -1
    gaps = np.maximum(np.maximum(box.low - centres, centres - box.high), 0).max(axis=1)
    assert gaps[np.argmin(result.resistivity)] == 0
    assert np.median(result.resistivity[gaps == 0]) < 45
    beside = (gaps > 1.5) & (gaps < 3) & (centres[:, -1] < 1)
    assert np.median(result.resistivity[beside]) == pytest.approx(100, rel=0.1)


@cache
def on_one_rank(tolerance):
    survey = block_survey(2)
    return from_root(
        WORLD, lambda: inverted(survey, MPI.COMM_SELF, tolerance=tolerance, **TO_TARGET)
    )


@pytest.mark.mpi(min_size=2)
@pytest.mark.parametrize("tolerance", [1e-3, 1e-8])
def test_the_model_does_not_depend_on_the_ranks(groups, tolerance):
    result = inverted(block_survey(2), tolerance=tolerance, groups=groups, **TO_TARGET)
    serial = on_one_rank(tolerance)
    assert np.array_equal(result.centres, serial.centres)
    assert np.abs(np.log(result.resistivity / serial.resistivity)).max() < 10 * tolerance


@pytest.mark.mpi
def test_fewer_readings_than_ranks(groups):
    line = surveys.line(5, arrays=["wenner"])
    survey = replace(line, columns={"rhoa": np.array([100.0, 150.0])})
    result = inverted(survey, groups=groups, **TO_TARGET)
    assert result.solution.chi2 == pytest.approx(1, abs=0.05)
    assert inverted(survey, groups=groups).solution.stop_reason == "target_reached"


def test_every_dropped_reading_is_accounted_for(caplog):
    clean = block_survey(2)
    values, readings = clean.columns["r"].copy(), clean.readings.copy()
    values[[1, 2, 3]] *= [-1, 0, np.nan]
    readings[4, 2] = readings[4, 0]
    valid = np.arange(len(values)) != 5
    survey = replace(clean, readings=readings, columns={"r": values, "valid": valid * 1.0})
    with caplog.at_level("INFO"):
        result = inverted(survey, max_steps=1)
    dropped = [rows.tolist() for rows in result.selection.dropped.values()]
    assert dropped == [[5], [4], [2, 3], [1]]
    assert len(result.solution.predicted) == len(values) - 5
    assert caplog.text.count("Left out") == 4
    assert "3% is assumed" in caplog.text


def test_repeats_that_disagree_are_named_as_the_reason():
    clean = block_survey(2)
    values = np.r_[clean.columns["r"] * np.exp(0.06), clean.columns["r"] * np.exp(-0.06)]
    readings = np.vstack([clean.readings, clean.readings[:, [3, 2, 1, 0]]])
    survey = Survey(clean.electrodes, readings, {"r": values})
    solution = inverted(survey, keep_repeats=True, target_chi2=1).solution
    assert solution.stop_reason == "repeats_disagree"
    assert solution.chi2 == pytest.approx(4 + 1, rel=0.05)


def test_percentages_in_the_error_column_are_refused():
    survey = block_survey(2)
    columns = survey.columns | {"err": 100 * survey.columns["err"]}
    with pytest.raises(InputError, match="err/%"):
        inverted(replace(survey, columns=columns))


@pytest.mark.mpi
@pytest.mark.parametrize("solver", ["compressed", "laplace", "direct"])
def test_every_solver_finds_the_same_model(groups, solver):
    settings = {"tolerance": 1e-8} | TO_TARGET
    result = inverted(block_survey(2), **settings, groups=groups, solver=solver)
    assert np.abs(np.log(result.resistivity / on_one_rank(1e-8).resistivity)).max() < 1e-6


@pytest.mark.mpi
def test_without_storing_j_a_volume_gets_the_same_step(groups):
    settings = {"beta": 5.0, "max_steps": 1, "tolerance": 1e-9}
    stored, unstored = (
        inverted(block_survey(3), **settings, groups=groups, solver=solver, cell_size=0.4)
        for solver in ("woodbury", "compressed")
    )
    assert not unstored.resolved["store_jacobian"]
    assert unstored.resistivity == pytest.approx(stored.resistivity, rel=1e-7)


@pytest.mark.parametrize("name", ["gimli-slagdump.ohm", "tlert-MuldaA-2008-05-09.data"])
def test_real_profiles_are_fitted(real_surveys, name):
    result = inverted(read_survey(real_surveys / "unified" / name), target_chi2=1)
    assert result.solution.chi2 == pytest.approx(1, abs=0.05)


def test_the_bedrock_section_agrees_with_its_borehole(real_surveys):
    result = inverted(read_survey(real_surveys / "unified" / "gimli-bedrock.dat"))
    log = np.loadtxt(real_surveys / "aux" / "gimli-bedrock.txt")
    x, _, z = result.site.frame.to_user(result.centres).T
    near = np.abs(x - log[0, 0]) < 10
    bedrock = log[np.argmax(log[:, 2] < 100), 1]
    cover, rock = (z > -15) & near, (z < bedrock) & (z > bedrock - 20) & near
    assert result.solution.stop_reason == "target_reached"
    assert 10 < np.median(result.resistivity[cover]) < 30
    assert np.median(result.resistivity[rock]) > 3 * np.median(result.resistivity[cover])
