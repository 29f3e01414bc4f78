"""Algorithm 2, the Gauss-Newton iteration, with the safeguards that measured data need."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from parert.inverse.problem.linearisation import Linearisation
from parert.inverse.problem.misfit import Misfit
from parert.inverse.problem.regulariser import Regulariser, parameters
from parert.inverse.schedule import Step
from parert.inverse.search import ForwardModel, Point, Search
from parert.inverse.settings import Settings
from parert.parallel.arrays import Floats
from parert.parallel.errors import fail_together

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Solution:
    """This rank's part of the final model, its data, and how the iteration went."""

    model: Floats
    predicted: Floats
    chi2: float
    start_chi2: float
    steps: list[Step]
    stop_reason: str


@dataclass(frozen=True)
class Progress:
    """All that an iteration needs in order to go on: a rank's part of the model, and its past."""

    model: Floats
    steps: Sequence[Step] = ()
    start_chi2: float = np.nan


def gauss_newton(
    forward: ForwardModel,
    misfit: Misfit,
    regulariser: Regulariser,
    settings: Settings | None = None,
    *,
    start: Floats | float | None = None,
    on_step: Callable[[Step], None] | None = None,
) -> Solution:
    """Minimise the squared residuals plus beta times the regulariser. Collective.

    The iteration begins at ``start``, by default the reference model, and calls ``on_step``
    after each step.
    """
    with fail_together(regulariser.grid.world):
        model = parameters(
            regulariser.reference if start is None else start, regulariser.size, "the start model"
        )
    search = Search(forward, misfit, regulariser, settings or Settings())
    for solution in iterate(search, Progress(model)):
        if on_step and solution.steps:
            on_step(solution.steps[-1])
    return solution


def iterate(
    search: Search,
    progress: Progress,
    *,
    name: str = "",
    confirm: Callable[[Point, Step], tuple[Point, Step]] | None = None,
) -> Iterator[Solution]:
    """Yield the state at the start, and then after each step. Collective.

    Only the last state has a ``stop_reason``.

    Args:
        search: Takes the steps, and decides when to stop.
        progress: The first model, and the steps of an earlier run that led to it.
        name: What the log calls this inversion, if a run has several.
        confirm: For a forward model whose predictions are approximate. It gets a step that would
            be the last, with the point reached, and returns both with exact predictions. The
            decision to stop is then made again.
    """
    point, steps = search.evaluate(progress.model), list(progress.steps)
    start_chi2 = progress.start_chi2 if steps else point.chi2
    when = f"after step {len(steps)}" if steps else "start"
    _log.info("%s: chi2 %.4g", f"{name} {when}" if name else when.capitalize(), point.chi2)
    while True:
        reason = search.stop_reason(point, start_chi2, steps) or ""
        yield Solution(point.model, point.predicted, point.chi2, start_chi2, steps, reason)
        if reason:
            return
        point, step = search.advance(point, start_chi2, steps)
        if confirm and search.stop_reason(point, start_chi2, [*steps, step]):
            point, step = confirm(point, step)
        steps = [*steps, step]


def linearise(forward: ForwardModel, misfit: Misfit, regulariser: Regulariser) -> Linearisation:
    """Return the system of a first step from the reference model. Collective."""
    search = Search(forward, misfit, regulariser, Settings())
    return search.linearise(search.evaluate(regulariser.reference), regulariser)
