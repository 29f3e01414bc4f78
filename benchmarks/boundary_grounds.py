"""Grounds that have boundaries and grounds that have none, each with a survey over it."""

import importlib.util
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from types import ModuleType

import numpy as np
from known_grounds import GRID, SITES, Site, flat, hill, smooth_field

import parert

NOISE = 0.02
_POINTS = 4000
_ARRAYS = (
    {"arrays": "dipole-dipole"},
    {"arrays": "schlumberger", "scheme": {"levels": 18}},
    {"arrays": "gradient", "scheme": {"dipoles": [1, 2, 3]}},
    {"arrays": "wenner", "scheme": {}},
)


@dataclass(frozen=True, kw_only=True)
class Trial:
    """A ground, and what is known of it.

    Attributes:
        family: The kind of ground.
        name: That of its row and of its folder.
        write: Writes its noisy survey to a file.
        points: Random points in the imaged zone, as rows of x, y and z.
        truth: Gives the resistivity at such rows.
        rock_depth: Gives the depth of the rock head at x and y, if there is one.
        inside: Which of the points lie in bodies, if there are any.
        score: Gives the published benchmark's error of a result, if it belongs to that.
    """

    family: str
    name: str
    write: Callable[[Path], object]
    points: np.ndarray
    truth: Callable[[np.ndarray], np.ndarray]
    rock_depth: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None
    inside: np.ndarray | None = None
    score: Callable[[parert.Result], float] | None = None


def trials(public: Path | None, first_seed: int = 0) -> Iterator[Trial]:
    """Yield all grounds. Another first seed gives other random ones, which nothing is tuned to."""
    if public:
        yield from _public(public)
    for number in range(9):
        yield _rock("cover", first_seed + number, texture=0.1 * (1 + number % 3))
    for number in range(2):
        yield _rock("cover, grid", first_seed + number, texture=0.15 * (1 + number), is_grid=True)
    for number in range(3):
        yield _rock("weathered", first_seed + 20 + number, texture=0.15, weathering=2.0 + number)
    for number in range(20):
        yield _smooth(first_seed + number)
    for name, site in SITES.items():
        if not site.beside:
            yield _known(name, site, first_seed)


def _of_site(family: str, name: str, site: Site, seed: int) -> Trial:
    random = np.random.default_rng(seed)
    layout = site.layout()
    x, y, z = layout.electrodes.T
    bottom = -z.min() if "boreholes" in site.scheme else np.ptp(x) / 6
    x, y, depth = random.random((3, _POINTS)) * np.array([[x.max()], [y.max()], [bottom]])
    points = np.c_[x, y, site.surface(x) - 0.02 - depth]
    noise = np.exp(NOISE * random.standard_normal(len(layout.readings)))

    def write(path: Path) -> None:
        r = parert.simulate(layout, site.ground, quiet=True).resistances * noise
        survey = parert.make_survey(layout.electrodes, layout.readings, r=r, err=NOISE)
        parert.write_survey(survey, path, quiet=True)

    return Trial(family=family, name=name, write=write, points=points, truth=site.truth)


def _rock(
    family: str, seed: int, texture: float, weathering: float = 0.0, is_grid: bool = False
) -> Trial:
    """Return rock under a cover whose ln(rho) varies by ``texture``, and that may grade into it."""
    random = np.random.default_rng(1000 + seed)
    scale = 0.4 if is_grid else 1.0
    depth, relief = scale * random.uniform(5, 8), scale * random.uniform(1, 2)
    waves = random.standard_normal((6, 2)) / (12 * scale)
    phases = random.uniform(0, 2 * np.pi, 6)
    contrast = np.log(random.uniform(6, 20))
    cover = smooth_field(2000 + seed, 8 * scale, 2.5 * scale)
    surface = hill if seed % 4 == 3 and not is_grid else flat

    def rock_depth(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return depth + relief * np.cos(np.c_[x, y] @ waves.T + phases).sum(axis=1) / 3**0.5

    def ground(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        below = surface(x) - z - rock_depth(x, y)
        rock = np.clip(0.5 + below / max(weathering, 1e-9), 0, 1)
        varied = texture / 0.8 * np.log(cover(x, y, z) / 100)
        return 50 * np.exp(rock * contrast + (1 - rock) * varied)

    site = Site(ground, surface=surface, **(GRID if is_grid else _ARRAYS[seed % 4]))
    trial = _of_site(family, f"{family} {seed}, {texture:.2g}", site, seed)
    return replace(trial, rock_depth=rock_depth)


def _smooth(seed: int) -> Trial:
    """Return a random smooth field, or for every fifth seed a plume in uniform ground."""
    random = np.random.default_rng(3000 + seed)
    across = random.uniform(6, 30)
    down = random.uniform(2.5, 6)
    ground = smooth_field(4000 + seed, across, down)
    if seed % 5 == 4:
        middle, depth = random.uniform(30, 60), random.uniform(3, 7)
        size = random.choice([-1, 1]) * random.uniform(1, 2.3)

        def ground(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
            squares = ((x - middle) / across) ** 2 + ((z + depth) / down) ** 2
            return 100 * np.exp(size * np.exp(-squares))

    return _of_site("smooth", f"smooth {seed}", Site(ground, **_ARRAYS[seed % 4]), seed)


def _known(name: str, site: Site, seed: int) -> Trial:
    trial = _of_site("known", name, site, seed)
    if name not in ("blocks", "dyke", "dipping layer", "boxes, grid", "hillside"):
        return trial
    truth = trial.truth(trial.points)
    values, counts = np.unique(truth, return_counts=True)
    return replace(trial, inside=np.isin(truth, values[counts < 0.3 * _POINTS]))


def _public(folder: Path) -> Iterator[Trial]:
    """Yield the grounds of Karaoulis and Tsourlos, from the folder that has their suite.py."""
    spec = importlib.util.spec_from_file_location("suite", folder / "suite.py")
    suite = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(suite)
    x, depth = np.random.default_rng(0).random((2, _POINTS)) * np.array([[47], [8]])
    for ground in suite.grounds():
        truth = suite.resistivity(ground, x, depth)
        inside = np.isin(truth, [body["rho"] for body in ground["bodies"]])
        yield Trial(
            family="public",
            name=ground["name"],
            write=lambda path, ground=ground: path.write_text(suite.survey_text(ground)),
            points=np.c_[x, 0 * x, -depth],
            truth=lambda rows, ground=ground: suite.resistivity(ground, rows[:, 0], -rows[:, 2]),
            inside=inside if inside.any() else None,
            score=partial(_public_score, suite, ground),
        )


def _public_score(suite: ModuleType, ground: dict, result: parert.Result) -> float:
    return suite.score(ground, lambda x, depth: result.sample(np.c_[x, 0 * x, -depth]))
