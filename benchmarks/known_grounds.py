"""Known grounds, the surveys over them, and the ways in which their data are spoilt."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

import parert
from parert import Box, Ground, Layer, Polygon, Sphere

SPACING = 2.0


def flat(x: np.ndarray) -> np.ndarray:
    """Return the elevation of level ground."""
    return 0 * x


def hill(x: np.ndarray) -> np.ndarray:
    """Return the elevation of a slope with a hump, which is level beyond the line."""
    x = np.clip(x, 0, 94)
    return 0.08 * x + 3 * np.sin(x / 15)


@dataclass(frozen=True)
class Site:
    """A ground, and the keywords of ``make_scheme`` for the survey over it."""

    ground: Ground | Callable[..., np.ndarray]
    arrays: str = "dipole-dipole"
    electrodes: int | tuple[int, int] = 48
    scheme: dict = field(default_factory=lambda: {"dipoles": [1, 3], "levels": 7})
    surface: Callable[[np.ndarray], np.ndarray] = flat
    # Simulated as a volume although the survey is a line.
    beside: bool = False

    def layout(self) -> parert.Survey:
        """Return the electrodes and the readings."""
        made = parert.make_scheme(self.arrays, self.electrodes, spacing=SPACING, **self.scheme)
        x, y, z = made.electrodes.T
        return parert.make_survey(np.c_[x, y, z + self.surface(x)], made.readings)

    def imaged_zone(self) -> np.ndarray:
        """Return a regular grid of x, y and z between the outermost electrodes.

        It reaches a sixth of the survey's length down, or to the bottom of the boreholes.
        """
        x, y, z = self.layout().electrodes.T
        bottom = -z.min() if "boreholes" in self.scheme else np.ptp(x) / 6
        along, across = np.arange(0.23, x.max(), 0.5), np.arange(0.23, y.max(), 0.5)
        axes = along, across if y.any() else [0.0], np.arange(0.13, bottom, 0.25)
        x, y, depth = (axis.ravel() for axis in np.meshgrid(*axes))
        return np.c_[x, y, self.surface(x) - depth]

    def truth(self, points: np.ndarray) -> np.ndarray:
        """Return the resistivity at rows of x, y and z."""
        x, y, z = points.T
        if isinstance(self.ground, Ground):
            return self.ground.resistivity_at(x, y, self.surface(x) - z)
        return self.ground(x, y, z)


def plume(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Return a conductive plume that sinks as it drifts."""
    return 200 * np.exp(-2.3 * np.exp(-(((x - 50) / 16) ** 2) - ((z + 6 + (x - 50) / 8) / 3) ** 2))


def smooth_field(seed: int, across: float, down: float) -> Callable[..., np.ndarray]:
    """Return a random log-normal ground with these correlation lengths, in m."""
    random = np.random.default_rng(seed)
    waves = random.standard_normal((60, 3)) / [across, across, down]
    phases = random.uniform(0, 2 * np.pi, 60)

    def ground(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        return 100 * np.exp(0.8 * np.cos(np.c_[x, y, z] @ waves.T + phases).sum(axis=1) / 30**0.5)

    return ground


GRID = {"electrodes": (12, 10), "scheme": {"dipoles": [1, 2], "levels": 5}}
HOLES = {"electrodes": 12, "scheme": {"boreholes": [0, 10, 20], "levels": 5}}
BLOCKS = [Box(15, x=(20, 32), depth=(2, 7)), Box(800, x=(56, 68), depth=(1.5, 6))]
FAULT = [Box(400, x=(-np.inf, 44), depth=(3, np.inf)), Box(400, x=(44, np.inf), depth=(9, np.inf))]
SITES = {
    "layers": Site(Ground.layered([150, 25, 400], [2.5, 6]), "schlumberger", scheme={"levels": 18}),
    "blocks": Site(Ground(100, BLOCKS)),
    "fault": Site(Ground(50, FAULT), "wenner", scheme={}),
    "dipping layer": Site(
        Ground(200, [Layer(30, depth=(4, 8), dip=6, x=47)]),
        "gradient",
        scheme={"dipoles": [1, 2, 3]},
    ),
    "dyke": Site(
        Ground.layered([60, 300], [1.5], [Polygon(20, [(38, 1.5), (45, 1.5), (62, 30), (55, 30)])])
    ),
    "plume": Site(plume, "pole-dipole", scheme={"dipoles": [2], "levels": 9}),
    "smooth field": Site(smooth_field(1, 10, 4)),
    "hillside": Site(
        Ground.layered(
            [120, 600], [9], [Box(20, x=(22, 38), depth=(1.5, 5)), Sphere(900, (66, 0, 4), 3)]
        ),
        surface=hill,
    ),
    "boreholes": Site(
        Ground(100, [Layer(20, depth=(6, 10), dip=10, x=10), Box(500, x=(12, 17), depth=(15, 20))]),
        **HOLES,
    ),
    "cover, grid": Site(Ground.layered([30, 300], [2]), **GRID),
    "boxes, grid": Site(
        Ground(100, [Box(20, (3, 9), (3, 9), (0.8, 3)), Box(500, (13, 19), (8, 15), (0.5, 2.5))]),
        **GRID,
    ),
    "smooth field, grid": Site(smooth_field(2, 5, 2.5), **GRID),
    "body beside the line": Site(
        Ground.layered([80, 250], [5], [Box(10, x=(26, 36), y=(2, 8), depth=(0.5, 4))]),
        electrodes=32,
        beside=True,
    ),
}


@dataclass(frozen=True)
class Case:
    """A site, and what is wrong with its data. Only a clean case states its noise."""

    site: str
    noise: float = 0.02
    flaw: str = ""

    @property
    def name(self) -> str:
        """A name for its row, and for its folder."""
        return f"{self.site}, {100 * self.noise:g}% {self.flaw}".strip()

    def survey(self, seed: int) -> parert.Survey:
        """Return the data, from a finer mesh than any inversion's."""
        site, random = SITES[self.site], np.random.default_rng(seed)
        layout = actual = site.layout()
        if self.flaw == "misplaced electrodes":
            x, y, z = layout.electrodes.T
            x = x + 0.04 * SPACING * random.standard_normal(len(x))
            actual = parert.make_survey(np.c_[x, y, z], layout.readings)
        volume = {"dimension": 3} if site.beside else {}
        r = parert.simulate(actual, site.ground, quiet=True, **volume).resistances
        r *= np.exp(self.noise * random.standard_normal(len(r)))
        if self.flaw == "outliers":
            bad = random.random(len(r)) < 0.04
            r[bad] *= random.uniform(1.3, 4, bad.sum()) ** random.choice([-1, 1], bad.sum())
        if self.flaw == "bad electrode":
            bad = (layout.readings == len(layout.electrodes) // 3).any(axis=1)
            r[bad] *= np.exp(0.3 * random.standard_normal(bad.sum()))
        stated = {} if self.flaw else {"err": self.noise}
        return parert.make_survey(layout.electrodes, layout.readings, r=r, **stated)


CASES = [
    *(Case(name) for name, site in SITES.items() if not site.beside),
    Case("blocks", 0.005, "unstated"),
    Case("fault", 0.005, "unstated"),
    Case("plume", 0.01, "unstated"),
    Case("dyke", 0.05, "unstated"),
    Case("smooth field", 0.1, "unstated"),
    Case("layers", 0.1, "unstated"),
    Case("boxes, grid", 0.06, "unstated"),
    Case("hillside", 0.02, "outliers"),
    Case("dipping layer", 0.03, "outliers"),
    Case("boreholes", 0.02, "outliers"),
    Case("blocks", 0.02, "bad electrode"),
    Case("dyke", 0.02, "misplaced electrodes"),
    Case("body beside the line", 0.02, "unstated"),
]
