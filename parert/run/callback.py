"""Telling a Python program of each step, and letting it stop the run."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from parert.inverse.engine.history import Step
from parert.parallel.errors import fail_together


@dataclass(frozen=True, kw_only=True)
class StepReport(Step):
    """The record of a step, and where in the run it belongs.

    Attributes:
        number: Its number among the steps of its stage, from 1.
        stage: resistivity, ip, or series for a window of coupled surveys.
        surveys: The places in a series, from 0, of the surveys that it is for.
    """

    number: int
    stage: str
    surveys: range


OnStep = Callable[[StepReport], object]


def asks_to_stop(
    comm: MPI.Intracomm, on_step: OnStep | None, steps: list[Step], stage: str, surveys: range
) -> bool:
    """Report the last of some steps, and tell whether any rank answers True. Collective."""
    if on_step is None or not steps:
        return False
    report = StepReport(**vars(steps[-1]), number=len(steps), stage=stage, surveys=surveys)
    with fail_together(comm):
        answer = on_step(report)
    # Other true values are often by chance, such as what a file's write() returns.
    return bool(comm.allreduce(isinstance(answer, bool | np.bool_) and bool(answer), MPI.LOR))
