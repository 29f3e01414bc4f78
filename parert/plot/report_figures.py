"""Sampling a model for its report, and the means to draw each figure of that."""

from collections.abc import Callable, Mapping
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.spatial import cKDTree

from parert.ert.data.fit import Fit
from parert.ert.data.reciprocals import ErrorModel
from parert.ert.geometry.site_summary import SiteSummary
from parert.ert.posterior.appraisal import LEAST_SUPPORT
from parert.options.plot import PlotOptions
from parert.plot.figures import Illustrations, picture_figure
from parert.plot.picture import model_picture, slice_depths
from parert.plot.report import DepthBand, Report
from parert.plot.scale import nearest_round
from parert.plot.shown_model import ShownModel
from parert.plot.slicer import Voxels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The lower edges of the bands of depth in the report's table, as parts of the shown depth.
_BANDS = 0.1, 0.25, 0.5, 0.9
# Each figure of a model by name, and the quantities that it can show, the best first.
_MODELS = {
    "model": ("resistivity",),
    "uncertainty": ("uncertainty", "deviation"),
    "ratio": ("ratio",),
    "ip": ("chargeability", "phase"),
}


def report_illustrations(
    model: ShownModel,
    fit: Fit,
    ip_fit: Fit | None,
    summary: Mapping[str, Any],
    limits: tuple[float, ...] | None = None,
) -> Illustrations:
    """Sample all that a report shows of a model. Collective.

    The ``limits`` of the resistivity's colours are by default those that the run was given.
    """
    limits = limits or summary["settings"].get("limits")
    site, voxels = model.site, {}
    drawings: dict[str, Callable[[], Figure | bytes]] = {}
    for name, quantities in _MODELS.items():
        if quantity := next((one for one in quantities if one in model.quantities), None):
            title = "Uncertainty" if name == "uncertainty" else None
            shown = PlotOptions(
                show=quantity, title=title, limits=limits if name == "model" else None
            )
            picture = model_picture(model, shown)
            drawings[name] = partial(picture_figure, picture, summary)
            if site.frame.dimension == 3 and name != "uncertainty":
                voxels[name] = Voxels.of(model, quantity, picture.scale)
    names = ["location", "data", "convergence"]
    names += ["reciprocals"] * (fit.reciprocal_errors is not None) + ["ip_data"] * bool(ip_fit)
    drawings |= {name: partial(_figure_of_data, name, site, fit, ip_fit, summary) for name in names}
    drawings |= {f"{name}_voxels": one.sheet for name, one in voxels.items()}
    report = Report(
        site=site,
        fit=fit,
        bands=_depth_bands(model),
        voxels=voxels,
        first_depth=slice_depths(model)[:2][-1],
        has_logs=model.logs is not None,
        has_boundaries=model.units is not None,
    )
    return Illustrations(drawings, report.html)


def _figure_of_data(
    name: str, site: SiteSummary, fit: Fit, ip_fit: Fit | None, summary: Mapping[str, Any]
) -> "Figure":
    """Draw one of the figures that need no model."""
    # Imported late, so that only the ranks that draw load Matplotlib.
    from parert.plot import convergence, location, pseudosection, reciprocals

    if name == "location":
        return location.location_figure(site, fit.electrodes, fit.readings)
    if name == "convergence":
        return convergence.convergence_figure(summary, fit)
    if name == "reciprocals":
        assert fit.reciprocal_errors is not None
        fitted = ErrorModel(**summary["error_model"]) if summary.get("error_model") else None
        return reciprocals.reciprocal_figure(fit.observed, fit.reciprocal_errors, fitted)
    if name == "ip_data":
        assert ip_fit
        return pseudosection.ip_pseudosection_figure(site, fit, ip_fit)
    return pseudosection.pseudosection_figure(site, fit)


def _depth_bands(model: ShownModel) -> list[DepthBand]:
    """Return the medians of the appraisal under the electrodes, by depth. Collective."""
    site = model.site
    if "uncertainty" not in model.quantities or site.is_closed:
        return []
    centres, depths = model.corners.mean(axis=1), model.corner_depths.mean(axis=1)
    plan = site.positions[:, :-1]
    is_under = model.cells_within(np.percentile(plan, [0, 100], axis=0))
    if not site.has_boreholes:
        is_under &= cKDTree(plan).query(centres[:, :-1])[0] < site.spacing + depths / 2
    quantities = [model.values(name) for name in ("resolved_size", "uncertainty", "support")]
    bands = []
    for top, bottom in pairwise([0.0, *(nearest_round(part * model.depth) for part in _BANDS)]):
        among = is_under & (depths >= top) & (depths < bottom)
        size, uncertainty, support = (model.quantiles(one, among, [0.5]) for one in quantities)
        if size is not None and uncertainty is not None:
            is_resolved = support is not None and bool(support[0] >= LEAST_SUPPORT)
            bands.append(DepthBand(top, bottom, size[0], uncertainty[0] / 100, is_resolved))
    return bands
