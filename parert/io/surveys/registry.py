"""Reading a survey in whatever format it has."""

from collections.abc import Callable
from functools import partial
from itertools import islice
from pathlib import Path

from parert.ert.survey.survey import Survey
from parert.io.surveys.e4d import read_e4d
from parert.io.surveys.r2 import read_r2
from parert.io.surveys.res2dinv import read_res2dinv, res2dinv_start
from parert.io.surveys.res3dinv import read_res3dinv, res3dinv_start
from parert.io.surveys.sting import is_sting, read_sting
from parert.io.surveys.tabular import find_table, read_table
from parert.io.surveys.ubc import read_ubc
from parert.io.surveys.unified import read_unified
from parert.io.text.decoding import Text
from parert.io.text.rows import MOST, Rows, too_many
from parert.parallel.errors import InputError


def read_survey(path: Path, format_: str | None = None, in_plan: bool = False) -> Survey:
    """Read a survey. Anything that does not fit its format is refused, with its line.

    Args:
        path: The file.
        format_: Its format, if the content is not to decide.
        in_plan: Whether two coordinates are x and y, and never a profile.
    """
    text = Text.of(path)
    readers: dict[str, Callable[[Text], Survey]] = {
        "unified": partial(read_unified, in_plan=in_plan),
        "res2dinv": read_res2dinv,
        "res3dinv": read_res3dinv,
        **dict.fromkeys(("syscal", "abem", "table"), read_table),
        "stg": read_sting,
        "e4d": read_e4d,
        "r2": read_r2,
        "ubc": read_ubc,
    }
    if format_ and format_ not in readers:
        raise InputError(f"--format: {format_!r} is not one of {', '.join(readers)}")
    survey = readers[format_ or _recognised(text)](text)
    if len(survey.electrodes) > MOST["electrodes"]:
        raise InputError(f"{path}: {too_many('electrodes')}")
    return survey


def _recognised(text: Text) -> str:
    head = " ".join(islice(text.lines, 20)).lower()
    if "$meshformat" in head:
        raise InputError(f"{text.path}: is a mesh, not a survey; give it with --mesh")
    if is_sting(text):
        return "stg"
    if "common_current" in head or "iptype" in head:
        return "ubc"
    if res2dinv_start(text):
        return "res2dinv"
    if res3dinv_start(text):
        return "res3dinv"
    rows = Rows(text)
    rows.skip_title()
    table = find_table(text)
    # The unified format also names its columns, but in a comment below a count.
    if table:
        is_comment = text.lines[table.line - 1].lstrip(' \t"').startswith("#")
        if not (is_comment and rows.lone is not None):
            return "table"
    if rows.lone is not None:
        rows.advance()
        width = len(rows.leading)
        return "r2" if width > 5 else "e4d" if width == 5 else "unified"
    start, widths = rows.line, set()
    while rows.fields and rows.line < start + 1000:
        widths.add(len(rows.leading))
        rows.advance()
    if widths and min(widths) >= 3 and max(widths) > 3:
        return "ubc"
    if not any(line.strip() for line in text.lines):
        raise InputError(f"{text.path}: the file is empty; export the survey again")
    raise text.error(
        start,
        "not a survey in a format that parert knows. Give a table of positions with --electrodes "
        "or --topography, head a table of readings with a b m n r, or give --format",
    )
