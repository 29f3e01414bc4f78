"""``parert info``."""

import json
from argparse import Namespace
from dataclasses import asdict
from typing import Any

import numpy as np
from mpi4py import MPI

from parert.api.read import control_of, load_survey, setting_of
from parert.ert.data.screening import Data, screen
from parert.ert.geometry.meshing import build_mesh
from parert.ert.geometry.site import Site, survey_frame
from parert.ert.model.simulation import on_uniform_ground
from parert.ert.survey.survey import REMOTE, Survey
from parert.io.mesh import read_mesh
from parert.parallel.errors import InputError, on_root


def run(arguments: Namespace, comm: MPI.Intracomm) -> None:
    """Print what a survey file holds, and what quality control makes of it."""
    on_root(comm, lambda: _describe(arguments))


def _describe(arguments: Namespace) -> None:
    survey, setting = load_survey(arguments), setting_of(arguments)
    given = read_mesh(arguments.mesh) if arguments.mesh else None
    used = np.setdiff1d(survey.readings, [REMOTE])
    facts: dict[str, Any] = {
        "format": survey.format,
        "dimension": None,
        "electrodes": len(survey.electrodes),
        "measurements": len(survey.readings),
        "electrodes_used": len(used),
        "with_remote_electrode": int((survey.readings == REMOTE).any(axis=1).sum()),
        "spacing_m": None,
        "relief_m": None,
        "columns": list(survey.columns),
        "quality": None,
        "notes": list(survey.notes),
        "problem": None,
    }
    lines = []
    # A file that can be read is described, even if it cannot be inverted as it stands.
    try:
        frame, _, spacing = survey_frame(survey, setting, given)
        facts |= {"dimension": frame.dimension, "spacing_m": round(spacing, 4)}
        facts["relief_m"] = round(float(np.ptp(survey.electrodes[used, 2])), 4)
        site, uniform = Site.of(survey, setting, given), None
        if arguments.exact:
            site, mesh = build_mesh(site, setting, arguments.cell_size, given)
            uniform = on_uniform_ground(MPI.COMM_SELF, site, mesh)
        facts["notes"] += site.notes
        data = _screened(arguments, survey, site, uniform)
        facts["quality"] = _quality(data)
        facts["notes"] += data.selection.notes
        lines = [data.selection.balance(), *data.selection.losses()]
    except InputError as error:
        facts["problem"] = str(error)
    print(json.dumps(facts, indent=2) if arguments.json else _text(facts, lines))


def _screened(arguments: Namespace, survey: Survey, site: Site, uniform: Any) -> Data:
    if uniform is not None:
        return screen(survey, site, control_of(arguments), uniform)
    with np.errstate(all="ignore"):
        uniform = None if site.shape else 1 / site.geometric_factors
    data = screen(survey, site, control_of(arguments), uniform)
    if site.shape or not site.topography.is_flat:
        how = "not judged" if site.shape else "judged as on flat ground"
        data.selection.notes.append(f"Signs, k and rhoa are {how}; --exact does as invert will")
    return data


def _quality(data: Data) -> dict[str, object]:
    selection = data.selection
    return {
        "used": len(data.observed),
        "merged": {kind: len(rows) for kind, rows in selection.merged.items()},
        "dropped": {why: len(rows) for why, rows in selection.dropped.items()},
        "error_model": selection.error_model and asdict(selection.error_model),
        "median_error": float(np.median(data.errors)),
    }


def _text(facts: dict[str, Any], balance: list[str]) -> str:
    lines = []
    for name, value in facts.items():
        if name not in ("quality", "notes", "problem") and value is not None:
            label = name.replace("_m", " (m)", name.endswith("_m")).replace("_", " ")
            lines.append(f"{label:23}{', '.join(value) or 'none' if name == 'columns' else value}")
    problem = [f"It cannot be inverted yet: {facts['problem']}"] if facts["problem"] else []
    return "\n".join([*lines, "", *balance, *facts["notes"], *problem]).rstrip()
