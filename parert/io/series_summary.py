"""The summary.json of a whole series, which has a row for each survey.

A row stays valid while its survey's files keep their stamp. So a series to which one survey is
appended need not open the results of all the others.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from parert.ert.series.timeline import Timeline
from parert.ert.survey.survey import Unreadable
from parert.io.result import RESULT, XDMF
from parert.io.stamps import stamp_of
from parert.io.stored import read_result
from parert.io.summary import FORMAT_VERSION, SUMMARY, read_summary, write_json
from parert.parallel.errors import InputError

Row = dict[str, Any]
_COPIED = "measurements", "stop_reason", "warnings", "shifted_electrodes", "series"


def valid_rows(folders: Sequence[Path]) -> dict[Path, Row]:
    """Return the stored rows of those of a series' folders whose files have not changed since."""
    try:
        summary = read_summary(folders[0].parent)
    except InputError:
        return {}
    stored = dict(zip(summary.get("surveys", []), summary.get("rows", []), strict=False))
    return {
        folder: row
        for folder in folders
        if (row := stored.get(folder.name)) and row["stamp"] == _stamp(folder)
    }


def write_series_summary(
    folders: Sequence[Path], timeline: Timeline, skipped: Sequence[Unreadable]
) -> list[Row]:
    """Write it beside the folders, and return their rows."""
    known = valid_rows(folders)
    rows = [known.get(folder) or _row(folder) for folder in folders]
    summary = {
        "format_version": FORMAT_VERSION,
        "surveys": [folder.name for folder in folders],
        "times": {"kind": timeline.kind, "values": timeline.values.tolist()},
        "rows": rows,
        "skipped": [{"file": one.source, "reason": one.reason} for one in skipped],
    }
    write_json(folders[0].parent / SUMMARY, summary)
    return rows


def read_series_summary(folder: Path) -> tuple[list[Path], Timeline]:
    """Return the folders of a finished series' surveys, and their times."""
    summary = read_summary(folder) if (folder / SUMMARY).exists() else {}
    if "times" not in summary:
        raise InputError(
            f"{folder} holds no finished series. If an earlier parert wrote one there, repeat its "
            "command with --resume"
        )
    times = summary["times"]
    folders = [folder / Path(name).name for name in summary["surveys"]]
    return folders, Timeline(np.array(times["values"], dtype=float), times["kind"])


def _stamp(folder: Path) -> str:
    return stamp_of(folder / name for name in (SUMMARY, RESULT, XDMF))


def _row(folder: Path) -> Row:
    summary, result = read_summary(folder), read_result(folder / RESULT)
    noise = summary.get("noise") or {}
    return {
        **{name: summary.get(name) for name in _COPIED},
        "left_out": sum(map(len, summary["dropped"].values())),
        "outliers": len(noise["outliers"]) if noise else summary["outliers"],
        "noise": {name: noise[name] for name in ("level", "bad_electrodes")} if noise else None,
        "misfit": result.fit.rms_misfit,
        "depth": (summary.get("appraisal") or {}).get("depth_of_investigation"),
        "fields": list(result.fields),
        "stamp": _stamp(folder),
    }
