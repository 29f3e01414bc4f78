"""The formats of surveys, and reading a file in whichever it has."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from parert.ert.survey.limits import MOST, too_many
from parert.ert.survey.notes import naming
from parert.ert.survey.survey import Survey
from parert.io.surveys import (
    ares,
    crtomo,
    das1,
    e4d,
    electra,
    geotom,
    lippmann,
    lund,
    r2,
    res2dinv,
    res3dinv,
    sounding,
    sting,
    syscal_binary,
    tabular,
    ubc,
    unified,
)
from parert.io.surveys.hints import Hints
from parert.io.surveys.values import with_renamed_values
from parert.io.text.decoding import Text
from parert.io.text.headings import listed
from parert.io.text.rows import Rows
from parert.io.text.table import Table
from parert.io.text.units import notes_on_feet
from parert.parallel.errors import InputError


@dataclass(frozen=True)
class Format:
    """A format that is read.

    Attributes:
        names: What ``--format`` calls it. One reader may serve the tables of several makers.
        recognises: Whether a file shows evidence of it.
        read: Its reader.
        suffixes: Those that promise this format, and no other.
        is_binary: Whether its functions read the file themselves, and get a text without lines.
        counts: Whether its readings give electrodes by number, with 0 for a remote one.
    """

    names: tuple[str, ...]
    recognises: Callable[[Text, Hints], object]
    read: Callable[[Text, Hints], Survey]
    suffixes: tuple[str, ...] = ()
    is_binary: bool = False
    counts: bool = False


# The first that recognises a file reads it, so those with the plainest marks come first.
FORMATS = (
    Format(
        ("syscal-bin",),
        syscal_binary.is_syscal_binary,
        syscal_binary.read_syscal_binary,
        (".bin",),
        is_binary=True,
    ),
    Format(("stg",), sting.is_sting, sting.read_sting, (".stg",)),
    Format(("das1",), das1.is_das1, das1.read_das1),
    Format(("lippmann",), lippmann.is_lippmann, lippmann.read_lippmann, (".tx0",)),
    Format(("electra",), electra.is_electra, electra.read_electra, (".ele",)),
    Format(("ares",), ares.is_ares, ares.read_ares, (".2dm",)),
    Format(("lund",), lund.is_lund, lund.read_lund),
    Format(("geotom",), geotom.is_geotom, geotom.read_geotom, (".wen", ".dd")),
    Format(("res2dinv",), res2dinv.is_res2dinv, res2dinv.read_res2dinv),
    Format(("res3dinv",), res3dinv.is_res3dinv, res3dinv.read_res3dinv),
    Format(("crtomo",), crtomo.is_crtomo, crtomo.read_crtomo),
    Format(("unified",), unified.is_unified, unified.read_unified, (".ohm", ".shm"), counts=True),
    Format(
        ("table", "syscal", "abem", "ohmpi", "prime"),
        tabular.is_table,
        tabular.read_table,
        (".csv", ".tsv", ".xlsx", ".tab", ".dip"),
    ),
    Format(("sounding",), sounding.find_sounding, sounding.read_sounding),
    Format(("e4d",), e4d.is_e4d, e4d.read_e4d, (".srv",), counts=True),
    Format(("r2",), r2.is_r2, r2.read_r2),
    Format(("ubc",), ubc.is_ubc, ubc.read_ubc, (".obs",)),
)
BY_NAME = {name: one for one in FORMATS for name in one.names}
# What marks the first lines of a file that is not read, and what that is.
_UNREADABLE = {
    r"\$meshformat": "a mesh, not a survey; give it with --mesh",
    r"# vtk datafile|<vtkfile": "a VTK file, not a survey",
    r"rows header/data/topography": "an ABEM SAS 4000 .amp file, which parert does not read; "
    "export it in Res2DInv's format",
    r"(?m)^:geometry": "an AGI command file or .urf, which parert does not read; give the .stg",
    r"<gpx|<kml": "GPX or KML, which parert does not read; export the points as .csv, for "
    "--electrodes",
}


def read_survey(path: Path, format_: str | None = None, hints: Hints | None = None) -> Survey:
    """Read a survey. Anything that does not fit its format is refused, with its line.

    Args:
        path: The file.
        format_: Its format, if the content is not to decide.
        hints: What the user says about it.
    """
    hints = hints or Hints()
    if format_ and format_ not in BY_NAME:
        raise InputError(f"--format: {format_!r} is not one of {', '.join(BY_NAME)}")
    text, notes = Text(path, []), list[str]()
    chosen = _first_to_recognise(text, hints, is_binary=True) if not format_ else BY_NAME[format_]
    if not (chosen and chosen.is_binary):
        text, notes = hints.text(path, lambda sheet: _first_to_recognise(sheet, hints))
        chosen = chosen or _recognised(text, hints)
    with naming(path):
        survey = with_renamed_values(chosen.read(text, hints), hints)
    if len(survey.electrodes) > MOST["electrodes"]:
        raise InputError(f"{path}: {too_many('electrodes')}")
    return replace(survey, source=str(path)).noting(*notes, *notes_on_feet(text, survey.notes))


def _first_to_recognise(text: Text, hints: Hints, is_binary: bool = False) -> Format | None:
    fitting = (one for one in FORMATS if one.is_binary == is_binary)
    return next((one for one in fitting if one.recognises(text, hints)), None)


def _recognised(text: Text, hints: Hints) -> Format:
    head = text.head(40).lower()
    for mark, what in _UNREADABLE.items():
        if re.search(mark, head):
            raise InputError(f"{text.path}: is {what}")
    if ubc.has_ubc_keyword(text) and not sting.is_sting(text, hints):
        return BY_NAME["ubc"]
    if found := _first_to_recognise(text, hints):
        return found
    if not any(line.strip() for line in text.lines):
        raise InputError(f"{text.path}: the file is empty; export the survey again")
    rows, table = Rows(text), Table.any(text)
    rows.skip_title()
    seen = f" Its columns are {listed(table.headings)}." if table and table.line else ""
    raise text.error(
        (table.line or table.last + 1) if table else rows.line,
        f"not a survey in a format that parert knows.{seen} Give a table of positions with "
        "--electrodes or --topography; name the columns of a table of readings, as in --columns "
        "1=a,2=b,3=m,4=n,5=r; or give --format",
    )
