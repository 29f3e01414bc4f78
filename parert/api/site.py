"""Inverting the lines of a site, and exporting a folder of several results."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

from parert.api.call import AnyPath
from parert.ert.survey.survey import Survey
from parert.export import files
from parert.io.result import RESULT
from parert.io.site_lines import site_lines
from parert.options import kinds
from parert.options.export import ExportOptions
from parert.options.fields import takes
from parert.options.verbs import EXPORT, READ, SITE
from parert.parallel.errors import InputError, from_root, on_root
from parert.run.call import running
from parert.run.record import Invocation
from parert.run.result import Result, load_result
from parert.run.site import run_site


@takes({name: one for name, one in (READ | SITE).items() if name != "output"})
def site(
    lines: Sequence[Survey | AnyPath] | AnyPath,
    output: AnyPath,
    *,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    quiet: bool = False,
    **options: Any,
) -> dict[str, Result | None]:
    """Invert each line by itself, and write one report of them all. Collective.

    It returns the result of each line by its name, or None with a warning for one that has failed.

    Args:
        lines: Surveys, their files, or TOML files that list lines.
        output: The folder in which each line gets one of its own.
        comm: The ranks that make this call. They share the lines out.
        quiet: Print only warnings.
        **options: Those of the command, which ``help`` lists.
    """
    listed = lines if isinstance(lines, list | tuple) else [lines]
    given = [one if isinstance(one, Survey) else kinds.path(one) for one in listed]
    if any(isinstance(one, Survey) for one in given):
        for name in sorted(READ.keys() & options.keys()):
            raise InputError(f"{name} is for reading files; give it to read_survey")
    invocation = Invocation(settings={"command": "invert", "more_data": [], "config": None})
    folder = kinds.path(output)
    with running(comm, quiet):
        own = from_root(comm, partial(site_lines, given))
        summary = run_site(own, options | {"output": folder}, comm, invocation)
    return {
        row["name"]: None if row["error"] else load_result(folder / row["folder"] / RESULT, comm)
        for row in summary["lines"]
    }


@takes(EXPORT)
def export_folder(
    folder: AnyPath, path: AnyPath, *, comm: MPI.Intracomm = MPI.COMM_WORLD, **options: Any
) -> None:
    """Write a site, a series or one result for other programs, in place of any file. Collective.

    Args:
        folder: What ``site``, ``timelapse`` or ``invert`` has written.
        path: The file, whose suffix chooses the format.
        comm: The ranks that make this call.
        **options: Those of the command, which ``help`` lists.
    """
    given = Path(folder), Path(path), ExportOptions(**options)
    on_root(comm, lambda: files.export_folder(*given, overwrite=True))
