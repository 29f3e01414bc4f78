"""Points at which something is known of the ground, in the model's coordinates."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from parert.ert.geometry.chainage import route_trace
from parert.ert.geometry.coordinates import Frame
from parert.ert.geometry.site import Site
from parert.ert.geometry.site_summary import SiteSummary
from parert.ert.survey.notes import warning
from parert.parallel.arrays import Floats
from parert.parallel.errors import InputError


@dataclass(frozen=True, kw_only=True)
class PointTable:
    """Columns by name: x, perhaps y, z or depth, and any values.

    Attributes:
        name: What a message calls it.
        columns: In m, in the survey's coordinates; without y, in those of a section's picture.
    """

    name: str
    columns: dict[str, Floats]

    def points(self, site: Site | SiteSummary) -> Floats:
        """Return the points in the model's coordinates."""
        frame, columns = site.frame, self.columns
        if frame.is_plan and ("y" not in columns or "depth" in columns):
            raise InputError(f"{self.name}: a level cross-section needs the columns x, y and z")
        if frame.dimension == 3 and "y" not in columns:
            raise InputError(f"{self.name}: this survey is a volume, so it needs a column y")
        heights = columns.get("z", 0 * columns["x"])
        rows = np.column_stack([*(columns[axis] for axis in "xy" if axis in columns), heights])
        points = in_model_axes(frame, site.positions, rows)
        if "depth" in columns:
            points[:, -1] = site.topography(points[:, :-1]) - columns["depth"]
        return points

    def along(self, route: Floats | None) -> "PointTable":
        """Return the table by chainage, if it is on the map and a line has been straightened."""
        if route is None or "y" not in self.columns:
            return self
        along, gaps = route_trace(route).project(np.c_[self.columns["x"], self.columns["y"]])
        return replace(self, columns=self.columns | {"x": along, "y": gaps})

    def offset_notes(self, site: Site | SiteSummary) -> list[str]:
        """Return a warning if the points lie beside a section, onto which they are projected."""
        if site.frame.dimension == 3 or site.frame.is_plan or "y" not in self.columns:
            return []
        projected = site.frame.to_user(self.points(site))[:, :2]
        aside = np.hypot(*(projected - np.c_[self.columns["x"], self.columns["y"]]).T).max()
        note = f"{self.name} lies up to {aside:.3g} m off the line: projected onto it"
        return [warning(note)] if aside > site.spacing else []


def log_samples(logs: Iterable[PointTable], site: Site | SiteSummary) -> Floats:
    """Return the samples of borehole logs, as rows of the model's coordinates and ohm m."""
    return np.vstack([np.c_[log.points(site), log.columns["rho"]] for log in logs])


def in_model_axes(frame: Frame, electrodes: Floats, rows: Floats) -> Floats:
    """Turn rows of the survey's x, y and z, or of a section's two axes, into the model's."""
    return frame.to_local(rows) if rows.shape[1] == 3 else rows - frame.picture_origin(electrodes)
