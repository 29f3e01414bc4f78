"""Run parert and its peers in turn on the same cores, and print their ratios."""

import argparse
import json
import re
import sys
from pathlib import Path

from measure import RANKS, parert, phase_seconds, planned_share, table, timed, warm_up

# For a volume, pyGIMLi's model depth and largest cell volume.
SURVEYS = {
    "gimli-bedrock.dat": None,
    "tlert-MuldaA-2008-05-09.data": None,
    "gimli-gallery3d.dat": (10, 2),
    "gimli-huebner2017-000.dat": (1.5, 0.005),
}
# The flat volume for SimPEG, and its cell size there: a quarter of the electrode spacing.
SIMPEG = {"gimli-gallery3d.dat": 0.625}
SETTINGS = ["default", "total-field", "unrefined", "simpeg"]
PHASES = ["forward", "jacobian", "h", "capacitance", "cholesky", "minres"]


def main() -> None:
    """Run the race."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of the surveys")
    parser.add_argument("--peer-python", required=True, help="an interpreter that has the peers")
    parser.add_argument("--surveys", nargs="+", choices=SURVEYS, default=list(SURVEYS))
    parser.add_argument("--settings", nargs="+", choices=SETTINGS, default=SETTINGS)
    arguments = parser.parse_args()
    warm_up()
    races, shares = [], []
    for name in arguments.surveys:
        path = arguments.data / name
        peers = {
            setting: run_peer(arguments.peer_python, path, setting)
            for setting in arguments.settings
            if setting != "simpeg" or name in SIMPEG
        }
        # A run ends within 10% of its target, and must not end above any peer.
        target = min([1.0, *(run["chi2"] / 1.1 for run in peers.values() if run["chi2"] < 1.1)])
        # The peers merge no repeats either, and neither appraise nor draw.
        invert = ["invert", path, "--target-chi2", target, "--uniform-reference", "--keep-repeats"]
        ours = parert(*invert, "--no-appraisal", "--no-pictures")[1]
        log, full = parert(*invert)
        shares.append(
            phase_shares(name, full) | {"planned / peak memory": planned_share(log, full)}
        )
        races.append(result_row(name, "parert", ours, ours))
        races.append(result_row(name, "parert, with its report", full, ours))
        for setting, theirs in peers.items():
            program = "SimPEG" if setting == "simpeg" else f"pyGIMLi, {setting}"
            races.append(result_row(name, program, theirs, ours))
    print(table(races), table(shares), sep="\n")


def run_peer(python: str, path: Path, setting: str) -> dict:
    """Return a peer's cells, chi2, seconds and memory."""
    if setting == "simpeg":
        script, flags = "run_simpeg.py", ["--cell-size", SIMPEG[path.name]]
    else:
        volume = ["--volume", *SURVEYS[path.name]] if SURVEYS[path.name] else []
        script, flags = "run_pygimli.py", ["--setting", setting, *volume]
    command = [python, Path(__file__).with_name(script), path, "--threads", RANKS, *flags]
    output, seconds, memory = timed(command)
    result = json.loads(re.findall(r'^\{"cells.*', output, re.MULTILINE)[-1])
    result |= {"seconds": seconds, "peak_memory_mib": memory}
    print(path.name, setting, result, file=sys.stderr, flush=True)
    return result


def result_row(survey: str, program: str, run: dict, ours: dict) -> dict[str, object]:
    """Describe one run, with its time and memory as multiples of ours."""
    return {
        "survey": survey,
        "program": program,
        "cells": run["cells"],
        "chi2": f"{run['chi2']:.2f}",
        "seconds": f"{run['seconds']:.1f}",
        "MiB": f"{run['peak_memory_mib']:.0f}",
        "time ratio": f"{run['seconds'] / ours['seconds']:.1f}",
        "memory ratio": f"{run['peak_memory_mib'] / ours['peak_memory_mib']:.2f}",
    }


def phase_shares(survey: str, summary: dict) -> dict[str, object]:
    """Return each phase's part of our time. The rest is start-up, meshing and output."""
    seconds = {phase: phase_seconds(summary, phase) for phase in PHASES}
    seconds["appraisal"] = summary["appraisal"]["seconds"]
    seconds["rest"] = summary["seconds"] - sum(seconds.values())
    return {
        "survey": survey,
        "solver": summary["settings"]["solver"],
        "iterations": ", ".join(str(step["iterations"]) for step in summary["steps"]),
        **{phase: f"{value / summary['seconds']:.0%}" for phase, value in seconds.items()},
    }


if __name__ == "__main__":
    main()
