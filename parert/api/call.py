"""What the functions of the Python interface share."""

from os import PathLike

from parert.ert.survey.survey import Survey
from parert.parallel.errors import InputError

AnyPath = str | PathLike[str]


def check_survey(survey: object, function: str) -> None:
    """Refuse what is no survey, such as a file's name."""
    if not isinstance(survey, Survey):
        raise InputError(f"{function} takes what read_survey, make_survey or make_scheme returns")
