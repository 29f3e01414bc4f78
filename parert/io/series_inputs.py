"""Listing the files of a series, of which only a few are in memory at a time."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from parert.ert.series.surveys import ListedSurvey
from parert.ert.survey.survey import Survey
from parert.io.stamps import stamp_of

# A short series is read once, and so may come from pipes.
_KEPT = 64


def listed_files(
    paths: Sequence[Path], readings: Sequence[Mapping[str, Any]], read: Callable[..., Survey]
) -> list[ListedSurvey]:
    """Return the surveys that a function reads from some paths, each with its own options."""

    @lru_cache(_KEPT)
    def survey(number: int) -> Survey:
        return read(paths[number], **readings[number])

    def stamp(number: int) -> str:
        options = readings[number]
        values = [one for value in options.values() for one in _parts(value)]
        files = [paths[number], *(one for one in values if isinstance(one, Path))]
        is_plain = all(path.is_file() for path in files)
        return stamp_of(files, repr(sorted(options.items()))) if is_plain else ""

    return [
        ListedSurvey(str(path), partial(survey, number), partial(stamp, number))
        for number, path in enumerate(paths)
    ]


def _parts(value: Any) -> tuple[Any, ...]:
    return value if isinstance(value, tuple) else (value,)
