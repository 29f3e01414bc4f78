"""The surveys of a series, which stay in their files until they are needed."""

from collections.abc import Callable
from dataclasses import dataclass

from parert.ert.survey.survey import Survey


@dataclass(frozen=True)
class ListedSurvey:
    """One survey of a series.

    Attributes:
        source: The name of its file, if it has one.
        read: Returns it. Only rank 0 calls that.
        stamp: Returns a text that changes if the survey does, or nothing if only its values tell.
    """

    source: str
    read: Callable[[], Survey]
    stamp: Callable[[], str] = str

    @classmethod
    def of(cls, survey: Survey) -> "ListedSurvey":
        """Return one that is in memory."""
        return cls(survey.source, lambda: survey)
