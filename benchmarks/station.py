"""A year of small surveys, which is inverted, killed, resumed, appended to and exported."""

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import xarray
from known_series import NOISE, season
from measure import stored_summary, table, timed_parert

import parert

ELECTRODES, HOURS = 10, 6


def write_year(folder: Path, count: int) -> list[Path]:
    """Write so many surveys of one season's course."""
    times = np.datetime64("2025-01-01T00") + HOURS * np.arange(count)
    paths = [folder / f"{str(one).replace('T', '_')}00.ohm" for one in times]
    scheme, random = (
        parert.make_scheme(["wenner", "dipole-dipole"], ELECTRODES),
        np.random.default_rng(0),
    )
    with parert.ErtForwardModel(scheme, cell_size=0.25) as forward:
        for number, path in enumerate(paths):
            r = forward.predict(-np.log(100) - season(forward.centres, number / count))
            r *= np.exp(NOISE * random.standard_normal(len(r)))
            survey = parert.make_survey(scheme.electrodes, scheme.readings, r=r)
            parert.write_survey(survey, path, overwrite=True, quiet=True)
    return paths


def words(paths: list[Path], output: Path) -> list[object]:
    """Return the command that a station repeats."""
    flags = "--coupled", "--skip-unreadable", "--resume", "--cell-size", 0.5
    return ["timelapse", *paths, *flags, "-o", output]


def kill_once_written(command: list[object], folder: Path, count: int) -> None:
    """Start a command, and kill it when it has written so many results."""
    start = [sys.executable, "-m", "parert", *map(str, command), "--ranks", "1"]
    with subprocess.Popen(start, stdout=sys.stderr, env=os.environ) as process:
        while len(list(folder.glob("*/summary.json"))) < count:
            if process.poll() is not None:
                raise SystemExit("the series has ended before it could be killed")
            time.sleep(0.2)
        process.kill()


def row(name: str, command: list[object], ranks: int | None) -> dict[str, object]:
    """Time a command."""
    _, seconds, mib = timed_parert(*command, ranks=ranks)
    return {"job": name, "seconds": f"{seconds:.1f}", "MiB of the largest process": f"{mib:.0f}"}


def main() -> None:
    """Print the time and the memory of each job, and the error of the exported changes."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path, help="a new folder for the data and the results")
    parser.add_argument("--surveys", type=int, default=1460)
    parser.add_argument("--ranks", type=int, default=2)
    arguments = parser.parse_args()
    count, ranks = arguments.surveys, arguments.ranks
    paths, output = write_year(arguments.output, count), arguments.output / "series"
    # Both appended surveys end a window of the same length.
    early = 20 + (count - 20) % 12
    rows = [row(f"the first {early - 1}", words(paths[: early - 1], output), ranks)]
    rows.append(row(f"append no. {early}", words(paths[:early], output), ranks))
    kill_once_written(words(paths[:-1], output), output, early + 20)
    rows.append(row(f"resume up to {count - 1}", words(paths[:-1], output), ranks))
    rows.append(row(f"append no. {count}", words(paths, output), ranks))
    exported = arguments.output / "series.nc"
    rows.append(row("export", ["export", output, "-o", exported], None))
    print(table(rows))
    folders = [output / name for name in stored_summary(output)["surveys"]]
    memory = [round(stored_summary(folders[at])["peak_memory_mib"]) for at in (count // 10, -20)]
    with xarray.open_dataset(exported) as series:
        points = np.c_[series.x, series.y, series.z]
        truth = np.array([season(points, number / count) for number in range(count)])
        is_seen = series.depth.values < 1.5
        misses = (np.log(series.ratio.values) - truth)[:, is_seen]
    error = np.linalg.norm(misses) / np.linalg.norm(truth[:, is_seen])
    print(json.dumps({"MiB of all ranks early and late in the long run": memory, "error": error}))


if __name__ == "__main__":
    main()
