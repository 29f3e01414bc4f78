"""report.html: one page for a client, which needs no other file and no network."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from parert.ert.data.fit import Fit
from parert.ert.geometry.site_summary import SiteSummary
from parert.ert.inversion.state import STOP_REASONS
from parert.ert.survey.notes import is_warning, listed
from parert.ert.survey.survey import REMOTE
from parert.io.summary import crs_of
from parert.plot import report_details
from parert.plot.figures import survey_name
from parert.plot.findings import FITTED, boundary_findings, findings, percent, two_digits
from parert.plot.page import image, items, table, tag, warning, whole
from parert.plot.slicer import SCRIPT, Voxels
from parert.plot.without_folders import without_folders

REPORT = "report.html"


class DepthBand(NamedTuple):
    """What the data resolve between two depths, in the median. Lengths are in m."""

    top: float
    bottom: float
    resolved_size: float
    uncertainty: float
    is_resolved: bool

    def row(self) -> tuple[str, str, str]:
        """Return it as the report's table shows it."""
        depths, size = f"{self.top:g} to {self.bottom:g}", two_digits(self.resolved_size)
        return (
            (depths, size, percent(self.uncertainty))
            if self.is_resolved
            else (depths, "", "Not resolved")
        )


@dataclass(frozen=True, kw_only=True)
class Report:
    """What the page tells of a model, beside its summary and its figures.

    Attributes:
        site: The electrodes and the surface.
        fit: The readings and their predictions.
        bands: The appraisal by depth, if there is one.
        voxels: For a volume, what the reader can slice, by the name of its figure.
        first_depth: The depth at which those slices start out.
        has_logs: Whether borehole logs are drawn on the model.
        has_boundaries: Whether boundaries are.
    """

    site: SiteSummary
    fit: Fit
    bands: list[DepthBand]
    voxels: Mapping[str, Voxels]
    first_depth: float
    has_logs: bool
    has_boundaries: bool = False

    def html(self, summary: Mapping[str, Any], images: Mapping[str, bytes]) -> str:
        """Return the page for a run's summary and the PNGs of its figures."""
        summary = without_folders(summary)
        sections = {
            "Summary": self._summary(summary),
            "Model": self._models(images),
            "How far to believe it": self._belief(summary, images),
            "Location": self._location(summary, images),
            "Fit to the data": _fit(summary, images),
            "Data quality": _quality(summary, images),
            "Induced polarisation": self._polarisation(summary, images) if "ip" in images else [],
            "Solver details": report_details.solver(summary, images["convergence"]),
            "Settings": report_details.settings(summary),
        }
        parts = [one for name, some in sections.items() if some for one in (tag("h2", name), *some)]
        return whole(survey_name(summary), parts, SCRIPT.read_text() if self.voxels else "")

    def _summary(self, summary: Mapping[str, Any]) -> list[str]:
        fit, outliers = self.fit, np.count_nonzero(~self.fit.is_sound)
        kind = "A 3D volume" if summary["dimension"] == 3 else "A 2D section"
        used = len(np.setdiff1d(fit.readings, [REMOTE]))
        spacing = f"{self.site.spacing:.3g} m apart"
        misfit = f"{percent(fit.rms_misfit)} RMS"
        if outliers:
            misfit += f", without {outliers} outlier(s)"
        rows = [
            ("Survey", f"{len(fit.rows):,} readings on {used:,} electrodes, {spacing}"),
            ("Model", f"{kind} of {summary['cells']:,} cells"),
            ("Misfit", f"{misfit}; {percent(fit.median_misfit)} in the median"),
        ]
        if depth := (summary.get("appraisal") or {}).get("depth_of_investigation"):
            large = "" if self.site.has_boreholes else ", for bodies at least that large"
            rows.append(("Depth of investigation", f"About {two_digits(depth)} m{large}"))
        if zone := crs_of(summary):
            rows.append(("Coordinates", f"UTM, {zone}"))
        notes = [*summary.get("notes", []), *summary.get("ip", {}).get("notes", [])]
        doubts = [*filter(is_warning, notes), *summary.get("warnings", [])]
        found = [items(boundary_findings(summary))] if summary.get("boundaries") else []
        return [table((), rows), *found, _verdict(summary), *map(warning, doubts)]

    def _models(self, images: Mapping[str, bytes]) -> list[str]:
        caption = "Dots are electrodes."
        if self.site.frame.dimension == 3:
            caption += " The lettered lines on the maps show where the sections run."
        if self.has_logs:
            caption += " Outlined squares are borehole logs, in the same colours."
        if self.has_boundaries:
            caption += (
                " Numbered lines are boundaries, and the dotted lines lie two standard deviations "
                "to either side of them."
            )
        parts = [image(images["model"], "The resistivity model"), tag("p", caption)]
        parts += self._slicer("model", images)
        for name, description in (("ratio", "Its ratio to the baseline"), ("ip", "The IP model")):
            if name in images:
                parts += [image(images[name], description), *self._slicer(name, images)]
        return parts

    def _slicer(self, name: str, images: Mapping[str, bytes]) -> list[str]:
        if name not in self.voxels:
            return []
        return [self.voxels[name].html(images[f"{name}_voxels"], self.first_depth)]

    def _belief(self, summary: Mapping[str, Any], images: Mapping[str, bytes]) -> list[str]:
        parts = [self._fading(summary)]
        if "uncertainty" not in images:
            return parts
        rows = [band.row() for band in self.bands]
        return [
            *parts,
            table(("Depth (m)", "Smallest body that can show (m)", "Uncertainty"), rows),
            image(images["uncertainty"], "The uncertainty of the resistivity"),
            tag(
                "p",
                "The uncertainty is one standard deviation of the mean resistivity of the smallest "
                "body that can show at that place. It covers the noise of the data and the "
                "smoothing of the model. It does not cover wrong electrode positions"
                + (", or changes across the section." if summary["dimension"] == 2 else "."),
            ),
        ]

    def _fading(self, summary: Mapping[str, Any]) -> str:
        """Say what the faded colours mean, for the resistivity or for the part on IP."""
        if not (appraisal := summary.get("appraisal")):
            return tag("p", "This run has no appraisal, so nothing is faded.")
        text = (
            "Colours fade where the readings say little about the ground. The model only "
            "continues smoothly there, and should not be interpreted."
        )
        if (depth := appraisal["depth_of_investigation"]) is not None:
            text += (
                f" That begins at the depth of investigation, {two_digits(depth)} m in the median"
            )
            text += "." if self.site.has_boreholes else ", which is dashed in sections."
            if not self.site.has_boreholes:
                text += " Near that depth, only a body at least as large as the depth can show."
        resolved = appraisal["resolved_parameters"]
        return tag("p", f"{text} The readings determine about {resolved:.0f} independent values.")

    def _location(self, summary: Mapping[str, Any], images: Mapping[str, bytes]) -> list[str]:
        numbers = np.setdiff1d(self.fit.readings, [REMOTE])
        places = self.fit.electrodes[numbers]
        named = {
            f"Electrode {numbers[0] + 1}": places[0],
            f"Electrode {numbers[-1] + 1}": places[-1],
            "Minimum": places.min(axis=0),
            "Maximum": places.max(axis=0),
        }
        digits = 2 if self.site.spacing > 0.2 else 3
        rows = [
            (name, *(f"{round(one, digits) + 0.0:.{digits}f}" for one in place))
            for name, place in named.items()
        ]
        system = crs_of(summary) or "the survey's own system"
        return [
            image(images["location"], "The electrodes in plan and from the side"),
            table((f"Coordinates in {system}", "x (m)", "y (m)", "Elevation (m)"), rows),
        ]

    def _polarisation(self, summary: Mapping[str, Any], images: Mapping[str, bytes]) -> list[str]:
        ip = summary["ip"]
        return [
            self._fading(ip),
            _verdict(ip),
            items(findings(ip)),
            image(images["ip_data"], "The observed and predicted IP values, and the misfit"),
            *_fates(ip),
        ]


def _verdict(summary: Mapping[str, Any]) -> str:
    reason = summary["stop_reason"]
    if reason in FITTED:
        return tag("p", f"{STOP_REASONS[reason].capitalize()}.")
    return warning(f"The inversion stopped before it had fitted the data: {STOP_REASONS[reason]}.")


def _fit(summary: Mapping[str, Any], images: Mapping[str, bytes]) -> list[str]:
    error = "estimated error" if summary.get("noise") else "error"
    return [
        image(images["data"], "Pseudosections of the observed and predicted data, and the misfit"),
        tag(
            "p",
            f"The misfit of each reading is drawn as a multiple of its {error}. It should show no "
            "pattern. A diagonal streak points to a bad electrode.",
        ),
        items([line for line in findings(summary) if line not in boundary_findings(summary)]),
    ]


def _quality(summary: Mapping[str, Any], images: Mapping[str, bytes]) -> list[str]:
    if "reciprocals" not in images:
        return _fates(summary)
    return [
        image(images["reciprocals"], "The reciprocal errors of the readings in use"),
        tag(
            "p",
            "A reading and its reciprocal, with the current and potential electrodes exchanged, "
            "should agree. Their difference shows the noise. These are the pairs in use.",
        ),
        *_fates(summary),
    ]


def _fates(summary: Mapping[str, Any]) -> list[str]:
    def row(fate: str, numbers: Sequence[int]) -> tuple[str, int, str]:
        return fate, len(numbers), listed(numbers)

    merged = summary.get("merged", {}).items()
    rows = [
        ("Used", summary["measurements"], ""),
        *(row(f"Merged as {kind}", found["rows"]) for kind, found in merged if found["rows"]),
        *(row(f"Left out: {why}", numbers) for why, numbers in summary["dropped"].items()),
    ]
    return [
        table(("Readings", "Count", "Numbers in the file"), rows),
        items(summary.get("notes", [])),
    ]
