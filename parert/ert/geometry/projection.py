"""Putting electrodes and topography into a section, and saying what that neglects."""

import numpy as np

from parert.ert.geometry.coordinates import Frame
from parert.ert.geometry.lines import cable_order
from parert.ert.survey.notes import warning
from parert.ert.survey.survey import Survey, spans
from parert.mesh.topography import Topography
from parert.parallel.arrays import Floats, Ints
from parert.parallel.errors import InputError

_MOST_SHORTENING, _MUCH_SHORTENING = 0.25, 0.1
# In spacings: an electrode this near is on the line, and a point of topography this far is not.
_ON_LINE, _BESIDE_LINE = 0.01, 2.0
_MOST_SAMPLES = 2000


def projection_notes(
    survey: Survey, frame: Frame, used: Ints, spacing: float, asked: int | None
) -> list[str]:
    """Say how far a section moves the electrodes, or why a line has become a volume."""
    positions = survey.electrodes[used]
    if frame.dimension == 3:
        if asked or cable_order(positions[:, :2]) is None:
            return []
        moved, change = _projected(survey, Frame.around(positions, spacing, 2), used)
        crooked = (
            f"The line is too crooked for a section, by up to {moved:.2g} m, so a volume is "
            "inverted, which the readings constrain only near the line"
        )
        if change > _MOST_SHORTENING:
            return [warning(f"{crooked}; --dimension 2 would shorten distances too much")]
        cost = f"shortens distances by up to {100 * change:.0f}%"
        return [warning(f"{crooked}. --dimension 2 straightens it, which {cost}")]
    moved, change = _projected(survey, frame, used)
    if moved <= _ON_LINE * spacing:
        return []
    if change > _MOST_SHORTENING and asked == 2 and Frame.around(positions, spacing).dimension == 3:
        raise InputError(
            f"as a section, distances between electrodes would be up to {100 * change:.0f}% too "
            "short; invert a volume, with --dimension 3"
        )
    note = (
        f"Electrodes lie up to {moved:.2g} m off the line: projected onto it, which shortens "
        f"distances by up to {100 * change:.1f}%"
    )
    if not frame.is_plan:
        note += (
            ". The section neglects that, and all change across the line; --dimension 3 does not"
        )
    return [warning(note) if change > _MUCH_SHORTENING and not asked else note]


def surface_in(
    frame: Frame, survey: Survey, used: Ints, spacing: float
) -> tuple[Floats, list[str]]:
    """Return the topography in the model's coordinates. Of an area, a section takes its cut."""
    points, electrodes = survey.topography, survey.electrodes[used]
    local = frame.to_local(points)
    if frame.dimension == 3 or len(points) < 3:
        return local, []
    across = np.cross(*frame.axes)
    aside, own = ((one - frame.origin) @ across for one in (points, electrodes))
    plan = points[:, :2] - points[:, :2].mean(axis=0)
    is_area = np.linalg.svd(plan, compute_uv=False)[1] > spacing * len(points) ** 0.5 / 2
    if not is_area or np.abs(aside).max() < np.abs(own).max() + _BESIDE_LINE * spacing:
        return local, []
    ahead = frame.to_local(electrodes)[:, 0]
    length, order = np.ptp(ahead), np.argsort(ahead)
    low, high = np.clip([local[:, 0].min(), local[:, 0].max()], -length, length)
    if np.abs(aside).min() > 2 * max(length, np.ptp(aside)) or low == high:
        raise InputError("the topography is far from the line; give both in the same coordinates")
    x = np.linspace(low, high, min(int((high - low) / spacing) + 2, _MOST_SAMPLES))
    x = np.unique(
        np.r_[ahead, x[(x < ahead.min() - spacing) | (x > ahead.max() + spacing)]].round(9)
    )
    surface = Topography(np.c_[local[:, 0], aside, local[:, 1]])
    heights = surface(np.c_[x, np.interp(x, ahead[order], own[order])])
    return np.c_[x, heights], ["The topography covers an area: its cut along the line is used"]


def _projected(survey: Survey, frame: Frame, used: Ints) -> tuple[float, float]:
    """Return the farthest that a frame moves an electrode, and the most it shortens a distance."""
    flat = frame.to_user(frame.to_local(survey.electrodes))
    moved = float(np.linalg.norm(flat - survey.electrodes, axis=1)[used].max())
    if moved < 1e-9:
        return 0.0, 0.0
    with np.errstate(invalid="ignore"):
        ratios = spans(flat, survey.readings) / spans(survey.electrodes, survey.readings)
    return moved, float(1 - np.nanmin(ratios))
