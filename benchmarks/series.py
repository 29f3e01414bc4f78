"""Coupled series: a known plume against frame-by-frame ratios, real series, and a race."""

import argparse
import sys
from pathlib import Path

import numpy as np
from measure import RANKS, peer_figures, stored_summary, table, timed, timed_parert, warm_up

import parert

ELECTRODES, NOISE, SHARED_ERROR, MISSING = 32, 0.01, 0.03, 0.1


def plume(points: np.ndarray, time: float) -> np.ndarray:
    """Return ln of the resistivity ratio: a plume that sinks and drifts from time 0 to 1."""
    x, depth = 9 + 13 * time, 1.2 + 1.8 * time
    distances = ((points[:, 0] - x) / 2.5) ** 2 + ((-points[:, 2] - depth) / 1.0) ** 2
    return -0.5 * min(4 * time, 1) * np.exp(-distances / 2)


def write_plume(folder: Path, count: int) -> tuple[list[Path], np.ndarray]:
    """Write a baseline and so many later surveys at uneven times, from finer cells."""
    random = np.random.default_rng(count)
    days = np.r_[0, np.cumsum(random.integers(1, 4, count))]
    scheme = parert.make_scheme(["wenner", "dipole-dipole"], ELECTRODES)
    shared = SHARED_ERROR * random.standard_normal(len(scheme.readings))
    paths = [folder / f"{np.datetime64('2024-01-01') + day}.ohm" for day in days]
    with parert.ErtForwardModel(scheme, cell_size=0.12) as forward:
        x, _, z = forward.centres.T
        ground = np.log(np.where(z < -4, 300, np.where((abs(x - 24) < 3) & (z > -1.5), 40, 100)))
        for path, day in zip(paths, days, strict=True):
            r = forward.predict(-ground - plume(forward.centres, day / days[-1]))
            r *= np.exp(shared + NOISE * random.standard_normal(len(r)))
            kept = random.random(len(r)) > MISSING
            survey = parert.make_survey(scheme.electrodes, scheme.readings[kept], r=r[kept])
            parert.write_survey(survey, path, overwrite=True, quiet=True)
    return paths, days / days[-1]


def run(paths: list[Path], output: Path, *flags: object) -> dict:
    """Invert a series, and return the figures of its later surveys."""
    seconds = timed_parert("timelapse", *paths, *flags, "-o", output, "--overwrite")[1]
    folders = sorted(output.glob("[0-9]*-*"))[: len(paths)]
    first, *later = map(stored_summary, folders)
    return {
        "folders": folders[1:],
        "seconds": seconds,
        "per frame": (seconds - first["seconds"]) / len(later),
        "iterations": np.mean([step["iterations"] for one in later for step in one["steps"]]),
        "steps": np.mean([len(one["steps"]) for one in later]),
        "noise": np.median([one["noise"]["level"] for one in later if one["noise"]]),
        "memory": later[-1]["peak_memory_mib"],
    }


def change_error(folders: list[Path], times: np.ndarray) -> float:
    """Return the rms error of ln(ratio) under the line, down to 5 m, over the rms of the truth."""
    x, depth = np.mgrid[2 : ELECTRODES - 3 : 0.25, 0.1:5:0.1].reshape(2, -1)
    points = np.c_[x, 0 * x, -depth]
    truths = np.array([plume(points, time) for time in times])
    found = np.log([parert.read_result(folder).sample(points, "ratio") for folder in folders])
    return float(np.linalg.norm(found - truths) / np.linalg.norm(truths))


def cost(found: dict) -> dict[str, str]:
    """Describe a coupled run."""
    return {
        "noise": f"{found['noise']:.2%}",
        "steps a window": f"{found['steps']:.1f}",
        "iterations a step": f"{found['iterations']:.0f}",
        "seconds": f"{found['seconds']:.0f}",
        "seconds a frame": f"{found['per frame']:.2f}",
        "MiB": f"{found['memory']:.0f}",
    }


def plume_row(output: Path, count: int, is_compared: bool) -> dict[str, object]:
    """Invert the plume coupled, and perhaps frame by frame."""
    paths, times = write_plume(folder := output / f"plume-{count}", count)
    coupled, row = run(paths, folder / "coupled", "--coupled", "--no-pictures"), {"frames": count}
    row |= {"error": f"{change_error(coupled['folders'], times[1:]):.3f}", "frame by frame": ""}
    if is_compared:
        single = run(paths, folder / "single", "--no-pictures")
        row["frame by frame"] = f"{change_error(single['folders'], times[1:]):.3f}"
    return row | cost(coupled)


def race_row(paths: list[Path], output: Path, python: str) -> dict[str, object]:
    """Run pyGIMLi's fullInversion and ours on the same frames."""
    script = Path(__file__).with_name("run_pygimli_series.py")
    log, seconds, memory = timed([python, script, RANKS, *paths])
    print(log, file=sys.stderr, flush=True)
    theirs = peer_figures(log)
    ours = run(paths, output, "--coupled", "--no-pictures", "--no-appraisal")
    chi2 = np.mean([parert.read_result(folder).chi2 for folder in ours["folders"]])
    return {
        "surveys": len(paths),
        "chi2": f"{theirs['chi2']:.2f} / {chi2:.2f}",
        "MiB": f"{memory:.0f} / {ours['memory']:.0f}",
        "seconds": f"{seconds:.0f} / {ours['seconds']:.0f}",
    }


def main() -> None:
    """Print a table for each part that is asked for."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("output", type=Path, help="for the data and the results")
    add("--frames", type=int, nargs="*", default=[4, 16, 64], help="of the plume")
    add("--compared", type=int, default=16, help="up to so many, it is also inverted one by one")
    add("--real", type=Path, nargs="+", default=[], help="folders with a series each")
    add("--peer-python", help="an interpreter that has pyGIMLi, for a race on the first of those")
    add("--raced", type=int, nargs="+", default=[4], help="the surveys of that race")
    arguments = parser.parse_args()
    output, real = arguments.output, {one.name: sorted(one.iterdir()) for one in arguments.real}
    warm_up()
    if arguments.frames:
        print(table([plume_row(output, n, n <= arguments.compared) for n in arguments.frames]))
    if arguments.peer_python:
        paths, python = next(iter(real.values())), arguments.peer_python
        print(table([race_row(paths[:n], output / f"race-{n}", python) for n in arguments.raced]))
    elif real:
        runs = {name: run(paths, output / name, "--coupled") for name, paths in real.items()}
        print(table([{"series": name} | cost(found) for name, found in runs.items()]))


if __name__ == "__main__":
    main()
