"""A site: its lines are inverted each by itself, on groups of ranks, and then reported together."""

import logging
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI
from scipy.spatial import cKDTree

from parert import __version__
from parert.ert.geometry.chainage import on_map
from parert.ert.geometry.site import Site
from parert.ert.model.known import PointTable
from parert.ert.survey.notes import is_warning
from parert.ert.survey.survey import Survey
from parert.io.atomic import check_writable, write_text
from parert.io.known import read_boundary_depths, read_log
from parert.io.site import SiteLine
from parert.io.site_lines import Line
from parert.io.summary import FORMAT_VERSION, SUMMARY, write_json
from parert.io.surveys.loading import load_survey, tables_for_each
from parert.options.inversion import InvertOptions, RunOptions
from parert.options.reading import ReadOptions
from parert.options.verbs import READ
from parert.parallel.errors import InputError, SolveError, StoppedError, from_root, on_root
from parert.parallel.log import Log, printing
from parert.plot.report import REPORT
from parert.plot.site_report import site_report
from parert.run.crossings import crossings_of, site_warnings
from parert.run.folder import folder_name, lock_folder
from parert.run.inversion import run_inversion
from parert.run.record import Invocation

_log = Log(__name__)

_LOG = "log.txt"
_RESERVED = SUMMARY, REPORT, ".lock", "", ".", ".."
# The tables of a site that belong to the lines which pass within so many spacings of them.
_NEAR = 2.0
_PLACED = {"borehole_log": read_log, "boundary_depth": read_boundary_depths}


def run_site(
    lines: Sequence[Line], keywords: Mapping[str, Any], comm: MPI.Intracomm, invocation: Invocation
) -> dict[str, Any]:
    """Invert the lines with the options of ``site``, and return the site's summary. Collective."""
    run = InvertOptions.from_keywords(keywords).run
    assert run.output
    output = run.output
    tables = from_root(comm, partial(_placed_tables, keywords))
    folders = _folders(output, lines)
    options = tables_for_each(dict(keywords), len(lines))
    with lock_folder(comm, output):
        files = [output / SUMMARY, output / REPORT]
        on_root(comm, lambda: check_writable(files, run.overwrite or run.resume))
        for path in files:
            on_root(comm, partial(path.unlink, missing_ok=True))
        groups = min(comm.size, len(lines))
        colour = comm.rank * groups // comm.size
        group = MPI.Intracomm(comm.Split(colour))
        _log.info(
            "%d line(s), on %d group(s) of ranks. Each has its log in its folder",
            len(lines),
            groups,
        )
        errors: dict[int, str] = {}
        stop = ""
        try:
            for number in from_root(comm, partial(_shares, lines, groups))[colour]:
                line = lines[number]
                own = {
                    **line.defaults,
                    **options[number],
                    **line.options,
                    "output": folders[number],
                }
                _log.info("Inverting %s", line.name)
                errors[number] = _inverted(line, own, tables, group, invocation)
        except StoppedError as error:
            stop = str(error).partition(";")[0]
        group.Free()
        if stop := max(comm.allgather(stop)):
            raise StoppedError(f"{stop}; with --resume each line goes on from its last step")
        errors = {number: one for part in comm.allgather(errors) for number, one in part.items()}
        summary = from_root(comm, partial(_summary, lines, folders, errors, invocation))
        _finish(comm, output, summary, run, tables)
    return summary


def _folders(output: Path, lines: Sequence[Line]) -> list[Path]:
    names = [folder_name(line.name) for line in lines]
    for line, name in zip(lines, names, strict=True):
        if [one.casefold() for one in names].count(name.casefold()) > 1 or name in _RESERVED:
            raise InputError(
                f"the line {line.name!r} needs a folder of its own; give it another name"
            )
    return [output / name for name in names]


def _placed_tables(keywords: Mapping[str, Any]) -> dict[str, list[PointTable]]:
    tables = {name: list(map(read, keywords.get(name) or ())) for name, read in _PLACED.items()}
    for table in (one for some in tables.values() for one in some):
        if "y" not in table.columns:
            raise InputError(f"{table.name}: in a site, a borehole needs its x and y on the map")
    return tables


def _shares(lines: Sequence[Line], groups: int) -> list[list[int]]:
    """Give each line to the group that has least to do, from the largest down."""

    def size(line: Line) -> int:
        if line.survey:
            return len(line.survey.readings)
        return sum(path.stat().st_size for path in line.files if path.is_file())

    shares: list[list[int]] = [[] for _ in range(groups)]
    sizes = [size(line) + 1 for line in lines]
    for number in np.argsort(np.negative(sizes), kind="stable").tolist():
        min(shares, key=lambda share: sum(sizes[one] for one in share)).append(number)
    return shares


def _inverted(
    line: Line,
    keywords: dict[str, Any],
    tables: Mapping[str, list[PointTable]],
    group: MPI.Intracomm,
    invocation: Invocation,
) -> str:
    """Invert a line, and return why that has failed, if it has. Collective in the group."""
    # Among several ranks, only these two are sure to be raised on all of them.
    caught = Exception if group.size == 1 else (InputError, SolveError)
    try:
        with _logging_into(keywords["output"] / _LOG, group):
            survey = from_root(group, partial(_survey_of, line, keywords))
            for name in tables.keys() - line.options.keys():
                if tables[name]:
                    near = from_root(group, partial(_are_near, survey, tables[name]))
                    keywords[name] = tuple(
                        one for one, is_near in zip(keywords[name], near, strict=True) if is_near
                    )
            options = InvertOptions.from_keywords(keywords)
            run_inversion(survey, options, group, replace(invocation, started=time.perf_counter()))
    except StoppedError:
        raise
    except caught as error:
        is_expected = isinstance(error, InputError | SolveError)
        return str(error) if is_expected else f"unexpected {type(error).__name__}: {error}"
    return ""


@contextmanager
def _logging_into(path: Path, group: MPI.Intracomm) -> Iterator[None]:
    with ExitStack() as stack:

        def opened() -> Any:
            check_writable([path], overwrite=True)
            path.parent.mkdir(parents=True, exist_ok=True)
            return stack.enter_context(path.open("a", buffering=1, errors="replace"))

        file = on_root(group, opened)
        with printing(logging.INFO, lambda text: file and print(text, file=file), is_forced=True):
            yield


def _survey_of(line: Line, keywords: Mapping[str, Any]) -> Survey:
    if line.survey:
        return line.survey
    reading = {name: keywords[name] for name in READ.keys() & keywords.keys()}
    survey = load_survey(line.files, ReadOptions(**reading), in_plan=False)
    return replace(survey, read_with=reading)


def _are_near(survey: Survey, tables: Sequence[PointTable]) -> list[bool]:
    site = Site.of(replace(survey, unsettled=()))
    tree = cKDTree(on_map(site.frame.to_user(site.positions), survey.route)[:, :2])
    gaps = (tree.query(np.c_[one.columns["x"], one.columns["y"]])[0] for one in tables)
    return [bool(one.max() < _NEAR * site.spacing) for one in gaps]


def _summary(
    lines: Sequence[Line],
    folders: Sequence[Path],
    errors: Mapping[int, str],
    invocation: Invocation,
) -> dict[str, Any]:
    rows: list[dict[str, Any]] = []
    done, warnings = [], []
    for number, (line, folder) in enumerate(zip(lines, folders, strict=True)):
        sources = [Path(line.survey.source or line.name)] if line.survey else line.files
        row = {"name": line.name, "folder": folder.name, "files": [one.name for one in sources]}
        rows.append(row | {"error": errors[number] or None})
        if errors[number]:
            warnings.append(f"{line.name} has no result: {errors[number]}")
        else:
            done.append(SiteLine(line.name, folder))
    crossings = crossings_of(done)
    files = {row["name"]: " + ".join(row["files"]) for row in rows}
    if len(set(files.values())) < len(files):
        files = {name: f"{name} ({one})" for name, one in files.items()}
    warnings += site_warnings(done, crossings, files)
    for one in done:
        notes = [*one.summary["notes"], *one.summary.get("ip", {}).get("notes", [])]
        of_reading = [note.partition(": ")[2] for note in notes if is_warning(note)]
        warnings += [f"{files[one.name]}: {text}" for text in of_reading + one.summary["warnings"]]
    return {
        "format_version": FORMAT_VERSION,
        "parert_version": __version__,
        "command": invocation.words,
        "lines": rows,
        "crossings": [asdict(one) for one in crossings],
        "warnings": warnings,
    }


def _finish(
    comm: MPI.Intracomm,
    output: Path,
    summary: dict[str, Any],
    run: RunOptions,
    tables: Mapping[str, list[PointTable]],
) -> None:
    """Write the report, and last the summary."""
    for text in summary["warnings"]:
        _log.warning("%s", text)
    lines = [
        SiteLine(row["name"], output / row["folder"])
        for row in summary["lines"]
        if not row["error"]
    ]
    if lines and not run.no_pictures:
        boreholes = [one for some in tables.values() for one in some]
        page = site_report(comm, output.resolve().name, lines, summary, boreholes, run.limits)
        on_root(comm, lambda: write_text(output / REPORT, page))
    on_root(comm, lambda: write_json(output / SUMMARY, summary))
    _log.info("Wrote %s", output / (REPORT if lines and not run.no_pictures else SUMMARY))
