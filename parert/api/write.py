"""Writing surveys."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

from parert.api.call import AnyPath, check_survey
from parert.ert.data.screening import screen_without_mesh
from parert.ert.geometry.site import Site
from parert.ert.survey.notes import log_notes
from parert.ert.survey.survey import Survey
from parert.io.atomic import check_writable
from parert.io.surveys import writing
from parert.io.surveys.suffixes import check_suffix
from parert.options.design import CommandOptions
from parert.options.fields import takes
from parert.options.quality import QualityOptions
from parert.options.site import SiteOptions
from parert.options.verbs import COMMANDS, CONVERT
from parert.parallel.errors import InputError, on_root
from parert.parallel.log import Log
from parert.run.call import running

_log = Log(__name__)

_NEED_FACTORS = {"max_k", "min_rhoa", "max_rhoa", "negative"}


@takes(CONVERT | COMMANDS)
def write_survey(
    survey: Survey,
    path: AnyPath,
    *,
    to: str | None = None,
    overwrite: bool = False,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    quiet: bool = False,
    **options: Any,
) -> None:
    """Write a survey, and print what the format has no room for. Collective.

    All readings are written. With a filter, those that quality control leaves out are not.

    Args:
        survey: What is written.
        path: The file.
        to: unified, res2dinv or e4d; or for a command file syscal, abem, agi or ohmpi. By default
            e4d for a name in .srv, and else unified.
        overwrite: Replace a file that exists.
        comm: The ranks that make this call.
        quiet: Print only warnings.
        **options: Those of the command, which ``help`` lists.
    """
    check_survey(survey, "write_survey")
    file = Path(path)
    format_ = to or ("e4d" if file.suffix.lower() == ".srv" else "unified")

    def write() -> None:
        check_suffix(file, format_)
        check_writable([file], overwrite)
        has_filter = any(
            value for name, value in options.items() if name not in ("closed", *COMMANDS)
        )
        kept = _filtered(survey, options) if has_filter else survey
        notes = writing.write_survey(file, kept, format_, CommandOptions.from_keywords(options))
        log_notes((*survey.notes, *notes))
        of_all = f" of {len(survey.readings)}" if has_filter else ""
        _log.info("Wrote %d%s readings to %s, as %s", len(kept.readings), of_all, file, format_)

    with running(comm, quiet):
        on_root(comm, write)


def _filtered(survey: Survey, options: dict[str, Any]) -> Survey:
    """Return the readings that quality control uses or merges, as they are."""
    site_options = SiteOptions.from_keywords(options)
    quality = QualityOptions.from_keywords(options)
    if quality.negative == "flip":
        raise InputError("--negative flip is for an inversion; --order bamn turns every sign")
    if site_options.closed and options.keys() & _NEED_FACTORS:
        raise InputError("a closed body's k, rhoa and signs need its mesh: filter these in invert")
    site = Site.of(replace(survey, unsettled=()), site_options)
    selection = screen_without_mesh(survey, site, quality).selection
    for line in selection.losses():
        _log.warning(line)
    return survey.with_readings(selection.used[selection.into])
