"""How a run was asked for, and the summary that records it."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from pathlib import Path
from typing import Any

from mpi4py import MPI

from parert.ert.inversion.state import Inversion
from parert.ert.model.prior import vertical_weight
from parert.ert.model.tuning import ErtTuning
from parert.ert.survey.survey import Survey
from parert.io.summary import summary_of
from parert.options.fields import plain
from parert.options.inversion import InvertOptions
from parert.options.reading import ReadOptions
from parert.parallel.resources import peak_memory_by_rank
from parert.run.callback import OnStep

_MOST_LISTED = 50


def settings_of(survey: Survey, options: InvertOptions, tuning: ErtTuning) -> dict[str, Any]:
    """Return the settings for a summary: the survey's file, how it was read, and the options."""
    read_with = ReadOptions.from_keywords(survey.read_with).keywords()
    weight = {"vertical_weight": vertical_weight(options, tuning)}
    return {"data": survey.source or "arrays"} | read_with | options.keywords() | weight


@dataclass(frozen=True, kw_only=True)
class Invocation:
    """The call that started a run.

    Attributes:
        words: The words of the command; none for a call from Python.
        settings: What the summary lists besides the options, such as the command's name.
        started: When it began, by ``time.perf_counter``.
        on_step: What a Python program wants called after each step.
        survey: The place of the run's survey in a series, from 0.
    """

    words: list[str] = field(default_factory=list)
    settings: dict[str, Any] = field(default_factory=dict)
    started: float = field(default_factory=time.perf_counter)
    on_step: OnStep | None = None
    survey: int = 0

    def summary(self, inversion: Inversion, settings: dict[str, Any]) -> dict[str, Any]:
        """Return the summary of a run with these further settings, but for its cost."""
        every = self.settings | settings | inversion.resolved
        recorded = {name: plain(value) for name, value in every.items()}
        return summary_of(inversion, self.words, recorded)

    def without_most(self, paths: Sequence[Path]) -> "Invocation":
        """Return the call with only the ends of a long list of files: each summary repeats it."""
        if len(paths) <= _MOST_LISTED:
            return self
        inner = set(paths[2:-1])
        parts = groupby(self.words, key=lambda word: Path(word) in inner)
        return replace(
            self,
            words=[one for is_inner, words in parts for one in (["..."] if is_inner else words)],
        )

    def cost(self, comm: MPI.Intracomm) -> dict[str, Any]:
        """Return the summary's entries on time and memory, as they are now. Collective."""
        memory = peak_memory_by_rank(comm)
        return {
            "ranks": comm.size,
            "seconds": comm.bcast(time.perf_counter() - self.started),
            "peak_memory_mib": sum(memory),
            "peak_memory_mib_by_rank": memory,
        }
