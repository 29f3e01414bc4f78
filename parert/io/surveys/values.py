"""Giving a survey's values their meaning: their names, their units and relative errors."""

from dataclasses import replace

import numpy as np

from parert.ert.survey.ip_format import spelt
from parert.ert.survey.notes import warning
from parert.ert.survey.survey import Survey, surface_factors
from parert.io.surveys.hints import Hints
from parert.io.surveys.reading_names import VALUES
from parert.io.text.headings import Heading
from parert.io.text.units import UNITS, plain, to_si
from parert.parallel.errors import InputError

# The base of errors that have no unit.
UNSTATED = ""
# So many errors show their unit if ln(value) spreads by this much, and if their logarithms follow
# it with at least this slope and correlation.
_FEWEST_ERRORS, _LEAST_SPREAD, _PROPORTIONAL = 10, 0.3, 0.75


def with_renamed_values(survey: Survey, hints: Hints) -> Survey:
    """Apply entries of ``--columns`` such as r=rhoa, to a format that has no headings."""
    columns = dict(survey.columns)
    for entry in hints.options.columns:
        old, new = entry[0].lower(), Heading.of(entry[1])
        if entry in hints.used or old not in columns or new.name not in (*VALUES, ""):
            continue
        values, name = columns.pop(old), VALUES.get(new.name)
        columns |= {name: values * to_si(name, new.unit, "--columns")} if name else {}
        if name == "ip" and new.unit:
            survey = replace(survey, ip_format=replace(survey.ip_format, unit=spelt(new.unit)))
        hints.applied.add(entry)
    return replace(survey, columns=columns)


def error_base(unit: str) -> str | None:
    """Return the value that an error of this unit belongs to, None for a fraction, or UNSTATED."""
    if not plain(unit):
        return UNSTATED
    return next((name for name in ("r", "rhoa") if plain(unit) in UNITS[name]), None)


def with_relative_errors(survey: Survey, base: str | None, where: str) -> Survey:
    """Return the survey with its errors, which have the unit of r or of rhoa, as fractions."""
    if base == UNSTATED and (base := _base_of_bare_errors(survey)):
        unit = "ohm" if base == "r" else "ohmm"
        survey = survey.noting(
            warning(
                f"The errors have no unit, and grow in proportion to {base}: they are taken to be "
                f"in {unit}. --columns err=err/{unit} confirms that, and err=err/1 makes them "
                "fractions"
            )
        )
    if not base:
        return survey
    values = {"r": survey.measured, "rhoa": survey.column("rhoa")}
    size, other = values[base], values["r" if base == "rhoa" else "rhoa"]
    with np.errstate(all="ignore"):
        if size is None:
            factors = survey.column("k")
            if other is None or (factors is None and survey.labels):
                raise InputError(
                    f"{where}: the errors have the unit of {base}, which no column holds; "
                    "--columns can leave them unread"
                )
            if factors is None:
                factors = surface_factors(survey.electrodes, survey.readings)
            size = other * factors if base == "rhoa" else other / factors
        errors = survey.columns["err"] / np.abs(size)
    return replace(survey, columns=survey.columns | {"err": errors})


def _base_of_bare_errors(survey: Survey) -> str | None:
    """Return the value with which the errors rise, as absolute errors do and fractions do not."""
    errors = survey.columns["err"]
    for name, values in (("r", survey.measured), ("rhoa", survey.column("rhoa"))):
        with np.errstate(all="ignore"):
            pairs = np.log(np.c_[np.abs(errors * np.nan if values is None else values), errors])
        pairs = pairs[np.isfinite(pairs).all(axis=1)]
        if len(pairs) < _FEWEST_ERRORS:
            continue
        (of_values, shared), (_, of_errors) = np.cov(pairs.T)
        is_proportional = shared > _PROPORTIONAL * max(of_values, (of_values * of_errors) ** 0.5)
        is_smaller = np.median(np.diff(pairs)) < np.log(0.5)
        if of_values > _LEAST_SPREAD**2 and is_proportional and is_smaller:
            return name
    return None


def as_instrument(survey: Survey) -> Survey:
    """Set an instrument's apparent resistivity aside, if it also gives what it measured."""
    if survey.measured is None or "rhoa" not in survey.columns:
        return survey
    # Its factor is that of nominal positions on a surface, and sometimes of the wrong sign.
    columns = dict(survey.columns)
    columns["rhoa_instrument"] = columns.pop("rhoa")
    return replace(survey, columns=columns)
