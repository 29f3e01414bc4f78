"""Time whole runs of everyday surveys, with and without boundaries, and an earlier version's."""

import argparse
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
from growth import data_of
from measure import CHECKOUT, RANKS, summary_of, table, timed_parert, warm_up

import parert

SURVEYS = {
    "gimli-bedrock.dat": [],
    "tlert-MuldaA-2008-05-09.data": [],
    "gimli-gallery3d.dat": [],
    "gimli-huebner2017-000.dat": [],
    "gimli-slagdump3d.ohm": ["--topography", "../aux/bert-slagdump3d-topo.xyz"],
}
GRID = "32x32"
# So many readings on one line of 44 electrodes.
MANY_READINGS = {"4,375 on 44 electrodes": 4375, "70,000 on 44 electrodes": 70_000}
SHORT_COMMANDS = "--help", "info"
# A run of fewer seconds is repeated, and the fastest of these rounds counts.
SHORT, ROUNDS = 15, 2


def write_many_readings(path: Path, count: int) -> None:
    """Simulate random readings over two boxes. None has an extreme geometric factor."""
    random = np.random.default_rng(0)
    readings = np.argsort(random.random((200_000, 44)), axis=1)[:, :4]
    dipoles = np.sort(readings.reshape(-1, 2, 2), axis=2)
    dipoles = np.where(dipoles[:, :1, :1] < dipoles[:, 1:, :1], dipoles, dipoles[:, ::-1])
    readings = random.permutation(np.unique(dipoles.reshape(-1, 4), axis=0))
    a, b, m, n = 2.0 * readings.T
    voltages = 1 / abs(a - m) - 1 / abs(a - n) - 1 / abs(b - m) + 1 / abs(b - n)
    readings = readings[(abs(voltages) > np.pi / 1000) & ~((m < b) & (b < n))][:count]
    electrodes = "\n".join(f"{2 * number} 0" for number in range(44))
    rows = "\n".join(" ".join(map(str, one)) for one in readings + 1)
    path.write_text(f"44\n# x z\n{electrodes}\n{count}\n# a b m n\n{rows}\n")
    boxes = [parert.Box(20, x=(20, 34), depth=(2, 7)), parert.Box(500, x=(50, 62), depth=(1, 5))]
    survey = parert.simulate(parert.read_survey(path), parert.Ground(100, boxes), noise="2%")
    parert.write_survey(survey, path.with_suffix(".ohm"), quiet=True)


def words_of(name: str, data: Path, folder: Path) -> list[object]:
    """Return a survey's file and the flags that it cannot do without."""
    if name == GRID:
        return [data_of(folder, GRID)]
    if name in MANY_READINGS:
        write_many_readings(scheme := folder / f"{MANY_READINGS[name]}.shm", MANY_READINGS[name])
        return [scheme.with_suffix(".ohm")]
    return [data / name, *(word if word[0] == "-" else data / word for word in SURVEYS[name])]


def best(*words: object, source: Path = CHECKOUT) -> dict:
    """Return the summary of the fastest round."""
    rounds = [summary_of("invert", *words, source=source)]
    while rounds[0]["seconds"] < SHORT and len(rounds) < ROUNDS:
        rounds.append(summary_of("invert", *words, source=source))
    return min(rounds, key=lambda run: run["seconds"])


def row(name: str, words: list[object], released: Path | None) -> dict[str, object]:
    """Run a survey in each way."""
    runs = {"no flags": best(*words), "--boundaries 0": best(*words, "--boundaries", 0)}
    if released:
        runs["earlier"] = best(*words, source=released)
    found: dict[str, object] = {"survey": name, "readings": runs["no flags"]["measurements"]}
    found["boundaries"] = len(runs["no flags"]["boundaries"])
    found |= {f"{way}, s": f"{run['seconds']:.1f}" for way, run in runs.items()}
    found |= {f"{way}, MiB": f"{run['peak_memory_mib']:.0f}" for way, run in runs.items()}
    print(json.dumps(found), file=sys.stderr, flush=True)
    return found


def short_row(command: str, data: Path, sources: dict[str, Path]) -> dict[str, object]:
    """Time a command that does next to nothing, in the fastest of five rounds."""
    words = [command, *([data / next(iter(SURVEYS))] if command == "info" else [])]
    return {"command": command} | {
        name: f"{min(timed_parert(*words, ranks=None, source=source)[1] for _ in range(5)):.2f}"
        for name, source in sources.items()
    }


def main() -> None:
    """Print a table of the inversions, and one of the short commands."""
    names = [*SURVEYS, GRID, *MANY_READINGS]
    parser = argparse.ArgumentParser(description=f"{__doc__} Each has {RANKS} ranks.")
    parser.add_argument("data", type=Path, help="the folder of the surveys")
    parser.add_argument("--released", type=Path, help="a checkout of an earlier parert")
    parser.add_argument("--surveys", nargs="+", choices=names, default=names)
    arguments = parser.parse_args()
    warm_up()
    with tempfile.TemporaryDirectory() as folder:
        rows = [
            row(name, words_of(name, arguments.data, Path(folder)), arguments.released)
            for name in arguments.surveys
        ]
    print(table(rows))
    sources = {"seconds": CHECKOUT}
    sources |= {"earlier": arguments.released} if arguments.released else {}
    print(table([short_row(command, arguments.data, sources) for command in SHORT_COMMANDS]))


if __name__ == "__main__":
    main()
