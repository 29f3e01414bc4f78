"""The observation files of UBC-GIF's DCIP2D and DCIP3D."""

import re
from array import array
from dataclasses import replace

import numpy as np

from parert.ert.survey.ip_format import SECONDARY, IpFormat
from parert.ert.survey.notes import warning
from parert.ert.survey.numbering import by_position
from parert.ert.survey.survey import Survey, surface_factors
from parert.io.surveys.hints import Hints
from parert.io.text.decoding import Text
from parert.io.text.rows import MOST, Block, Rows, too_many
from parert.io.text.table import Table
from parert.parallel.arrays import Floats

_SAMPLED_ROWS = 2000
_SPEAKS_OF_IP = re.compile(r"(?<![a-z/])ip(?![a-z])|chargeab", re.IGNORECASE)
# V / I falls as 1 / k on uniform ground. Values are no V / I if they fall by less than this power
# of k, while that varies by this factor, in so many readings.
_LEAST_FALL, _WIDE_RANGE, _FEWEST_READINGS = 0.15, 20.0, 20
# Values that fall faster than this are V / I, whatever a title such as "DC and IP" says.
_CLEAR_FALL = 0.5


def has_ubc_keyword(text: Text) -> bool:
    """Tell whether the file opens with a word that only this format has."""
    return bool(re.search("common_current|iptype", text.head(20), re.I))


def is_ubc(text: Text, hints: Hints) -> bool:
    """Tell whether a source is followed by its receivers, or rows move along a line."""
    if has_ubc_keyword(text):
        return True
    rows, above = Rows(text, "!"), ""
    while rows.fields and len(rows.leading) < 3 and rows.line < _SAMPLED_ROWS:
        above = rows.content.lower()
        rows.advance()
    sample: list[list[float]] = []
    while rows.fields and len(sample) < _SAMPLED_ROWS:
        sample.append(rows.leading)
        rows.advance()
    if any(_opens_source(sample[start:]) for start in (0, 1)):
        return True
    # A heading for each column is the mark of a table, which this format is not.
    if (table := Table.any(text)) and table.line and "potentials" not in above:
        return False
    if {*map(len, sample)} not in ({5}, {6}):
        return False
    return "total potentials" in above or _are_on_a_line(np.array(sample)[:, :4])


def read_ubc(text: Text, hints: Hints) -> Survey:
    """Read a survey in any of the five layouts."""
    rows, header, declared = Rows(text, "!"), "", None
    while rows.fields and len(rows.leading) < 3:
        header += " ".join([*rows.comments, rows.content, ""]).lower()
        declared = rows.lone if len(rows.fields) == 1 and rows.lone else declared
        rows.advance()
    header += " ".join(rows.comments).lower()
    start, first = rows.line, rows.leading
    if not first:
        raise rows.error("the file holds no readings; export it again")
    rows.advance()
    # Old files have a row of three numbers that looks like a source, but is followed by one.
    has_count_row = len(first) == 3 and _is_source(rows.leading) and not _is_receiver(rows, first)
    if not has_count_row:
        rows.go_to(start)
    notes = []
    if _is_simple(rows):
        block, axes = rows.block(None, "readings"), [0]
        block.require_width((5, 6), "A, B, M, N, a value and perhaps its error")
        if not re.search("potential|simple|iptype", header) and not hints.options.format:
            notes.append(
                warning(
                    "Nothing names the columns: taken as UBC's x of A, B, M and N, V / I and its "
                    "error. --format ubc confirms that; otherwise name them, as in --columns "
                    "1=a,2=b,3=m,4=n,5=rhoa"
                )
            )
    else:
        width = len(rows.fields) // 2
        is_section = has_count_row or "common_current" in header or "general" in header
        axes = {1: [0], 2: [0, 2] if is_section else [0, 1]}.get(width, [0, 1, 2])
        block = _by_source(rows, len(axes), first[0] if has_count_row else declared)
        if width == 2 and not is_section:
            notes.append("The two coordinates are taken as x y; for x z, begin with COMMON_CURRENT")
    positions = np.zeros((len(block.lines), 4, 3))
    listed = block.coordinates(block.values[:, : 4 * len(axes)])
    positions[..., axes] = listed.reshape(-1, 4, len(axes))
    remote = np.zeros(positions.shape[:2], dtype=bool)
    remote[:, 1::2] = (positions[:, 1::2] == positions[:, ::2]).all(axis=2)
    survey = replace(by_position(positions, remote, {}), format="ubc").noting(*notes)
    return _with_values(survey, block.values[:, 4 * len(axes) :], header, text, hints)


def _with_values(survey: Survey, values: Floats, header: str, text: Text, hints: Hints) -> Survey:
    """Add the values and their errors, as resistances or as IP. Old files do not say which."""
    value, *deviation = values.T
    declared, reason = re.search(r"iptype\W*([12])", header), ""
    fall = _fall_with_distance(survey, value)
    is_named = _SPEAKS_OF_IP.search(f"{text.path.name} {text.lines[0]}")
    if declared:
        reason = "its line IPTYPE"
    elif is_named and not fall > _CLEAR_FALL:
        reason = "its name or title"
    elif fall < _LEAST_FALL:
        reason = "its values, which do not fall with the distance"
    renamed = {old.lower(): (old, new) for old, new in hints.options.columns}
    if not reason and "r" in renamed and renamed["r"][1] == "ip":
        reason = "a flag"
    if "ip" in renamed and renamed["ip"][1] in ("r", "rhoa") and reason:
        hints.used.add(renamed["ip"])
        name = renamed["ip"][1]
    elif reason and (declared or "r" not in renamed or renamed["r"][1] == "ip"):
        hints.used.update([renamed["r"]] if "r" in renamed and not declared else [])
        columns = dict(zip(("ip", "iperr"), (value, *deviation), strict=False))
        ip_format = IpFormat(unit=SECONDARY if declared and declared[1] == "2" else "", sign=1)
        note = f"The file holds IP values only, by {reason}; the resistances are in its DC twin"
        return replace(survey, columns=columns, ip_format=ip_format).noting(note)
    else:
        name = "r"
        survey = survey.noting("The values are taken as V / I: nothing marks them as IP")
        if is_named:
            doubt = "The file's name or title speaks of IP, but its values fall as V / I does"
            survey = survey.noting(warning(f"{doubt}. If they are IP, --columns r=ip says so"))
    with np.errstate(all="ignore"):
        errors = {"err": deviation[0] / np.abs(value)} if deviation else {}
    return replace(survey, columns={name: value} | errors)


def _fall_with_distance(survey: Survey, values: Floats) -> float:
    """Return the power of the geometric factor by which values fall, or NaN if they cannot tell."""
    factors = surface_factors(survey.electrodes, survey.readings)
    with np.errstate(all="ignore"):
        logarithms = np.log(np.abs([factors, values]))
    distances, sizes = logarithms[:, np.isfinite(logarithms).all(axis=0)]
    if len(sizes) < _FEWEST_READINGS:
        return np.nan
    is_wide = np.ptp(np.percentile(distances, [5, 95])) > np.log(_WIDE_RANGE)
    return -float(np.polyfit(distances, sizes, 1)[0]) if is_wide else np.nan


def _opens_source(rows: list[list[float]]) -> bool:
    """Tell whether a source is followed by as many receivers as it declares, and by another."""
    if len(rows) < 2 or not _is_source(source := rows[0]):
        return False
    receivers, following = rows[1 : 1 + int(source[-1])], rows[1 + int(source[-1]) :][:1]
    widths = {len(row) for row in receivers}
    if not all(len(row) == len(source) and row[-1].is_integer() for row in following):
        return False
    if widths == {len(source)}:
        return not any(_is_source(row) for row in receivers) and len(receivers) == source[-1]
    return widths == {len(source) + 1}


def _are_on_a_line(places: Floats) -> bool:
    """Tell whether four columns share their values, as electrodes that take turns do."""
    sources, receivers = places[:, :2], places[:, 2:]
    are_apart = (sources[:, :, None] != receivers[:, None]).all(axis=(1, 2)).mean() > 0.9
    distinct = [np.unique(column) for column in places.T]
    shared = len(np.unique(places)) < 0.8 * sum(map(len, distinct))
    # A sounding's electrodes share no places, but have one centre.
    is_centred = np.allclose(sources.sum(axis=1), receivers.sum(axis=1))
    return bool(are_apart and (shared or is_centred))


def _is_source(row: list[float]) -> bool:
    return len(row) in (3, 5, 7) and row[-1] >= 1 and row[-1].is_integer()


def _is_receiver(rows: Rows, source: list[float]) -> bool:
    """Tell whether the present row and the next can be the first receivers of a source."""
    line, width = rows.line, len(rows.leading)
    rows.advance()
    following = len(rows.leading)
    rows.go_to(line)
    return width == len(source) and following in (0, width)


def _is_simple(rows: Rows) -> bool:
    """Tell rows of five or six numbers from a source of two coordinates and its receivers."""
    return len(rows.fields) in (5, 6) and not _is_source(rows.leading)


def _by_source(rows: Rows, axes: int, declared: float | None) -> Block:
    """Take sources and their receivers, and return a row for each receiver."""
    values, lines, width, sources = array("d"), array("q"), 0, 0
    while rows.fields:
        sources += 1
        *source, count = row = rows.numbers("sources")
        if len(source) != 2 * axes or not _is_source([*source, count or 1.0]):
            raise rows.error(
                f"expected A, B and a number of receivers, found {len(row)} value(s); correct the "
                "row, or the count above"
            )
        if len(lines) + count > MOST["readings"]:
            raise rows.error(too_many("readings"))
        rows.advance()
        for taken in range(int(count)):
            if not rows.fields:
                raise rows.cut_short(taken, int(count), "receivers")
            row = rows.numbers("receivers")
            width = width or len(row)
            if len(row) != width or width - 2 * axes not in (1, 2):
                raise rows.error(
                    f"{len(row)} value(s) where M, N, a value and perhaps its error should stand; "
                    "correct the row, or the count above"
                )
            values.extend(source + row)
            lines.append(rows.line)
            rows.advance()
    if declared and sources < declared < np.inf:
        raise rows.cut_short(sources, int(declared), "sources")
    if not lines:
        raise rows.error("no source has a receiver; export the file again")
    return Block.of(rows.path, values, lines)
