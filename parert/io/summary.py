"""summary.json: how a run went."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from parert import __version__
from parert.ert.inversion.appraisal import Appraisal
from parert.ert.inversion.ip_state import IpInversion
from parert.ert.inversion.solve import Inversion
from parert.ert.survey.ip_format import UNIT_OF
from parert.inverse.evidence.errors import Errors
from parert.inverse.evidence.smoothness import Smoothness
from parert.io.atomic import write_text
from parert.io.hdf import check_version
from parert.io.surveys.utm_zones import epsg_code
from parert.io.text.decoding import read_text
from parert.parallel.arrays import Floats, Ints
from parert.parallel.errors import InputError

FORMAT_VERSION = 1
SUMMARY = "summary.json"


def summary_of(
    inversion: Inversion, command: list[str], settings: dict[str, object]
) -> dict[str, Any]:
    """Return the summary as it will be read again, but for the job's time and memory."""
    solution, selection, appraisal = inversion.solution, inversion.selection, inversion.appraisal
    fit = inversion.fit
    rows = fit.rows
    summary = {
        "format_version": FORMAT_VERSION,
        "parert_version": __version__,
        "dimension": inversion.part.dimension,
        "electrodes": len(inversion.survey.electrodes),
        "measurements": len(solution.predicted),
        "cells": inversion.cells,
        "chi2": solution.chi2,
        "start_chi2": solution.start_chi2,
        "misfit_percent": {"rms": 100 * fit.rms_misfit, "median": 100 * fit.median_misfit},
        "beta": solution.steps[-1].beta if solution.steps else None,
        "stop_reason": solution.stop_reason,
        "outliers": int(inversion.outliers.sum()),
        "noise": inversion.estimates
        and _noise_summary(inversion, rows, inversion.estimates.errors),
        "smoothness": inversion.estimates and _smoothness_summary(inversion.estimates.smoothness),
        "logs": _logs_summary(inversion.log_residuals),
        "command": command,
        "settings": settings,
        "steps": [asdict(step) for step in solution.steps],
        "dropped": {why: (rows + 1).tolist() for why, rows in selection.dropped.items()},
        "merged": {
            kind: {"rows": (rows + 1).tolist(), "into": (selection.into[rows] + 1).tolist()}
            for kind, rows in selection.merged.items()
        },
        "error_model": selection.error_model and asdict(selection.error_model),
        "notes": [*inversion.survey.notes, *inversion.site.notes, *selection.notes],
        "appraisal": appraisal and _appraisal_summary(appraisal),
    }
    if inversion.ip:
        summary["ip"] = _ip_summary(inversion, inversion.ip, rows[inversion.ip.data.among])
    plain: dict[str, Any] = json.loads(json.dumps(summary, default=str))
    return plain


def _ip_summary(inversion: Inversion, state: IpInversion, rows: Ints) -> dict[str, object]:
    data, solution = state.data, state.solution
    return {
        "quantity": data.quantity,
        "unit": UNIT_OF[data.quantity],
        "measurements": len(rows),
        "negative": int(np.count_nonzero(data.observed < 0)),
        "chi2": solution.chi2,
        "start_chi2": solution.start_chi2,
        "target_chi2": state.target_chi2,
        "beta": solution.steps[-1].beta if solution.steps else None,
        "stop_reason": solution.stop_reason,
        "noise": state.estimates and _noise_summary(inversion, rows, state.estimates.errors),
        "steps": [asdict(step) for step in solution.steps],
        "dropped": {why: (some + 1).tolist() for why, some in data.dropped.items()},
        "notes": data.notes,
        "appraisal": state.appraisal and _appraisal_summary(state.appraisal),
        "seconds": state.seconds,
    }


def _noise_summary(inversion: Inversion, rows: Ints, errors: Errors) -> dict[str, object]:
    # The estimate numbers only the distinct electrodes in use.
    is_faulty = np.isin(inversion.site.readings[rows], errors.faulty)
    return {
        "level": float(np.median(errors.ordinary[: len(rows)])),
        "level_of_worst_twentieth": float(np.percentile(errors.ordinary[: len(rows)], 95)),
        "outliers": (rows[errors.outliers[: len(rows)]] + 1).tolist(),
        "bad_electrodes": (np.unique(inversion.survey.readings[rows][is_faulty]) + 1).tolist(),
    }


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


def utm_zone(summary: Mapping[str, Any]) -> str | None:
    """Return the EPSG code of a run's coordinates, if those came from latitudes and longitudes."""
    return epsg_code(summary.get("notes", []))


def read_summary(folder: Path) -> dict[str, Any]:
    """Return a run's summary."""
    return read_json(folder / SUMMARY, "summary", FORMAT_VERSION)


def read_json(path: Path, what: str, newest_version: int) -> dict[str, Any]:
    """Return a JSON file of ours. A damaged or foreign one is bad input, as is one too new."""
    try:
        content: dict[str, Any] = json.loads(read_text(path))
        check_version(path, content["format_version"], newest_version)
    except (json.JSONDecodeError, KeyError, TypeError) as error:
        raise InputError(f"{path}: not a {what} of parert: {error}") from error
    return content


def write_json(path: Path, content: dict[str, Any]) -> None:
    """Write a JSON file whole, or not at all."""
    write_text(path, json.dumps(content, indent=2, default=str) + "\n")
