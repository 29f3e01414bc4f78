"""Wall time by phase, also as events in PETSc's ``-log_view``."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from petsc4py import PETSc


class Stopwatch:
    """Adds up this rank's seconds under the names of phases.

    Args:
        before_phase: Called as each phase begins, where all ranks are at the same point.
    """

    def __init__(self, before_phase: Callable[[], None] = lambda: None) -> None:
        self._before_phase = before_phase
        self._seconds: defaultdict[str, float] = defaultdict(float)

    @contextmanager
    def __call__(self, phase: str) -> Iterator[None]:
        """Time a block."""
        self._before_phase()
        started = time.perf_counter()
        with PETSc.Log.Event(f"parert_{phase}"):
            yield
        self._seconds[phase] += time.perf_counter() - started

    def lap(self, phases: Iterable[str]) -> dict[str, float]:
        """Return the seconds of these phases so far, and start all phases from zero again."""
        seconds = {phase: self._seconds[phase] for phase in phases}
        self._seconds.clear()
        return seconds
