"""The layers of a survey's soundings: their log, their summary and their files."""

import csv
import io
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

from parert.ert.sounding.curves import curves_of
from parert.ert.sounding.layers import SoundingLayers, fit_sounding
from parert.ert.survey.notes import listed
from parert.ert.survey.survey import Survey
from parert.io.atomic import check_writable, write_bytes, write_text
from parert.parallel.errors import InputError, fail_together, on_root
from parert.parallel.log import Log
from parert.plot.findings import percent, three_digits

_log = Log(__name__)

_TABLE, _SECTION = "layers.csv", "section.png"
_QUANTITIES = "resistivity", "thickness", "bottom"
# Level layers are doubted if they miss the readings by more than this.
_POOR_FIT = 0.08


def has_layers(survey: Survey) -> bool:
    """Tell whether a survey consists of soundings that can be turned into layers."""
    try:
        return bool(curves_of(survey))
    except InputError:
        return False


def run_soundings(
    survey: Survey,
    comm: MPI.Intracomm,
    folder: Path | None,
    *,
    layers: int | None = None,
    overwrite: bool = False,
    has_pictures: bool = True,
) -> list[dict[str, Any]]:
    """Find the layers of each station, write them if there is a folder, and return them.

    It is collective, and the ranks share out the stations.
    """
    with fail_together(comm):
        curves = curves_of(survey)
        if layers and 2 * layers - 1 > (fewest := min(len(one.rows) for one in curves)):
            raise InputError(f"{layers} layers have more unknowns than {fewest} readings can give")
    names = _picture_names(len(curves), curves[0].station.is_placed) * has_pictures
    if folder:
        on_root(comm, lambda: check_writable([folder / one for one in (_TABLE, *names)], overwrite))
    with fail_together(comm):
        mine = [fit_sounding(curve, layers) for curve in curves[comm.rank :: comm.size]]
    shares = comm.allgather(mine)
    found = [shares[at % comm.size][at // comm.size] for at in range(len(curves))]
    summaries = list(map(_summary, found))
    for one in summaries:
        _log_station(one)
    if folder:
        on_root(comm, partial(_write, folder, survey, found, summaries, names))
    return summaries


def _picture_names(stations: int, are_placed: bool) -> list[str]:
    if stations == 1:
        return ["sounding.png"]
    return [*(f"sounding-{number + 1}.png" for number in range(stations)), *[_SECTION] * are_placed]


def _summary(found: SoundingLayers) -> dict[str, Any]:
    station, quantities = found.curve.station, found.quantities()
    layers = [
        {
            name: dict(zip(("value", "low", "high"), rows[number].tolist(), strict=True))
            for name, rows in quantities.items()
            if number < len(rows)
        }
        for number in range(len(quantities["resistivity"]))
    ]
    return {
        "station": station.name,
        "position": list(station.centre) if station.is_placed else None,
        "misfit_percent": 100 * found.rms_misfit,
        "left_out": (found.curve.left_out + 1).tolist(),
        "layers": layers,
    }


def _ranged(quantity: dict[str, float]) -> str:
    value, low, high = (three_digits(quantity[end]) for end in ("value", "low", "high"))
    return f"{value} ({low} to {high})"


def _log_station(summary: dict[str, Any]) -> None:
    name, misfit = summary["station"], summary["misfit_percent"] / 100
    _log.info("Sounding %s: RMS misfit %s", name, percent(misfit))
    for number, layer in enumerate(summary["layers"], 1):
        end = f"down to {_ranged(layer['bottom'])} m" if "bottom" in layer else "below"
        _log.info("  Layer %d: %s ohm m, %s", number, _ranged(layer["resistivity"]), end)
    if summary["left_out"]:
        numbers = listed(summary["left_out"])
        _log.warning(
            "Sounding %s leaves out readings that are not positive or valid: %s", name, numbers
        )
    if misfit > _POOR_FIT:
        _log.warning(
            "These layers do not explain sounding %s. The ground may change sideways, or some "
            "readings may be faulty: do not rely on the layers or on their ranges",
            name,
        )


def _write(
    folder: Path,
    survey: Survey,
    found: Sequence[SoundingLayers],
    summaries: Sequence[dict[str, Any]],
    pictures: Sequence[str],
) -> None:
    write_text(folder / _TABLE, _table(summaries))
    if pictures:
        # Imported late: Matplotlib is large.
        from parert.plot.soundings import section_figure, sounding_figure
        from parert.plot.style import rendered

        title = Path(survey.source or "Sounding").name
        names = [f"{title}, station {one.curve.station.name}" for one in found]
        drawings: list[Callable[[], Any]] = [
            partial(sounding_figure, one, name if len(found) > 1 else title)
            for one, name in zip(found, names, strict=True)
        ]
        drawings.append(partial(section_figure, found, title))
        for name, draw in zip(pictures, drawings, strict=False):
            write_bytes(folder / name, rendered(draw()))
    _log.info("Wrote %s%s", folder / _TABLE, f" and {len(pictures)} picture(s)" * bool(pictures))


def _table(summaries: Sequence[dict[str, Any]]) -> str:
    text = io.StringIO()
    rows = csv.writer(text, lineterminator="\n")
    ends = {"value": "", "low": "_low", "high": "_high"}
    headings = [name + suffix for name in _QUANTITIES for suffix in ends.values()]
    rows.writerow(["station", *"xyz", "layer", *headings, "misfit_percent"])
    for one in summaries:
        # A spreadsheet would take a name that begins like a formula for one.
        name = "'" * one["station"].startswith(tuple("=+-@")) + one["station"]
        place = [f"{value:.14g}" for value in one["position"]] if one["position"] else [""] * 3
        for number, layer in enumerate(one["layers"], 1):
            values = [
                f"{layer[quantity][end]:.4g}" if quantity in layer else ""
                for quantity in _QUANTITIES
                for end in ends
            ]
            rows.writerow([name, *place, number, *values, f"{one['misfit_percent']:.3g}"])
    return text.getvalue()
