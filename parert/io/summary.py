"""summary.json: how a run went."""

import json
from dataclasses import asdict
from pathlib import Path

from parert import __version__
from parert.ert.inversion import Inversion
from parert.io.atomic import replacing

FORMAT_VERSION = 1
SUMMARY = "summary.json"


def write_summary(
    folder: Path,
    inversion: Inversion,
    *,
    ranks: int,
    seconds: float,
    peak_memory_mib: float,
    settings: dict[str, object],
) -> None:
    """Write the summary. It is a run's last file, so a folder that has one is complete."""
    solution = inversion.solution
    summary = {
        "format_version": FORMAT_VERSION,
        "parert_version": __version__,
        "ranks": ranks,
        "dimension": inversion.mesh.dimension,
        "electrodes": len(inversion.survey.electrodes),
        "measurements": len(solution.predicted),
        "cells": len(inversion.mesh.cells),
        "chi2": solution.chi2,
        "start_chi2": solution.start_chi2,
        "beta": solution.steps[-1].beta if solution.steps else None,
        "stop_reason": solution.stop_reason,
        "seconds": seconds,
        "peak_memory_mib": peak_memory_mib,
        "settings": settings,
        "steps": [asdict(step) for step in solution.steps],
        "dropped": {why: (rows + 1).tolist() for why, rows in inversion.selection.dropped.items()},
    }
    with replacing(folder / SUMMARY) as draft:
        draft.write_text(json.dumps(summary, indent=2, default=str) + "\n", encoding="utf-8")
