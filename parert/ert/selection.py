"""Which readings are inverted, and with what errors."""

import logging

import numpy as np

from parert.ert.survey import Survey
from parert.parallel.arrays import Flags, Floats, Ints, distinct_rows
from parert.parallel.errors import InputError

_log = logging.getLogger(__name__)

DEFAULT_ERROR = 0.03


class Selection:
    """The readings still in use, and the reason for each that is not."""

    def __init__(self, count: int) -> None:
        self.used = np.ones(count, dtype=bool)
        self.dropped: dict[str, Ints] = {}

    def drop(self, bad: Flags, reason: str) -> None:
        """Take readings out, and say so."""
        rows = np.flatnonzero(bad & self.used)
        if not len(rows):
            return
        self.used[rows] = False
        self.dropped[reason] = rows
        listed = ", ".join(map(str, rows[:5] + 1)) + (", ..." if len(rows) > 5 else "")
        _log.warning("Left out %d reading(s): %s (number %s)", len(rows), reason, listed)
        if not self.used.any():
            raise InputError(f"no reading is left to invert; the last went because of: {reason}")


def relative_errors(survey: Survey, error: float | None) -> Floats:
    """Return each reading's error as a fraction: ``error``, else the file's, else 3%."""
    given = survey.column("err")
    count = len(survey.readings)
    if error is not None:
        _log.info("Errors: %g%% for every reading, as asked", 100 * error)
        return np.full(count, error)
    if given is None:
        _log.info("Errors: the file has none, so %g%% is assumed", 100 * DEFAULT_ERROR)
        return np.full(count, DEFAULT_ERROR)
    usable = np.isfinite(given) & (given > 0)
    typical = float(np.median(given[usable])) if usable.any() else DEFAULT_ERROR
    if typical >= 1:
        raise InputError(
            f"the file's errors, as fractions, have a median of {100 * typical:.0f}%. If they are "
            "percentages, name the column err/%; or replace them with --error"
        )
    _log.info("Errors: from the file, median %.2g%%", 100 * typical)
    if not usable.all():
        _log.warning(
            "%d reading(s) have no positive error, so %g%% is assumed for them",
            np.count_nonzero(~usable),
            100 * DEFAULT_ERROR,
        )
    return np.where(usable, given, DEFAULT_ERROR)


def scatter_of_repeats(readings: Ints, observed: Floats, errors: Floats) -> float:
    """Return the chi2 that repeats and reciprocals alone cause."""
    pairs = np.sort(readings.reshape(-1, 2, 2) + 1, axis=2)
    reciprocal = pairs[:, 0, 1] > pairs[:, 1, 1]
    pairs[reciprocal] = pairs[reciprocal, ::-1]
    _, which = distinct_rows(pairs.reshape(-1, 4))
    logarithms, weights = np.log(np.abs(observed)), errors**-2.0
    means = np.bincount(which, weights * logarithms) / np.bincount(which, weights)
    return float(np.mean(weights * (logarithms - means[which]) ** 2))
