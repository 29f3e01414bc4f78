"""Inverting soundings for layers."""

from pathlib import Path
from typing import Any

from mpi4py import MPI

from parert.api.call import AnyPath, check_survey
from parert.ert.survey.notes import log_notes
from parert.ert.survey.survey import Survey
from parert.options.fields import takes
from parert.options.verbs import SOUNDING
from parert.run.call import running
from parert.run.soundings import run_soundings


@takes(SOUNDING)
def sounding(
    survey: Survey,
    output: AnyPath | None = None,
    *,
    overwrite: bool = False,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    quiet: bool = False,
    **options: Any,
) -> list[dict[str, Any]]:
    """Find level layers under each station, and the range of equivalent models. Collective.

    Args:
        survey: Readings about one centre, or a table of soundings by station.
        output: The folder for the table and the pictures. Without it, nothing is written.
        overwrite: Replace files that exist.
        comm: The ranks that make this call.
        quiet: Print only warnings.
        **options: Those of the command, which ``help`` lists.

    Returns:
        A dictionary for each station, as docs/soundings.md describes.
    """
    check_survey(survey, "sounding")
    folder = None if output is None else Path(output)
    with running(comm, quiet):
        log_notes(survey.notes)
        return run_soundings(
            survey, comm, folder, layers=options.get("layer_count"), overwrite=overwrite
        )
