"""The figure of a survey before any inversion: its layout, its values, and what is left out."""

import textwrap
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure, FigureBase

from parert.ert.data.preview import Preview
from parert.ert.geometry.site_summary import SiteSummary
from parert.options.plot import StyleOptions
from parert.parallel.arrays import Flags, Floats, Ints
from parert.parallel.errors import InputError
from parert.plot import decays, location, reciprocals
from parert.plot.picture import known_colours, window_of
from parert.plot.pseudosection import Pseudosection, scale_of_ip, scale_of_values
from parert.plot.scale import Scale
from parert.plot.style import (
    PAGE_WIDTH,
    NotebookFigure,
    add_title,
    as_text,
    colour_bar,
    colours_of,
)

_EDGES = {"left": 0.085, "right": 0.87, "bottom": 0.17, "top": 0.9, "wspace": 0.08}
# In inches: a row of pseudosections, and a line of text.
_HEIGHT, _LINE = 3.3, 0.22
_LETTERS_IN_A_LINE = 130

# The height of a row of the figure, and what draws it.
_Row = tuple[float, Callable[[FigureBase], None]]


def survey_figure(preview: Preview, style: StyleOptions) -> Figure:
    """Draw as much as is known of a survey, in rows."""
    survey, selection = preview.survey, preview.selection
    site = SiteSummary.of(preview.site) if preview.site else None
    in_use = survey.readings[selection.used] if selection else survey.readings
    lines = [selection.balance() if selection else f"{len(survey.readings)} readings"]
    if preview.problem:
        lines += textwrap.wrap(f"It cannot be inverted yet: {preview.problem}", _LETTERS_IN_A_LINE)
    layout = partial(
        location.draw_location, site=site, electrodes=survey.electrodes, readings=in_use
    )
    rows: list[_Row] = [
        (_LINE * (len(lines) + 2), partial(_draw_lines, lines=lines)),
        (location.HEIGHT, layout),
    ]
    if site:
        rows += _rows_of_readings(preview, site, style)
    heights = [height for height, _ in rows]
    figure = NotebookFigure(figsize=(PAGE_WIDTH, sum(heights)))
    grid = figure.add_gridspec(len(rows), height_ratios=heights)
    for number, (_, draw) in enumerate(rows):
        part = figure.add_subfigure(grid[number])
        part.set_facecolor("none")
        draw(part)
    add_title(figure, Path(survey.source or "Survey").name if style.title is None else style.title)
    return figure


def _rows_of_readings(preview: Preview, site: SiteSummary, style: StyleOptions) -> list[_Row]:
    survey, selection = preview.survey, preview.selection
    where = Pseudosection.of(site, survey.electrodes, survey.readings)
    if style.extent:
        window_of(site, style.extent)
        if where.is_section and len(style.extent) == 4:
            raise InputError("--extent does not apply to the readings of a crooked line")
        ends = np.reshape(style.extent, (-1, 2))
        where = replace(where, window=np.vstack([ends, where.window[len(ends) :]]))
    rows: list[_Row] = []
    used = selection.used if selection else np.ones(len(survey.readings), dtype=bool)
    values = np.abs(preview.resistances if site.is_closed else preview.apparent)
    if len(shown := np.flatnonzero(used & np.isfinite(values) & (values > 0))):
        label = "|Resistance| (Ω)" if site.is_closed else "|Apparent resistivity| (Ω m)"
        scale = _styled(scale_of_values(values[shown], label), style)
        title = "Readings in use" if selection else "All readings"
        rows.append(_row_of_values(where, shown, values, scale, title))
    else:
        rows.append((_HEIGHT, partial(_draw_fates, where=where, used=used, dropped={})))
    if (ip := preview.ip) and len(shown := np.flatnonzero(used & ip.is_sound)):
        scale = scale_of_ip(ip.values[shown], ip.quantity)
        rows.append(_row_of_values(where, shown, ip.values, scale, "Induced polarisation"))
        if ip.decays:
            rows.append((decays.HEIGHT, partial(decays.draw_decays, decays=ip.decays, rows=shown)))
    if selection and selection.dropped:
        fates = partial(_draw_fates, where=where, used=used, dropped=selection.dropped)
        rows.append((_HEIGHT + _LINE * len(selection.dropped), fates))
    if selection and not np.isnan(selection.reciprocal_errors).all():
        pairs = partial(
            reciprocals.draw_reciprocals,
            resistances=preview.resistances,
            errors=selection.reciprocal_errors,
            model=selection.error_model,
            limit=preview.quality.max_error,
        )
        rows.append((reciprocals.HEIGHT, pairs))
    return rows


def _styled(scale: Scale, style: StyleOptions) -> Scale:
    low, high = style.limits or scale.limits
    if not low:
        raise InputError("--limits: the scale is logarithmic, and cannot reach 0")
    return replace(scale, limits=(low, high), colours=known_colours(style.colours or scale.colours))


def _row_of_values(
    where: Pseudosection, shown: Ints, values: Floats, scale: Scale, title: str
) -> _Row:
    def draw(figure: FigureBase) -> None:
        layers = where.layers(shown)
        panels = figure.subplots(1, len(layers), squeeze=False, gridspec_kw=_EDGES)[0]
        for axes, layer in zip(panels, layers, strict=True):
            where.draw(axes, layer, colours_of(scale).to_rgba(values[layer]), title)
            axes.label_outer()
        span = _EDGES["top"] - _EDGES["bottom"]
        colour_bar(figure.add_axes((0.89, _EDGES["bottom"], 0.015, span)), scale)

    return _HEIGHT, draw


def _draw_fates(
    figure: FigureBase, where: Pseudosection, used: Flags, dropped: dict[str, Ints]
) -> None:
    """Draw the readings in use in grey, and those that are left out by their reason."""
    legend = _LINE * len(dropped) / (_HEIGHT + _LINE * len(dropped))
    bottom = legend + (1 - legend) * _EDGES["bottom"]
    axes = figure.subplots(gridspec_kw=_EDGES | {"bottom": bottom})
    title = "Readings that are left out" if dropped else "Readings"
    where.draw(axes, np.flatnonzero(used), np.full((1, 3), 0.82), title)
    for number, (reason, rows) in enumerate(dropped.items()):
        label, marker = f"{len(rows):,}: {reason}", "x+1234"[number % 6]
        axes.plot(*where.places[rows].T, marker, color=f"C{number + 3}", markersize=5, label=label)
    if dropped:
        figure.legend(loc="lower left", bbox_to_anchor=(_EDGES["left"], -0.02), frameon=False)


def _draw_lines(figure: FigureBase, lines: list[str]) -> None:
    text = as_text("\n".join(lines))
    figure.text(0.5, 0.05, text, ha="center", va="bottom", parse_math=False)
