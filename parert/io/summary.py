"""summary.json: how a run went."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from parert import __version__
from parert.ert.data.fit import Fit
from parert.ert.inversion.state import Inversion, Stage
from parert.ert.posterior.appraisal import Appraisal
from parert.ert.survey.ip_format import UNIT_OF
from parert.inverse.evidence.errors import Errors
from parert.inverse.evidence.smoothness import Smoothness
from parert.io.atomic import write_text
from parert.io.hdf import check_version
from parert.io.surveys.utm_zones import system_in_notes
from parert.io.text.decoding import read_text
from parert.io.units_summary import units_summary
from parert.parallel.arrays import Floats, Ints
from parert.parallel.errors import InputError

FORMAT_VERSION = 1
SUMMARY = "summary.json"


def summary_of(
    inversion: Inversion, command: list[str], settings: dict[str, object]
) -> dict[str, Any]:
    """Return the summary as it will be read again, but for the job's time and memory."""
    selection = inversion.selection
    dc = inversion.dc
    summary = {
        "format_version": FORMAT_VERSION,
        "parert_version": __version__,
        "dimension": inversion.part.dimension,
        "electrodes": len(inversion.survey.electrodes),
        "cells": inversion.cells,
        "crs": inversion.survey.crs,
        **_stage_summary(inversion, dc),
        "misfit_percent": {"rms": 100 * dc.fit.rms_misfit, "median": 100 * dc.fit.median_misfit},
        "outliers": int(dc.fit.gross_misses(inversion.tuning).sum()),
        "smoothness": dc.smoothness and _smoothness_summary(dc.smoothness),
        **units_summary(inversion),
        "shifted_electrodes": _shifts_summary(inversion),
        "logs": _logs_summary(inversion.log_residuals),
        "command": command,
        "settings": settings,
        "dropped": _numbered(selection.dropped),
        "merged": {
            kind: {"rows": (rows + 1).tolist(), "into": (selection.into[rows] + 1).tolist()}
            for kind, rows in selection.merged.items()
        },
        "error_model": selection.error_model and asdict(selection.error_model),
        "notes": [*inversion.survey.notes, *inversion.site.notes, *selection.notes],
        "tuning": inversion.tuning.record(),
    }
    if (ip := inversion.ip) and (data := inversion.ip_data):
        summary["ip"] = {
            "quantity": data.quantity,
            "unit": UNIT_OF[data.quantity],
            "negative": int(np.count_nonzero(data.observed < 0)),
            "target_chi2": ip.target_chi2,
            **_stage_summary(inversion, ip),
            "dropped": _numbered(data.dropped),
            "notes": data.notes,
            "seconds": ip.seconds,
        }
    plain: dict[str, Any] = json.loads(json.dumps(summary, default=str))
    return plain


def _stage_summary(inversion: Inversion, stage: Stage) -> dict[str, object]:
    solution = stage.solution
    return {
        "measurements": len(stage.fit.rows),
        "chi2": solution.chi2,
        "start_chi2": solution.start_chi2,
        "beta": solution.steps[-1].beta if solution.steps else None,
        "stop_reason": solution.stop_reason,
        "noise": stage.estimates and _noise_summary(inversion, stage.fit, stage.estimates.errors),
        "steps": [asdict(step) for step in solution.steps],
        "appraisal": stage.appraisal and _appraisal_summary(stage.appraisal),
    }


def _numbered(dropped: Mapping[str, Ints]) -> dict[str, list[int]]:
    return {reason: (rows + 1).tolist() for reason, rows in dropped.items()}


def _noise_summary(inversion: Inversion, fit: Fit, errors: Errors) -> dict[str, object]:
    # The estimate numbers only the distinct electrodes in use.
    is_faulty = np.isin(inversion.site.readings[fit.rows], errors.faulty)
    return {
        "level": float(np.median(fit.likeliest_errors)),
        "level_of_worst_twentieth": float(np.percentile(fit.likeliest_errors, 95)),
        "outliers": (fit.rows[~fit.is_sound] + 1).tolist(),
        "bad_electrodes": (np.unique(fit.readings[is_faulty]) + 1).tolist(),
    }


def _shifts_summary(inversion: Inversion) -> list[dict[str, object]]:
    shifts, site = inversion.shifts, inversion.site
    if not (shifts and shifts.whole.any()):
        return []
    # The site numbers only the distinct electrodes in use.
    rows = inversion.dc.fit.rows
    pairs = np.unique(
        np.c_[inversion.survey.readings[rows].ravel(), site.readings[rows].ravel()], axis=0
    )
    return [
        {
            "electrode": int(number) + 1,
            "shift": ((shifts.whole[own] @ site.frame.axes).round(6) + 0.0).tolist(),
            "is_estimated": bool(shifts.found[own].any()),
        }
        for number, own in pairs
        if own >= 0 and shifts.whole[own].any()
    ]


def _smoothness_summary(smoothness: Smoothness) -> dict[str, float]:
    return {
        "vertical_weight": smoothness.vertical**0.5,
        "distance_power": smoothness.power,
        "at_edges": smoothness.at_edges,
    }


def _logs_summary(residuals: Floats) -> dict[str, float] | None:
    return (
        {"cells": len(residuals), "chi2": float(np.mean(residuals**2))} if len(residuals) else None
    )


def _appraisal_summary(appraisal: Appraisal) -> dict[str, float | None]:
    depths = appraisal.investigated
    return {
        "resolved_parameters": appraisal.resolved_parameters,
        "depth_of_investigation": None if depths is None else float(np.median(depths[:, 2])),
        "seconds": appraisal.seconds,
    }


def crs_of(summary: Mapping[str, Any]) -> str | None:
    """Return the EPSG code of a run's coordinates, if those came from latitudes and longitudes."""
    # A summary without the key has it only in a note.
    return summary.get("crs") or system_in_notes(summary.get("notes", []) * ("crs" not in summary))


def read_summary(folder: Path) -> dict[str, Any]:
    """Return a run's summary."""
    return read_json(folder / SUMMARY, "summary", FORMAT_VERSION)


def read_json(path: Path, what: str, newest_version: int) -> dict[str, Any]:
    """Return a JSON file of ours. A damaged or foreign one is bad input, as is one too new."""
    try:
        content: dict[str, Any] = json.loads(read_text(path))
        check_version(path, content["format_version"], newest_version)
    except (json.JSONDecodeError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f"{path}: not a {what} of parert: {error}") from error
    return content


def write_json(path: Path, content: dict[str, Any]) -> None:
    """Write a JSON file whole, or not at all."""
    write_text(path, json.dumps(content, indent=2, default=str) + "\n")
