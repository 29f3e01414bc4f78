"""The Gauss-Newton steps of a window."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import cast

import numpy as np

from parert.inverse.engine.history import History
from parert.inverse.engine.loop import GaussNewton, Solution
from parert.inverse.evidence.priors import SmoothPrior
from parert.inverse.problem.forward import ForwardModel
from parert.inverse.problem.further import FurtherUnknowns
from parert.inverse.problem.linearisation import Point
from parert.inverse.series.covariance import SeriesCovariance
from parert.inverse.series.rule import SeriesEvidence
from parert.parallel.arrays import Floats


def window_inversion(
    rule: SeriesEvidence, prior: SmoothPrior, before_phase: Callable[[], None] = lambda: None
) -> GaussNewton:
    """Return the inversion for the changes of a window's frames, (parameters, frames)."""
    frames = rule.frames
    return GaussNewton(
        # The covariance takes the Jacobians of the frames itself.
        forward=cast(ForwardModel, frames),
        further=FurtherUnknowns(base=np.zeros((1, 1))),
        prior=prior,
        covariance=partial(SeriesCovariance, frames=frames, tuning=rule.tuning),
        rule=rule,
        before_phase=before_phase,
    )


def window_steps(
    inversion: GaussNewton, rule: SeriesEvidence, changes: Floats, history: History | None
) -> Iterator[Solution]:
    """Yield the state after each step. Once they settle, they may go on from mirror images."""
    for solution in islice(inversion.iterate(changes, history=history), 1, None):
        last = solution.steps[-1]
        if last.settled:
            steps = *solution.steps[:-1], replace(last, settled=False)
            unsettled = History(solution.start_chi2, steps)
            point = Point(solution.model, solution.further, solution.predicted)
            if (mirrored := rule.mirrored_changes(point, unsettled)) is not None:
                yield from inversion.iterate(mirrored, history=unsettled)
                return
        yield solution
