"""Run parert and its peers in turn on the same cores, to the same chi2, and print their ratios."""

import argparse
import json
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from known_grounds import CASES, SITES
from measure import RANKS, log_rms, peer_figures, summary_of, table, timed, timed_parert, warm_up
from scipy.spatial import cKDTree

import parert


@dataclass(frozen=True)
class Course:
    """What the peers need for a survey.

    Attributes:
        smoothing: The first lambda to try; it is lowered until a peer fits the data.
        volume: For a volume, pyGIMLi's model depth and largest cell volume.
        cell_size: SimPEG's at the electrodes, for a flat volume: a quarter of their spacing.
    """

    smoothing: float = 20
    volume: tuple[float, float] | None = None
    cell_size: float | None = None


# Files of the data's folder, and sites of known_grounds.py.
COURSES = {
    "gimli-bedrock.dat": Course(),
    "tlert-MuldaA-2008-05-09.data": Course(),
    "blocks": Course(),
    "gimli-gallery3d.dat": Course(4, (10, 2), 0.625),
    "gimli-huebner2017-000.dat": Course(2, (1.5, 0.005)),
    "boxes, grid": Course(4, (8, 3), 0.5),
}
PEERS = {
    "default": ("pyGIMLi, default", ["run_pygimli.py", "--setting", "default"]),
    "unrefined": ("pyGIMLi, unrefined", ["run_pygimli.py", "--setting", "unrefined"]),
    "simpeg": ("SimPEG", ["run_simpeg.py"]),
    "adtlert": ("adtlert", ["run_adtlert.py"]),
}
# A peer has fitted the data at this chi2. It gets so many tries, each with a third of the lambda.
FITTED, TRIES = 1.2, 4


def run_peer(python: str, path: Path, course: Course, peer: str, folder: Path) -> dict:
    """Return the run in which a peer fits the data. Those before it are not counted."""
    script, *flags = PEERS[peer][1]
    flags += ["--volume", *course.volume] if course.volume else []
    flags += ["--cell-size", course.cell_size] if peer == "simpeg" else []
    command = [python, Path(__file__).with_name(script), path, "--threads", RANKS, *flags]
    for smoothing in course.smoothing / 3.0 ** np.arange(TRIES):
        model = folder / "model.npz"
        output, seconds, memory = timed([*command, "--smoothing", smoothing, "--model", model])
        run = peer_figures(output)
        run |= {"seconds": seconds, "peak_memory_mib": memory, "smoothing": smoothing}
        print(path.name, peer, run, file=sys.stderr, flush=True)
        # SimPEG lowers its weight by itself.
        if run["chi2"] <= FITTED or peer == "simpeg":
            break
    return run | dict(np.load(model))


def run_parert(path: Path, chi2: float, folder: Path) -> dict:
    """Fit to a chi2. Like the peers, merge no repeats, and neither appraise nor draw."""
    flags = ["--target-chi2", chi2, "--keep-repeats", "--no-appraisal", "--no-pictures"]
    seconds = timed_parert("invert", path, *flags, "-o", folder, "--overwrite")[1]
    result = parert.read_result(folder)
    model = {"centres": result.centres, "resistivity": result.resistivity}
    return result.summary | model | {"seconds": seconds}


def imaged_cells(path: Path, centres: np.ndarray) -> int:
    """Count the cells under the electrodes, down to a sixth of the survey's length."""
    electrodes = parert.read_survey(path).electrodes
    low, high = electrodes.min(axis=0), electrodes.max(axis=0)
    inside = ((centres > low - 1e-9) & (centres < high + 1e-9))[:, :2].all(axis=1)
    surface = electrodes[cKDTree(electrodes[:, :2]).query(centres[:, :2])[1], 2]
    return int(np.sum(inside & (surface - centres[:, 2] < np.max(high - low) / 6)))


def model_error(name: str, run: dict) -> float:
    """Return the rms of ln(recovered / true) in the imaged zone, from the nearest cells."""
    points = SITES[name].imaged_zone()
    values = run["resistivity"][cKDTree(run["centres"]).query(points)[1]]
    return log_rms(values, SITES[name].truth(points))


def result_row(name: str, path: Path, peer: str, theirs: dict, ours: dict) -> dict[str, object]:
    """Describe a peer's run and ours, as theirs / ours."""

    def both(figure: object, form: str) -> str:
        return " / ".join(format(figure(run), form) for run in (theirs, ours))

    return {
        "survey": name,
        "peer": PEERS[peer][0],
        "lambda": "" if peer == "simpeg" else f"{theirs['smoothing']:.2g}",
        "chi2": both(lambda run: run["chi2"], ".2f"),
        "imaged cells": both(lambda run: imaged_cells(path, run["centres"]), "d"),
        "model error": both(lambda run: model_error(name, run), ".2f") if name in SITES else "",
        "MiB": both(lambda run: run["peak_memory_mib"], ".0f"),
        "seconds": both(lambda run: run["seconds"], ".1f"),
        "time ratio": f"{theirs['seconds'] / ours['seconds']:.1f}",
    }


def race(name: str, arguments: argparse.Namespace, folder: Path) -> list[dict[str, object]]:
    """Return the rows of one survey."""
    path, course, rows = arguments.data / name, COURSES[name], []
    if name in SITES:
        seed, case = next((at, case) for at, case in enumerate(CASES) if case.site == name)
        parert.write_survey(case.survey(seed), path := folder / "data.ohm", quiet=True)
    whole = f"{summary_of('invert', path)['seconds']:.1f}"
    for peer in arguments.peers:
        if peer != "simpeg" or course.cell_size:
            theirs = run_peer(arguments.peer_python, path, course, peer, folder)
            ours = run_parert(path, theirs["chi2"], folder / "parert")
            rows.append(result_row(name, path, peer, theirs, ours) | {"no flags, s": whole})
            print(json.dumps(rows[-1]), file=sys.stderr, flush=True)
    return rows


def main() -> None:
    """Run the race."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of the surveys")
    parser.add_argument("--peer-python", required=True, help="an interpreter that has the peers")
    parser.add_argument("--surveys", nargs="+", choices=COURSES, default=list(COURSES))
    parser.add_argument("--peers", nargs="+", choices=PEERS, default=list(PEERS))
    arguments, rows = parser.parse_args(), []
    warm_up()
    for name in arguments.surveys:
        with tempfile.TemporaryDirectory() as folder:
            rows += race(name, arguments, Path(folder))
    print(table(rows))


if __name__ == "__main__":
    main()
