"""Reading the IP values that a run asks for."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from parert.ert.data.ip_matching import with_ip_of
from parert.ert.data.ip_readings import IpReadings, ip_readings
from parert.ert.survey.notes import about, is_warning, naming
from parert.ert.survey.survey import Survey
from parert.io.surveys.hints import Hints
from parert.io.surveys.loading import with_positions
from parert.io.surveys.registry import read_survey
from parert.options.ip import IpOptions
from parert.options.reading import ReadOptions


def read_ip(survey: Survey, options: IpOptions) -> IpReadings:
    """Return the survey's IP, or that of --ip-data for its readings."""
    notes: list[str] = []
    if options.ip_data:
        other = _second_file(options.ip_data, survey.read_with)
        with naming(options.ip_data):
            survey, notes = with_ip_of(survey, other)
        notes += [about(options.ip_data.name, note) for note in other.notes if is_warning(note)]
    readings = ip_readings(survey, options)
    return replace(readings, notes=(*notes, *readings.notes))


def _second_file(path: Path, read_with: Mapping[str, Any]) -> Survey:
    """Read it with the survey's positions, but without the names of the survey's own values."""
    given = ReadOptions.from_keywords(read_with)
    columns = tuple(entry for entry in given.columns if entry[0].lower() not in ("r", "ip"))
    hints = Hints(replace(given, format=None, columns=columns), bool(read_with.get("closed")))
    other = read_survey(path, None, hints)
    if other.format == "ubc" and not other.has_ip:
        # Old files have no mark, and the flag says what this one holds.
        renamed = replace(hints.options, columns=(("r", "ip"),))
        other = read_survey(path, "ubc", replace(hints, options=renamed))
    return with_positions([other], hints)
