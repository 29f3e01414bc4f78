"""Which class serves a solver's name. No other code in ``inverse`` asks for that name."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from parert.inverse.covariance.combined import CombinedCovariance
from parert.inverse.covariance.data_covariance import DataCovariance
from parert.inverse.covariance.saddle_point import SaddlePointCovariance
from parert.inverse.covariance.thinned import ThinnedCovariance
from parert.inverse.covariance.tiled import TiledCovariance
from parert.inverse.problem.linearisation import Linearisation
from parert.inverse.problem.regulariser import as_regulariser
from parert.inverse.settings import Settings
from parert.inverse.step.compressed import Compressed, Compression
from parert.inverse.step.direct import DirectStep
from parert.inverse.step.iterative import MinresStep
from parert.inverse.step.preconditioners import Laplace, SchurBlock, Woodbury
from parert.inverse.step.solvers import StepSolver
from parert.parallel.timing import Stopwatch


def planned_covariance(settings: Settings, *, by_evidence: bool) -> Callable[..., DataCovariance]:
    """Return what makes the covariance of each step of one inversion.

    Args:
        settings: They name the solver.
        by_evidence: Whether each step finds G in low rank anyway. ``compressed`` then takes its
            rows from that, and otherwise builds them with multigrid.
    """
    if settings.solver in ("woodbury", "direct"):
        settings = replace(settings, store_jacobian=True)
    if settings.solver == "tiled":
        return partial(TiledCovariance, settings=settings)
    if settings.solver == "compressed" and settings.combined_steps:
        return partial(CombinedCovariance, settings=settings)
    if settings.solver == "compressed" and settings.thinned_steps:
        return partial(ThinnedCovariance, settings=settings)
    if settings.solver == "compressed" and by_evidence:
        return partial(DataCovariance, settings=settings)
    compression = Compression(settings.most_rows, settings.identity_fits)
    make_solver = partial(mixed_solver, settings, compression)
    return partial(
        SaddlePointCovariance,
        settings=settings,
        make_solver=make_solver,
        end_steps=compression.clear,
    )


def mixed_solver(
    settings: Settings, compression: Compression, problem: Linearisation, watch: Stopwatch
) -> StepSolver:
    """Set up the named solver of the saddle point system. Collective."""
    if settings.solver == "direct":
        return DirectStep(problem, watch)
    cycle = as_regulariser(problem.prior).cycle
    block: SchurBlock
    if settings.solver == "woodbury":
        block = Woodbury(cycle, problem.jacobian.stored(), watch)
    elif settings.solver == "compressed":
        block = Compressed(problem, compression, watch)
    else:
        block = Laplace(cycle, problem.jacobian)
    return MinresStep(problem, block, settings.iteration, watch)
