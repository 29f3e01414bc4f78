"""Series whose changes are known: strong plumes, a wetting front, a season and a weak plume."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

import parert

NOISE, SHARED_ERROR, MISSING = 0.01, 0.03, 0.1
CONTRAST = np.log(100)
# Gives ln of the resistivity ratio at some points, for a time from 0 to 1.
Change = Callable[[np.ndarray, float], np.ndarray]


@dataclass(frozen=True)
class Layout:
    """Electrodes, the cells of their simulation, and the box in which a model is scored."""

    scheme: Callable[[], parert.Survey]
    cell_size: float
    box: tuple[slice, ...]
    # 3 if a section's readings are simulated in a volume.
    dimension: int | None = None

    @property
    def points(self) -> np.ndarray:
        """A regular grid in that box."""
        return np.mgrid[self.box].reshape(3, -1).T


@dataclass(frozen=True)
class Plume:
    """A ball of brine whose centre, radius and strength change linearly. On a line, a cylinder."""

    centres: tuple[tuple[float, ...], ...]
    radii: tuple[float, float]
    strengths: tuple[float, float] = (1.0, 1.0)

    def distances(self, points: np.ndarray, time: float) -> np.ndarray:
        """Return how many radii each point lies from the centre."""
        first, last = np.array(self.centres)
        radius = np.interp(time, (0, 1), self.radii)
        return np.linalg.norm(points - first - time * (last - first), axis=1) / radius

    def __call__(self, points: np.ndarray, time: float) -> np.ndarray:
        """Return ln of the resistivity ratio."""
        strength = max(np.interp(time, (0, 1), self.strengths), 0) * (time > 0)
        inside = np.clip(5.5 - 5 * self.distances(points, time), 0, 1)
        return -CONTRAST * strength * inside


def wetting_front(points: np.ndarray, time: float) -> np.ndarray:
    """Return a third of the resistivity above a front that sinks unevenly to about 2.5 m."""
    depth = 2.5 * time**0.7 * (1 + 0.25 * np.sin(points[:, 0] / 3))
    return -np.log(3) * np.clip(0.5 + (depth + points[:, 2]) / 0.4, 0, 1) * (time > 0)


def season(points: np.ndarray, time: float) -> np.ndarray:
    """Return a yearly wave of up to 25% that fades and lags with depth."""
    phase = -points[:, 2] / 2
    size = 0.25 * np.exp(-phase) * (1 + 0.3 * np.cos(points[:, 0] / 5))
    return size * (np.sin(2 * np.pi * time - phase) + np.sin(phase))


def weak_plume(points: np.ndarray, time: float) -> np.ndarray:
    """Return a smooth plume that sinks and drifts, and lowers the resistivity by up to 40%."""
    x, depth = 9 + 13 * time, 1.2 + 1.8 * time
    distances = ((points[:, 0] - x) / 2.5) ** 2 + ((-points[:, 2] - depth) / 1.0) ** 2
    return -0.5 * min(4 * time, 1) * np.exp(-distances / 2)


def brine_and_air(points: np.ndarray, time: float) -> np.ndarray:
    """Return a plume of brine, and a body that grows five times as resistive elsewhere."""
    brine = Plume(((8, 0, -1.5), (11, 0, -2.5)), (0.8, 1.2))
    air = Plume(((22, 0, -2), (22, 0, -1.6)), (0.9, 1.3), (0.1, 0.35))
    return brine(points, time) - air(points, time)


def ground(points: np.ndarray) -> np.ndarray:
    """Return the baseline's ohm m: a cover with a conductive patch, on a resistive base."""
    x, _, z = points.T
    return np.where(z < -4, 300.0, np.where((abs(x - 24) < 3) & (z > -1.5), 40, 100))


@dataclass(frozen=True)
class KnownSeries:
    """A change, and the so many later surveys that see it."""

    layout: Layout
    change: Change
    count: int
    has_uneven_times: bool = False

    def days(self, seed: int) -> np.ndarray:
        """Return the day of each survey, from 0."""
        steps = np.random.default_rng(seed).integers(1, 4, self.count)
        return np.r_[0, np.cumsum(steps if self.has_uneven_times else 0 * steps + 1)]

    def write(self, folder: Path, seed: int = 0) -> list[Path]:
        """Write the surveys from finer cells than an inversion's, unless they are there."""
        days = self.days(seed)
        paths = [folder / f"{np.datetime64('2024-01-01') + day}.ohm" for day in days]
        if paths[-1].exists():
            return paths
        random = np.random.default_rng(seed + 1)
        scheme = self.layout.scheme()
        shared = SHARED_ERROR * random.standard_normal(len(scheme.readings))
        meshing = {"cell_size": self.layout.cell_size, "dimension": self.layout.dimension}
        with parert.ErtForwardModel(scheme, **meshing) as forward:
            baseline = np.log(ground(forward.centres))
            for path, day in zip(paths, days, strict=True):
                r = forward.predict(-baseline - self.change(forward.centres, day / days[-1]))
                r *= np.exp(shared + NOISE * random.standard_normal(len(r)))
                kept = random.random(len(r)) > MISSING
                survey = parert.make_survey(scheme.electrodes, scheme.readings[kept], r=r[kept])
                parert.write_survey(survey, path, overwrite=True, quiet=True)
        return paths


_ARRAYS = ["wenner", "dipole-dipole"]
LINE = Layout(partial(parert.make_scheme, _ARRAYS, 32), 0.12, np.s_[2:29:0.2, 0:1, -4.95:0:0.1])
HOLES = Layout(
    partial(parert.make_scheme, "dipole-dipole", 14, boreholes=[0, 7], levels=5),
    0.12,
    # Beside the boreholes, a plume has mirror images that read much as it does.
    np.s_[-5.9:13:0.2, 0:1, -13.9:-1:0.2],
)
FOUR_HOLES = Layout(
    partial(
        parert.make_scheme, "dipole-dipole", 12, boreholes=["0:0", "5:0", "5:5", "0:5"], levels=4
    ),
    0.35,
    np.s_[-3.9:9:0.3, -3.9:9:0.3, -11.9:-1:0.3],
)
GRID = Layout(
    partial(parert.make_scheme, _ARRAYS, (10, 10), spacing=2),
    0.5,
    np.s_[1.25:17:0.5, 1.25:17:0.5, -5.9:0:0.25],
)

SERIES = {
    "grid, sinking": KnownSeries(GRID, Plume(((9, 9, -0.5), (9, 9, -4.5)), (0.75, 2)), 4),
    "grid, drifting": KnownSeries(GRID, Plume(((3, 7, -2), (14, 10, -2.5)), (1.5, 1.5)), 5),
    "holes, sinking": KnownSeries(HOLES, Plume(((3.5, 0, -2), (3, 0, -10)), (1, 2)), 8),
    "holes, vanishing": KnownSeries(
        HOLES, Plume(((2.5, 0, -6), (4.5, 0, -8)), (1.5, 1.5), (1.15, -0.15)), 8
    ),
    "holes, entering": KnownSeries(HOLES, Plume(((11, 0, -9), (3.5, 0, -5)), (1.3, 1.6)), 6),
    "holes, ball": KnownSeries(
        replace(HOLES, cell_size=0.3, dimension=3), Plume(((1, 0, -4), (5, 0, -9)), (1.5, 2)), 5
    ),
    "holes, front": KnownSeries(HOLES, lambda at, time: wetting_front(at * [1, 1, 0.25], time), 5),
    "four holes, sinking": KnownSeries(FOUR_HOLES, Plume(((2, 3, -3), (3, 2, -8)), (1.3, 2)), 4),
    "line, drifting": KnownSeries(LINE, Plume(((6, 0, -2), (24, 0, -3)), (1, 1.2)), 10),
    "line, ball": KnownSeries(
        replace(LINE, cell_size=0.3, dimension=3), Plume(((24, 0, -1.2), (12, 0, -3)), (1, 1.7)), 4
    ),
    "line, brine and air": KnownSeries(LINE, brine_and_air, 6),
    "line, wetting front": KnownSeries(LINE, wetting_front, 8),
    "line, season": KnownSeries(LINE, season, 12),
    "line, weak plume": KnownSeries(LINE, weak_plume, 12, has_uneven_times=True),
}
