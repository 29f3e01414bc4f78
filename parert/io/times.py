"""The times of a series, from a file, a list or the surveys' names."""

import re
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

import numpy as np

from parert.ert.series.timeline import Timeline
from parert.ert.survey.notes import listed
from parert.io.text.dates import CLOCK, MOMENT, AmbiguousDates, with_moments_as_words
from parert.io.text.decoding import Text
from parert.io.text.headings import Heading
from parert.io.text.side_table import read_side_table, tell_unread, without_headings
from parert.io.text.table import Table
from parert.io.time_columns import (
    FORMS,
    is_time,
    parse_times,
    times_of,
    with_joined_moments,
    with_one_moment,
)
from parert.parallel.errors import InputError
from parert.parallel.log import Log

_log = Log(__name__)

_CLOCK_IN_NAME = r"(?:[-_T ]?(\d\d)(?:[-_:.h]?(\d\d)(?:[-_:.]?(\d\d))?)?)?(?!\d)"
_DATES_IN_NAMES = (
    re.compile(rf"(?<!\d)((?:19|20)\d\d)[-_./]?(\d\d)[-_./]?(\d\d){_CLOCK_IN_NAME}"),
    re.compile(rf"(?<!\d)(\d\d?)[-_.](\d\d?)[-_.]((?:19|20)\d\d){_CLOCK_IN_NAME}"),
    re.compile(rf"(?<!\d)(\d\d)[-.](\d\d)[-.](\d\d){_CLOCK_IN_NAME}"),
)
# A longer number in a name is a date of some unknown form, whose differences mean nothing.
_COUNTER = re.compile(r"(?<!\d)(\d{1,4})\D*$")
_DAY_BEFORE_COUNTER = re.compile(r"\d{6}[-_T ]\d{4}\D*$")
_NAMING = {"file", "filename", "name", "survey", "path", "dataset", "data", "no", "nr", "index"}
_SEPARATORS = ' \t,;|"'


def timeline_of(
    names: Sequence[Path],
    given: Path | Sequence[str] | None,
    must_rise: bool,
    order: str | None = None,
) -> Timeline:
    """Return the surveys' times.

    Args:
        names: Their files.
        given: The file or the list of ``--times``.
        must_rise: Whether the model depends on them. If not, unfit names give even spacing.
        order: That of ``--date-order``.
    """
    if given is None:
        source = "the files' names"
        try:
            timeline = _from_names(names, order)
            _check_rising(timeline, names, source)
        except InputError as error:
            if must_rise:
                raise
            _log.warning("The surveys count as evenly spaced, in the order given: %s", error)
            timeline = None
    else:
        if isinstance(given, Path):
            timeline, source = _from_file(given, names, order), str(given)
        else:
            entries = [(with_moments_as_words(one.strip()), "--times") for one in given]
            timeline, source = parse_times(entries, order), "--times"
        if len(timeline.values) != len(names):
            raise InputError(f"{source} has {len(timeline.values)} times for {len(names)} surveys")
        _check_rising(timeline, names, source)
    if not timeline:
        _log.info("The files' names give no times, so the surveys count as evenly spaced")
        return Timeline(np.arange(len(names), dtype=float), "numbers")
    ends = (timeline.label(value) for value in timeline.values[[0, -1]])
    _log.info("Times, from %s: %s to %s", source, *ends)
    return timeline


def _check_rising(timeline: Timeline | None, names: Sequence[Path], source: str) -> None:
    if timeline and len(falls := np.flatnonzero(np.diff(timeline.values) <= 0)):
        first, second = (
            f"{names[at].name} ({timeline.label(timeline.values[at])})" for at in falls[0] + [0, 1]
        )
        raise InputError(
            f"by {source}, {second} is not later than {first}; list the surveys in the order "
            "of their times, or give other --times"
        )


def _from_names(names: Sequence[Path], order: str | None) -> Timeline | None:
    """Return the dates in the names of the files or else of their folders, or running numbers."""
    is_one_name = len({name.name for name in names}) == 1
    words = [name.parent.name if is_one_name else name.name for name in names]
    for pattern in _DATES_IN_NAMES:
        matches = [match for word in words if (match := pattern.search(word))]
        if len(matches) == len(names):
            moments = ("{}-{}-{} {}:{}:{}".format(*match.groups("00")) for match in matches)
            try:
                return parse_times(list(zip(moments, words, strict=True)), order)
            except AmbiguousDates:
                raise
            except InputError:
                continue
    stems = words if is_one_name else [name.stem for name in names]
    counters = [match for stem in stems if (match := _COUNTER.search(stem))]
    if len(counters) < len(names) or any(map(_DAY_BEFORE_COUNTER.search, stems)):
        return None
    numbers = np.array([float(match[1]) for match in counters])
    # Numbers that fall say something only in names that are otherwise the same.
    are_alike = len({match.string[: match.start()] for match in counters}) == 1
    is_counter = (np.diff(numbers) > 0).all() or (are_alike and len(set(numbers)) == len(names))
    return Timeline(numbers, "numbers") if is_counter else None


def _from_file(path: Path, names: Sequence[Path], order: str | None) -> Timeline:
    """Read a time in each row, and perhaps the name or the number of its survey."""
    table = read_side_table(path, _find, f"it needs a line for each survey, with {FORMS}")
    places = [at for at, heading in enumerate(table.headings) if _is_time_only(heading)]
    times, read = times_of(table, places, order)
    labelled = _label_column(table, places, names)
    tell_unread(table, read if labelled is None else [*read, labelled])
    if labelled is None:
        return times
    return Timeline(times.values[_rows_of(table, labelled, names)], times.kind)


def _is_time_only(heading: Heading) -> bool:
    return is_time(heading) and not {"file", "name"} & {*heading.words}


def _find(text: Text) -> Table | None:
    text = with_joined_moments(text)

    def is_header(headings: list[Heading]) -> bool:
        is_row = any(re.match(r"[-+.]?\d", one.text) or MOMENT.search(one.text) for one in headings)
        return not is_row and any(map(_is_time_only, headings))

    if table := Table.find(text, is_header):
        table = with_one_moment(table)
        _, cells = next(table.rows(), (0, []))
        surplus = len(cells) - len(table.headings)
        # A title or a comment may speak of times too, but has another number of words.
        if not surplus or (surplus > 0 and table.separator != " "):
            return table
    return _as_columns(text)


def _as_columns(text: Text) -> Table | None:
    """Return the table of lines that hold a time, perhaps after a name and before a remark."""
    lines, first, heading = list(text.lines), 0, "time"
    for line, content in enumerate(text.lines, 1):
        content = content.strip(_SEPARATORS)
        if not content or content.startswith("#") or not re.search(r"[^-:|\s]", content):
            lines[line - 1] = ""
        elif cells := _name_time_and_remark(content, is_sure=bool(first)):
            lines[line - 1], first = "\t".join(cells), first or line
        elif is_time(above := Heading.of(re.split("[,;\t]", content)[-1])):
            heading = above.text
    if not first:
        return None
    rows = [line for line in lines[first - 1 :] if line]
    numbered = [re.fullmatch(r"\t(\d+),\d+\t", row) for row in rows]
    counts = [int(match[1]) for match in numbered if match]
    if heading == "time" and len(counts) == len(rows) > 2 and {*np.diff(counts)} == {1}:
        raise text.error(
            first,
            "these may be decimal numbers, or the number of each survey and its day; put the "
            "heading 'day', or 'survey,day', above them",
        )
    has_name, has_remark = (any(row.split("\t")[at] for row in rows) for at in (0, 2))
    names = ["file" * has_name, heading, "remark" * has_remark]
    return without_headings(Text(text.path, lines), names, first)


def _name_time_and_remark(content: str, is_sure: bool) -> tuple[str, str, str] | None:
    """Take a line apart. Unless it ``is_sure`` to be a row, it may be a title or a heading."""
    content = re.sub(rf'(?i)(?<=\d)"?[,;\t|] *"?(?={CLOCK}(?![^\s,;|"]))', "~", content)
    if moments := list(MOMENT.finditer(content)):
        time = moments[-1]
    else:
        number = r"(?:(?<![^\s;])\d+,\d+|[-+]?[\d.]+(?:[eE][-+]?\d+)?)(?: ?[a-z]+)?"
        found = re.search(rf'(?<![^\s,;|"]){number}$', content)
        if not (found := found or (re.search(r'[^\s,;|"]+$', content) if is_sure else None)):
            return None
        time = found
    parts = content[: time.start()], time[0], content[time.end() :]
    name, when, remark = (" ".join(part.strip(_SEPARATORS).split()) for part in parts)
    is_title = " " in name and "." not in name and not is_sure
    return None if is_title else (name, when, remark)


def _label_column(table: Table, times: Sequence[int], names: Sequence[Path]) -> int | None:
    """Return the column that says which survey a row is for."""
    others = [at for at in range(len(table.headings)) if at not in times and any(table.texts(at))]
    naming = (at for at in others if any(_likeness(one, names[0]) for one in table.texts(at)))
    files = (
        at for at in others if all(re.search(r"\w\.[a-z]\w*$", one) for one in table.texts(at))
    )
    headed = (at for at in others if _NAMING & {*table.headings[at].words})
    return next(naming, next(files, next(headed, None)))


def _rows_of(table: Table, place: int, names: Sequence[Path]) -> list[int]:
    """Return the row of each survey."""
    labels, lines = table.texts(place), np.array([line for line, _ in table.rows()])
    scores = np.array([[_likeness(label, name) for label in labels] for name in names])
    numbers = [float(label) for label in labels if label.isdecimal()]
    are_running = len(numbers) == len(labels) and (np.diff(sorted(numbers)) == 1).all()
    if are_running and not scores.any(axis=1).all():
        return list(np.argsort(numbers))
    rows = scores.argmax(axis=1).tolist()
    if missing := [name.name for name, own in zip(names, scores, strict=True) if not own.any()]:
        raise InputError(f"{table.text.path}: it names surveys, but not {missing[0]}")
    for name, row, own in zip(names, rows, scores, strict=True):
        if len(equal := lines[own == own[row]]) > 1:
            raise InputError(
                f"{table.text.path}: the lines {listed(equal)} all name {name.name}; keep one, or "
                "write each with its folder"
            )
        if rows.count(row) > 1:
            raise table.text.error(
                lines[row], f"several surveys are called {labels[row]}; write each with its folder"
            )
    if len(others := np.delete(lines, rows)):
        _log.info("%s: line(s) %s name other surveys", table.text.path.name, listed(others))
    return rows


def _likeness(label: str, survey: Path) -> int:
    """Return how many of the last parts of a survey's path a label has, or else 1 for a part."""
    parts, own = PurePosixPath(label.replace("\\", "/")).parts[::-1], survey.absolute().parts[::-1]
    same = next((at for at, (a, b) in enumerate(zip(parts, own, strict=False)) if a != b), None)
    same = min(len(parts), len(own)) if same is None else same
    return 2 * same or int(label in (survey.stem, survey.parent.name) and bool(label))
