"""The folder of a site: a result for each line, and a summary.json of them all."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from parert.ert.geometry.trace import Trace, crossing_traces, line_trace
from parert.io.result import RESULT
from parert.io.stored import StoredResult, read_result
from parert.io.summary import SUMMARY, read_summary
from parert.parallel.arrays import Floats
from parert.parallel.errors import InputError


@dataclass(frozen=True)
class SiteLine:
    """A line that has been inverted. A grid is shown by the section through its middle."""

    name: str
    folder: Path

    @cached_property
    def result(self) -> StoredResult:
        """Its model."""
        return read_result(self.folder / RESULT)

    @cached_property
    def summary(self) -> dict[str, Any]:
        """That of its run."""
        return read_summary(self.folder)

    @cached_property
    def trace(self) -> Trace:
        """Where its section runs, in the coordinates of its model."""
        site = self.result.site
        middle = np.median(site.positions[:, :2], axis=0)
        return line_trace(site, site.window) or crossing_traces(site, site.window, middle)[0]

    @cached_property
    def stations(self) -> Floats:
        """Places along that section from its first electrode to its last, half a spacing apart."""
        site = self.result.site
        along = self.trace.project(site.positions[:, :-1])[0]
        return np.linspace(along.min(), along.max(), 2 + int(2 * np.ptp(along) / site.spacing))

    def surface_at(self, along: Floats) -> Floats:
        """Return the x and y on the map, and the elevation, of places along its section."""
        site, plan = self.result.site, self.trace.at(along)
        return self.result.on_map(site.frame.to_user(np.c_[plan, site.topography(plan)]))


def is_site(folder: Path) -> bool:
    """Tell whether a folder holds a finished site."""
    has_only_summary = (folder / SUMMARY).is_file() and not (folder / RESULT).exists()
    return has_only_summary and "lines" in read_summary(folder)


def read_site(folder: Path) -> list[SiteLine]:
    """Return the lines of a site that have a result."""
    rows = read_summary(folder)["lines"]
    lines = [
        SiteLine(row["name"], folder / Path(row["folder"]).name) for row in rows if not row["error"]
    ]
    if not lines:
        raise InputError(f"no line of {folder} has a result")
    return lines
