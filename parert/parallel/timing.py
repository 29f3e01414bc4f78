"""Wall time by phase, also as events in PETSc's ``-log_view``."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

from petsc4py import PETSc


class Stopwatch:
    """Adds up this rank's seconds under the names of phases."""

    def __init__(self) -> None:
        self.seconds: defaultdict[str, float] = defaultdict(float)

    @contextmanager
    def __call__(self, phase: str) -> Iterator[None]:
        """Time a block."""
        started = time.perf_counter()
        with PETSc.Log.Event(f"parert_{phase}"):
            yield
        self.seconds[phase] += time.perf_counter() - started
