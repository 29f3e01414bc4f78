"""Roll-along surveys of any size, over a chequered ground."""

import random
from pathlib import Path

import numpy as np

import parert

SPACING = 2
# Dipoles of so many spacings, and their separations.
DIPOLES = {1: range(1, 7), 2: range(2, 5)}


def boxes(nx: int, ny: int) -> list[dict[str, object]]:
    """Return the bodies of the ground under ``nx`` by ``ny`` electrodes."""
    choose, bodies = random.Random(0).choice, []
    for x in range(4, SPACING * nx - 8, 16):
        for y in range(4, SPACING * ny - 8, 16) if ny > 1 else [None]:
            across = {} if y is None else {"y": [y + 0.5, y + 7.5]}
            place = {"x": [x + 0.5, x + 7.5], "depth": [1.2, 4.4], **across}
            bodies.append(place | {"resistivity": choose([25, 400])})
    return bodies


def write_scheme_and_ground(stem: Path, nx: int, ny: int) -> None:
    """Write STEM.shm, with dipole-dipole readings along every row and column, and STEM.toml."""
    lines = [range(1 + j * nx, 1 + (j + 1) * nx) for j in range(ny)]
    lines += [range(1 + i, 1 + nx * ny, nx) for i in range(nx)]
    readings = [
        f"{line[i + w]} {line[i]} {line[i + w + n * w]} {line[i + 2 * w + n * w]}"
        for line in lines
        for w, separations in DIPOLES.items()
        for n in separations
        for i in range(len(line) - 2 * w - n * w)
    ]
    electrodes = [f"{SPACING * i} {SPACING * j} 0" for j in range(ny) for i in range(nx)]
    rows = [len(electrodes), "# x y z", *electrodes, len(readings), "# a b m n", *readings]
    stem.with_suffix(".shm").write_text("".join(f"{row}\n" for row in rows))
    ground = ["background = 100"]
    for body in [{"depth": "[7, inf]", "resistivity": 300}, *boxes(nx, ny)]:
        ground += ["[[body]]", *(f"{key} = {value}" for key, value in body.items())]
    stem.with_suffix(".toml").write_text("\n".join(ground) + "\n")


def write_series(scheme: Path, folder: Path, count: int) -> list[Path]:
    """Write daily surveys of a grid, with 1% of noise, as a plume sinks and drifts under it."""
    survey = parert.read_survey(scheme)
    random = np.random.default_rng(count)
    paths = [folder / f"{np.datetime64('2024-01-01') + day}.ohm" for day in range(count)]
    with parert.ErtForwardModel(survey) as forward:
        ground = np.log(np.where(forward.centres[:, 2] < -7, 300, 100))
        width = survey.electrodes[:, 0].max()
        for path, time in zip(paths, np.linspace(0, 1, count), strict=True):
            middle = [(0.3 + 0.4 * time) * width, width / 2, -1.5 - 1.5 * time]
            distances = np.sum(((forward.centres - middle) / [4, 4, 1.5]) ** 2, axis=1)
            r = forward.predict(-ground + 0.5 * min(4 * time, 1) * np.exp(-distances / 2))
            r *= np.exp(0.01 * random.standard_normal(len(r)))
            measured = parert.make_survey(survey.electrodes, survey.readings, r=r)
            parert.write_survey(measured, path, overwrite=True, quiet=True)
    return paths
