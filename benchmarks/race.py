"""Run parert and pyGIMLi in turn on the same cores, and print their ratios."""

import argparse
import json
import re
from pathlib import Path

from measure import RANKS, parert, phase_seconds, table, timed

# For a volume, pyGIMLi's model depth and largest cell volume.
SURVEYS = {
    "gimli-bedrock.dat": None,
    "tlert-MuldaA-2008-05-09.data": None,
    "gimli-gallery3d.dat": (10, 2),
    "gimli-huebner2017-000.dat": (1.5, 0.005),
}
DEMO = Path(__file__).parents[1] / "examples" / "hillside.ohm"
SETTINGS = ["default", "total-field", "unrefined"]
PHASES = ["forward", "jacobian", "h", "capacitance", "cholesky", "minres"]


def main() -> None:
    """Run the race."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of the surveys")
    parser.add_argument("--peer-python", required=True, help="an interpreter that has pyGIMLi")
    parser.add_argument("--surveys", nargs="+", choices=SURVEYS, default=list(SURVEYS))
    parser.add_argument("--settings", nargs="+", choices=SETTINGS, default=SETTINGS)
    arguments = parser.parse_args()
    # Compiling the kernels, which happens once per installation, is not timed.
    for solver in ("woodbury", "compressed"):
        parert("invert", DEMO, "--solver", solver)
    races, shares = [], []
    for name in arguments.surveys:
        path = arguments.data / name
        log, ours = parert("invert", path)
        planned = RANKS * float(re.search(r"about (\d+) MiB per rank", log)[1])
        shares.append(
            phase_shares(name, ours)
            | {"planned / peak memory": f"{planned / ours['peak_memory_mib']:.2f}"}
        )
        races.append(result_row(name, "parert", ours, ours))
        for setting in arguments.settings:
            command = [arguments.peer_python, Path(__file__).with_name("run_pygimli.py"), path]
            command += ["--setting", setting, "--threads", RANKS]
            command += ["--volume", *SURVEYS[name]] if SURVEYS[name] else []
            output, seconds, memory = timed(command)
            theirs = json.loads(re.findall(r'^\{"cells.*', output, re.MULTILINE)[-1])
            theirs |= {"seconds": seconds, "peak_memory_mib": memory}
            races.append(result_row(name, f"pyGIMLi, {setting}", theirs, ours))
    print(table(races), table(shares), sep="\n")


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
    seconds["rest"] = summary["seconds"] - sum(seconds.values())
    return {
        "survey": survey,
        "solver": summary["settings"]["solver"],
        "iterations": ", ".join(str(step["iterations"]) for step in summary["steps"]),
        **{phase: f"{value / summary['seconds']:.0%}" for phase, value in seconds.items()},
    }


if __name__ == "__main__":
    main()
