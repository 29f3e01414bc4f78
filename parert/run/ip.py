"""Reading the IP values that a run asks for, and doubting the model that they give."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from parert.ert.data.ip_matching import with_ip_of
from parert.ert.data.ip_readings import IpReadings, ip_readings
from parert.ert.inversion.solve import Inversion
from parert.ert.survey.ip_format import PHASE, UNIT_OF
from parert.ert.survey.notes import about, is_warning, naming
from parert.ert.survey.survey import Survey
from parert.io.surveys.hints import Hints
from parert.io.surveys.loading import with_positions
from parert.io.surveys.registry import read_survey
from parert.options.ip import IpOptions
from parert.options.reading import ReadOptions
from parert.run.diagnostics import MANY_OUTLIERS

# A fit is doubted where the errors are this part of the values, in the median.
_MEANINGLESS = 0.5
# Models are doubted above so many mV/V or mrad, in more than a few cells.
_WILD, _ACCURATE_PHASE, _FEW_CELLS = 900.0, 300.0, 0.005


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


def ip_doubts(inversion: Inversion) -> list[str]:
    """Return the reasons to distrust the model of IP, however well it fits. Collective."""
    state, fit, found = inversion.ip, inversion.fit.ip, []
    if not (state and fit and inversion.plausible):
        return []
    unit, size = UNIT_OF[fit.quantity], np.median(np.abs(fit.observed))
    error, largest = np.median(fit.likeliest_errors), np.percentile(np.abs(fit.observed), 95)
    if error > _MEANINGLESS * size and 5 * error > largest:
        found.append(
            f"The errors of the IP values are {error:.2g} {unit} in the median, and the values "
            f"{size:.2g}. They are mostly noise, so their model means little."
        )
    if fit.weights is not None and (share := np.mean(fit.weights < 0.5)) > MANY_OUTLIERS:
        found.append(
            f"{100 * share:.0f}% of the IP values disagree with the others, and count little. So "
            "many point to coupling between cables, or to polarised electrodes."
        )
    limit = _ACCURATE_PHASE if fit.quantity == PHASE else _WILD
    imaged = state.values[inversion.plausible.imaged]
    counts = np.array([np.count_nonzero(imaged > limit), len(imaged)])
    beyond, cells = inversion.part.grid.world.allreduce(counts, MPI.SUM)
    if beyond > _FEW_CELLS * cells:
        why = "the method is no longer exact" if fit.quantity == PHASE else "hardly any rock is"
        found.append(
            f"The {fit.quantity} exceeds {limit:g} {unit}, where {why}. Such bodies may be false: "
            "check the unit of the IP values, and that their errors are not too small."
        )
    return found
