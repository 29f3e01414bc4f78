"""What coupled series cost: a known plume of several lengths, real series, and a race."""

import argparse
import sys
from pathlib import Path

import numpy as np
from known_series import LINE, KnownSeries, weak_plume
from measure import RANKS, peer_figures, stored_summary, table, timed, timed_parert, warm_up

import parert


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


def plume_row(output: Path, count: int) -> dict[str, object]:
    """Invert so many surveys of the weak plume."""
    folder = output / f"plume-{count}"
    paths = KnownSeries(LINE, weak_plume, count, has_uneven_times=True).write(folder)
    return {"frames": count} | cost(run(paths, folder / "coupled", "--coupled", "--no-pictures"))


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
    add("--real", type=Path, nargs="+", default=[], help="folders with a series each")
    add("--peer-python", help="an interpreter that has pyGIMLi, for a race on the first of those")
    add("--raced", type=int, nargs="+", default=[4], help="the surveys of that race")
    arguments = parser.parse_args()
    output, real = arguments.output, {one.name: sorted(one.iterdir()) for one in arguments.real}
    warm_up()
    if arguments.frames:
        print(table([plume_row(output, count) for count in arguments.frames]))
    if arguments.peer_python:
        paths, python = next(iter(real.values())), arguments.peer_python
        print(table([race_row(paths[:n], output / f"race-{n}", python) for n in arguments.raced]))
    elif real:
        runs = {name: run(paths, output / name, "--coupled") for name, paths in real.items()}
        print(table([{"series": name} | cost(found) for name, found in runs.items()]))


if __name__ == "__main__":
    main()
