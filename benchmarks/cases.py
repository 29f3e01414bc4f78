"""Invert real surveys of many formats and geometries, with the flags that each needs."""

import argparse
import shlex
from pathlib import Path

from measure import TO_TARGET, stored_summary, table, timed_parert

COLUMN = "--closed cylinder:0,0.47 --electrodes r2/resipy-column-elec.csv"
RHIZOTRON = "--closed box:0,0.47,-0.03,0,0,0.5 --electrodes"
NOISY = "--min-rhoa 20 --max-rhoa 1000 --error-floor 15% --electrodes"
# The files, and their flags.
CASES = {
    "r2/resipy-column-dataset*": COLUMN,
    "r2/resipy-river-protocol.dat": (
        "--electrodes r2/resipy-river-elec.csv --water-level 92.2 --error-floor 2%"
    ),
    "r2/resipy-tlbh3d-comm*": "--electrodes r2/resipy-tlbh3d-elec.csv",
    "r2/rhizo-protocol.dat": f"{RHIZOTRON} r2/rhizo-electrodes.dat",
    "r2/salorno-protocol.dat": f"{NOISY} r2/salorno-electrodes.dat",
    "stg/resipy-sting_3D_noIP.stg": "--drop-electrodes 70,98 --max-k 1000 --max-error 1%",
    "syscal/resipy-rifleday8.csv": "--paired-only",
    "syscal/resipy-timelapse-*": "",
    "syscal/resipy-topo-syscal.csv": "--electrodes syscal/resipy-topo-elec.csv",
    "syscal/rhizo-PRD*": f"{RHIZOTRON} syscal/rhizo-elecsXYZ.csv",
    "syscal/salorno-file*": (
        f"--paired-only --max-error 10% {NOISY} syscal/salorno-elecsXYZ_Laghetti.csv"
    ),
    "unified/bert-cylinder-*": "--closed cylinder:-0.8,0 --error-floor 2%",
    "unified/dcmatlab-3d-archaeology.dat": "",
    "unified/gimli-bedrock.dat": "",
    "unified/gimli-crosshole2d.dat": "",
    "unified/gimli-gallery*": "",
    "unified/gimli-hollow_limetree.ohm": "--closed outline",
    "unified/gimli-huebner2017-*": "",
    "unified/gimli-lake.ohm": "--water-level 0 --water-resistivity 22.5 --error-floor 2%",
    "unified/gimli-reciprocal.ohm": "",
    "unified/gimli-schleizTDIP.dat": "",
    "unified/gimli-slagdump.ohm": "",
    "unified/gimli-slagdump3d.ohm": "--topography aux/bert-slagdump3d-topo.xyz",
    "unified/tlert-*": "",
}


def inverted(path: Path, flags: list[object], folder: Path) -> dict[str, object]:
    """Invert a survey unless that is done, and return its row of the table."""
    if not (folder / "summary.json").exists():
        timed_parert("invert", path, *flags, "-o", folder, "--overwrite")
    run = stored_summary(folder)
    return {
        "survey": path.name,
        "readings used": run["measurements"],
        "left out": sum(map(len, run["dropped"].values())),
        "cells": run["cells"],
        "steps": len(run["steps"]),
        "chi2": f"{run['chi2']:.2f}",
        "stop": run["stop_reason"],
        "seconds": round(run["seconds"]),
        "MiB": round(run["peak_memory_mib"]),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with a folder for each format")
    parser.add_argument("output", type=Path, help="for the results; those it holds are kept")
    parser.add_argument("--only", nargs="+", default=[""], help="parts of the files' names")
    parser.add_argument("--to-target", action="store_true", help="fit to chi2 1, not by evidence")
    arguments = parser.parse_args()
    rows = []
    for pattern, flags in CASES.items():
        words = [arguments.data / word if "/" in word else word for word in shlex.split(flags)]
        words += TO_TARGET if arguments.to_target else []
        for path in sorted(arguments.data.glob(pattern)):
            if any(part in path.name for part in arguments.only):
                rows.append(inverted(path, words, arguments.output / path.name))
    print(table(rows))
