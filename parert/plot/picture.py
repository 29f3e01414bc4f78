"""Choosing what the picture of a model shows: its sections, its slices and its colours."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from parert.ert.geometry.site_summary import SiteSummary
from parert.ert.geometry.trace import Trace, crossing_traces, line_trace
from parert.ert.model.known import log_samples
from parert.ert.survey.notes import log_notes
from parert.io.known import read_log
from parert.options.plot import PlotOptions
from parert.parallel.arrays import Floats
from parert.parallel.errors import InputError
from parert.plot.panel import Panel
from parert.plot.quantities import QUANTITIES, is_of_ip
from parert.plot.scale import Scale, nearest_round, round_step
from parert.plot.shown_model import ShownModel
from parert.plot.view import View

# The depths of a volume's slices, as parts of the depth in which the data show detail.
_SLICE_DEPTHS = 0.08, 0.25, 0.5, 0.85
# That is the depth of investigation, within these parts of the depth that the arrays suggest.
_DETAILED = 0.35, 1.2
# By dimension, the part of the cells beyond each end of the scale. Bodies fill less of a volume.
_CLIPPED = {2: 0.01, 3: 0.002}
# A linear scale ends at this multiple of that value, so that small bodies keep a shape.
_HEADROOM = 1.15


@dataclass(frozen=True, kw_only=True)
class Picture:
    """The vertical sections and the maps of one quantity, gathered in a bounded size."""

    raw_sections: list[Callable[[], Panel]]
    raw_maps: list[Callable[[], Panel]]
    scale: Scale
    is_of_ip: bool
    title: str | None

    @cached_property
    def sections(self) -> list[Panel]:
        """The finished sections."""
        return [finish() for finish in self.raw_sections]

    @cached_property
    def maps(self) -> list[Panel]:
        """The finished maps."""
        return [finish() for finish in self.raw_maps]


def model_picture(model: ShownModel, shown: PlotOptions) -> Picture:
    """Sample the part of a model that lies under the electrodes. Collective."""
    site = model.site
    _check(model, shown)
    if shown.borehole_log:
        logs = list(map(read_log, shown.borehole_log))
        log_notes(note for log in logs for note in log.offset_notes(site))
        model = replace(model, logs=log_samples(logs, site))
    view = View(model, shown, window_of(site, shown.extent))
    if shown.borehole_log:
        _check_logs(view)
    traces = _traces(view)
    letters = dict(zip("AB", traces, strict=False)) if site.frame.dimension == 3 else {}
    depths: list[float | None] = [None] * site.frame.is_plan
    if site.frame.dimension == 3:
        # Beside a single section, one map shows where it runs.
        depths += shown.depths or slice_depths(model)[slice(1, 2) if len(traces) == 1 else slice(4)]
    return Picture(
        raw_sections=[
            view.section(trace, letter * bool(letters), is_alone=len(traces) == 1)
            for letter, trace in zip("AB", traces, strict=False)
        ],
        raw_maps=[view.map(depth, letters) for depth in depths],
        scale=scale_of(view),
        is_of_ip=is_of_ip(shown.show),
        title=shown.title,
    )


def _check(model: ShownModel, shown: PlotOptions) -> None:
    model.values(shown.show)
    for flag, is_given in (("--depths", shown.depths), ("--section", shown.section)):
        if is_given and model.site.frame.dimension == 2:
            raise InputError(f"{flag} is for a volume, and this is a section")
    if shown.borehole_log and shown.show != "resistivity":
        raise InputError(f"--borehole-log is drawn on the resistivity, and not on {shown.show}")


def _check_logs(view: View) -> None:
    model, window = view.model, view.window
    assert model.logs is not None
    points = model.logs[:, :-1]
    plan, depths = points[:, : window.shape[1]], model.site.topography.depth(points)
    is_shown = ((plan >= window[0]) & (plan <= window[1])).all(axis=1)
    if not (is_shown & (model.site.frame.is_plan | (depths >= 0) & (depths <= model.depth))).any():
        raise InputError(
            "--borehole-log: no sample lies within the picture; z is the elevation, so head the "
            "column depth if it is that"
        )


def _traces(view: View) -> list[Trace]:
    """Return the user's section, or that along the line, or two across a volume."""
    model, site, window = view.model, view.model.site, view.window
    if view.shown.section:
        trace = Trace.through(site, np.array(view.shown.section))
        if not site.covers(trace.at(trace.evenly(1000))).any():
            raise InputError(f"--section lies beside the model, whose extent is {_whole(site)}")
        return [trace]
    if own := line_trace(site, window):
        return [own]
    if site.frame.is_plan:
        return []
    through = np.median(site.positions[:, :2], axis=0)
    if model.logs is not None:
        through = model.logs[0, :2]
    if not ((window[0] < through) & (through < window[1])).all() or (
        site.is_closed and model.logs is None
    ):
        through = window.mean(axis=0)
    return crossing_traces(site, window, through)


def slice_depths(model: ShownModel) -> list[float]:
    """Return up to four round depths that the data reach, or that lie among buried electrodes."""
    site = model.site
    buried = site.topography.depth(site.positions)
    if buried.max() > site.imaged_depth / 2 or (site.is_closed and np.ptp(buried)):
        step = round_step(float(max(np.ptp(buried) / 8, buried.max() / 100)))
        depths = step * np.rint(np.linspace(buried.min(), buried.max(), 9)[1::2] / step)
        return sorted({float(f"{depth:.4g}") for depth in depths})
    least, greatest = np.multiply(_DETAILED, site.imaged_depth)
    reach = 2 * least
    if model.investigated is not None:
        reach = np.clip(np.median(model.investigated[:, 2]), least, greatest)
    return sorted({nearest_round(part * reach) for part in _SLICE_DEPTHS})


def window_of(site: SiteSummary, extent: tuple[float, ...] | None) -> Floats:
    """Return the horizontal limits of a picture, in the model's coordinates."""
    if not extent:
        return site.window
    ends = np.reshape(extent, (-1, 2)).T
    if ends.shape != site.window.shape:
        wanted = "two numbers, along the line" if len(extent) == 4 else "four numbers, for x and y"
        raise InputError(f"--extent: this model needs {wanted}")
    window: Floats = ends - _origin(site)
    if (window[0] >= site.window[1]).any() or (window[1] <= site.window[0]).any():
        raise InputError(f"--extent lies beside the model, whose whole extent is {_whole(site)}")
    return window


def _origin(site: SiteSummary) -> Floats:
    return site.frame.picture_origin(site.positions)[: site.window.shape[1]]


def _whole(site: SiteSummary) -> str:
    return ",".join(f"{end:.8g}" for end in (site.window + _origin(site)).T.ravel())


def scale_of(view: View) -> Scale:
    """Return the colours that its options ask for, or that span its values. Collective."""
    shown, quantity = view.shown, QUANTITIES[view.shown.show]
    low, high = shown.limits or _limits(view)
    if not (low or quantity.is_linear):
        raise InputError(f"--limits: the scale of {shown.show} is logarithmic, and cannot reach 0")
    return Scale(
        limits=(low, high),
        colours=known_colours(shown.colours) if shown.colours else quantity.colours,
        label=quantity.label.format(power="²³"[view.model.site.frame.dimension - 2]),
        is_linear=quantity.is_linear,
        has_bands=shown.style == "contours",
        contours=quantity.contours(low, high) if shown.style == "smooth" else (),
    )


def _limits(view: View) -> tuple[float, float]:
    """Return the ends of the colour scale, which a few extreme cells do not stretch."""
    model, quantity = view.model, QUANTITIES[view.shown.show]
    values, inside = model.values(view.shown.show), model.cells_within(view.window)
    shares = [_CLIPPED[model.site.frame.dimension], 1 - _CLIPPED[model.site.frame.dimension]]
    ends = model.quantiles(values, inside, shares)
    if ends is None:
        ends = model.quantiles(values, np.ones_like(inside), shares)
    low, high = (1.0, 1.0) if ends is None else ends
    if quantity.is_linear:
        return 0.0, _HEADROOM * high
    if quantity.is_centred:
        high = max(high, 1 / low)
        low = 1 / high
    stretch = max(1.0, quantity.least_range * low / high) ** 0.5
    return low / stretch, high * stretch


def known_colours(name: str) -> str:
    """Return the name of a colour map, if Matplotlib has it."""
    # Imported late: Matplotlib is large.
    from matplotlib import colormaps

    if name not in colormaps:
        raise InputError(f"--colours: Matplotlib has no {name!r}; try viridis, turbo or Spectral_r")
    return name
