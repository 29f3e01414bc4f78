"""``parert info``."""

import json
from argparse import Namespace

import numpy as np
from mpi4py import MPI

from parert.cli.inputs import load_survey
from parert.ert.site import survey_frame
from parert.ert.survey import REMOTE
from parert.parallel.errors import on_root


def run(arguments: Namespace, comm: MPI.Intracomm) -> None:
    """Print what a survey file holds, before any filter."""
    on_root(comm, lambda: _describe(arguments))


def _describe(arguments: Namespace) -> None:
    survey = load_survey(arguments)
    frame, used, spacing = survey_frame(survey)
    facts = {
        "format": "unified",
        "dimension": frame.dimension,
        "electrodes": len(survey.electrodes),
        "measurements": len(survey.readings),
        "electrodes_used": len(used),
        "with_remote_electrode": int((survey.readings == REMOTE).any(axis=1).sum()),
        "spacing_m": round(spacing, 4),
        "relief_m": round(float(np.ptp(survey.electrodes[used, 2])), 4),
        "columns": list(survey.columns),
        "notes": list(survey.notes),
    }
    if arguments.json:
        print(json.dumps(facts, indent=2))
        return
    for name, value in facts.items():
        text = (", ".join(value) or "none") if isinstance(value, list) else value
        print(f"{name.replace('_m', ' (m)', name.endswith('_m')).replace('_', ' '):23}{text}")
