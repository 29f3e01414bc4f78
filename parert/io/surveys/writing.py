"""Writing a survey in another format, and saying what that format has no room for."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from parert.ert.data.screening import DEFAULT_ERROR
from parert.ert.geometry.site import Site, survey_frame
from parert.ert.survey.depths import below_the_surface
from parert.ert.survey.notes import naming, warning
from parert.ert.survey.survey import Survey
from parert.io.atomic import write_text
from parert.io.surveys.commands import INSTRUMENTS, command_lines
from parert.io.surveys.e4d import e4d_lines
from parert.io.surveys.res2dinv import res2dinv_lines
from parert.io.surveys.unified import unified_lines
from parert.options.design import CommandOptions
from parert.options.site import SiteOptions
from parert.parallel.errors import InputError


def write_survey(
    path: Path, survey: Survey, format_: str, options: CommandOptions | None = None
) -> list[str]:
    """Write every reading, and return notes on what was changed or left out."""
    options = options or CommandOptions()
    check_format(format_, options)
    notes = [warning(one.message) for one in survey.unsettled]
    with naming(survey.source):
        survey.check_settled(knows_water=True)
        survey_frame(survey, SiteOptions())
        survey = below_the_surface(survey)
        if format_ in INSTRUMENTS:
            lines = command_lines(path, survey, format_, options, notes)
        else:
            lines = _WRITERS[format_](survey, notes)
    write_text(path, "\n".join(lines) + "\n")
    return notes


def check_format(format_: str, options: CommandOptions) -> None:
    """Refuse a format that is not written, and options that it has no use for."""
    if format_ not in _WRITERS | INSTRUMENTS:
        raise InputError(f"--to: {format_!r} is not one of {', '.join(_WRITERS | INSTRUMENTS)}")
    given = [name for name, value in options.keywords().items() if value]
    if given and format_ not in INSTRUMENTS:
        raise InputError(
            f"--{given[0]} is for a command file; give --to {' or '.join(INSTRUMENTS)}"
        )


def _unified(survey: Survey, notes: list[str]) -> list[str]:
    if (measured := survey.measured) is not None:
        survey = replace(survey, columns=survey.columns | {"r": measured})
    if survey.buried is not None and survey.buried.any():
        notes.append("The format cannot mark buried electrodes: the surface is in its topography")
        standing = survey.electrodes[~survey.buried]
        if not len(standing) and not len(survey.topography):
            standing = survey.electrodes[:1] * [1, 1, 0]
        survey = replace(survey, topography=np.vstack([survey.topography, standing]))
    return unified_lines(survey)


def _res2dinv(survey: Survey, notes: list[str]) -> list[str]:
    site = Site.of(survey)
    frame, _, spacing = survey_frame(survey, SiteOptions())
    if frame.dimension == 3 or site.depths.max() > 1e-3 * spacing:
        raise InputError("Res2DInv's general array holds a line on the surface; use another --to")
    # The error of IP has a column only after that of the resistance.
    has_both = survey.column("err") is not None and survey.column("ip") is not None
    survey = _reduced(survey, site, ("err", "ip", *["iperr"] * has_both), notes)
    if survey.has_ip and survey.ip_format.conflict:
        notes.append(warning(f"The format cannot say that {survey.ip_format.conflict}"))
    name, start = frame.abscissa(site.positions)
    if survey.electrodes[:, 1].any():
        notes.append(f"The format has no plan: its x is our {name.lower()}")
    along = (frame.to_local(survey.electrodes)[:, 0] + start).round(9) + 0.0
    return res2dinv_lines(survey, along, round(spacing, 6), "Written by parert")


def _e4d(survey: Survey, notes: list[str]) -> list[str]:
    site = Site.of(survey)
    survey = _reduced(survey, site, ("err", "valid"), notes)
    given = survey.columns.get("err", np.zeros(len(survey.readings)))
    if (missing := ~(given > 0) | ~np.isfinite(given)).any():
        notes.append(f"{missing.sum()} readings have no error: {100 * DEFAULT_ERROR:g}% is written")
    columns = survey.columns | {"err": np.where(missing, DEFAULT_ERROR, given)}
    depths = site.topography.depth(site.frame.to_local(survey.electrodes))
    return e4d_lines(replace(survey, columns=columns), depths > 1e-3 * site.spacing)


_WRITERS = {"unified": _unified, "res2dinv": _res2dinv, "e4d": _e4d}


def _reduced(survey: Survey, site: Site, kept: tuple[str, ...], notes: list[str]) -> Survey:
    """Return resistances and some more columns, with the electrodes on their topography."""
    notes += site.notes
    columns = {"r": survey.resistances_with(site.geometric_factors)}
    if "valid" not in kept:
        invalid = survey.columns.get("valid", np.ones(1)) == 0
        notes += [f"{invalid.sum()} readings lose their mark as not valid"] if invalid.any() else []
    columns |= {name: survey.columns[name] for name in kept if name in survey.columns}
    lost = [name for name in survey.columns if name not in (*columns, "rhoa", "k", "valid")]
    lost += ["topography between the electrodes"] if len(survey.topography) else []
    notes += [f"The format has no room for: {', '.join(lost)}"] if lost else []
    electrodes, placed = survey.electrodes.copy(), site.readings >= 0
    if len(survey.topography):
        heights = site.frame.to_user(site.positions)[:, 2]
        electrodes[survey.readings[placed], 2] = heights[site.readings[placed]].round(9)
    return replace(survey, electrodes=electrodes, columns=columns)
