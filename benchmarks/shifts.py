"""Whether misplaced electrodes are found on the known grounds, and none where there are none."""

import argparse
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from known_grounds import SITES, SPACING, Site
from measure import log_rms, table

import parert
from parert import Box, Ground

NOISE, SHIFTED, CLOSE = 0.02, 3, 0.05
_FLAGS = {"boundaries": 0, "no_appraisal": True, "quiet": True}
_STONES = [Box(1000, x=(x, x + 0.8), depth=(0.1, 0.7)) for x in (14.5, 39.0, 60.9, 77.2)]
LINES = {
    name: site
    for name, site in SITES.items()
    if isinstance(site.electrodes, int) and "boreholes" not in site.scheme and not site.beside
} | {"stones": replace(SITES["blocks"], ground=Ground(100, _STONES))}


def measured(site: Site, shifts: np.ndarray, seed: int) -> parert.Survey:
    """Return data whose electrodes stand so many spacings along the line from their places."""
    layout = site.layout()
    x = layout.electrodes[:, 0] + SPACING * shifts
    actual = parert.make_survey(np.c_[x, site.surface(x)], layout.readings)
    r = parert.simulate(actual, site.ground, noise=NOISE, seed=seed, quiet=True).resistances
    return parert.make_survey(layout.electrodes, layout.readings, r=r)


def found_shifts(result: parert.Result, count: int) -> np.ndarray:
    """Return them in spacings, for every electrode."""
    shifts = np.zeros(count)
    for one in result.summary["shifted_electrodes"]:
        shifts[one["electrode"] - 1] = one["shift"][0] / SPACING
    return shifts


@dataclass(frozen=True)
class Trial:
    """The shifts of each electrode of a line, in spacings, and the model errors.

    Attributes:
        ground: The ground's name.
        true: Three of a tenth to a third.
        imagined: Those that are found in a survey without any.
        found: Those that are found in a survey with the true ones.
        followed: Those that are found in a coupled series of these two surveys.
        harm: The model error with the true shifts, over that without.
    """

    ground: str
    true: np.ndarray
    imagined: np.ndarray
    found: np.ndarray
    followed: np.ndarray
    harm: float

    @classmethod
    def of(cls, name: str, seed: int) -> "Trial":
        """Simulate and invert the surveys of a ground."""
        site, random = LINES[name], np.random.default_rng(seed)
        count, points = len(site.layout().electrodes), site.imaged_zone()
        true = np.zeros(count)
        moved = np.sort(random.choice(count, SHIFTED, replace=False))
        true[moved] = random.uniform(0.1, 1 / 3, SHIFTED) * random.choice([-1, 1], SHIFTED)
        surveys = measured(site, 0 * true, seed + 50), measured(site, true, seed)
        clean, later = parert.timelapse(surveys, coupled=True, **_FLAGS)
        shifted = parert.invert(surveys[1], **_FLAGS)
        errors = [log_rms(one.sample(points), site.truth(points)) for one in (clean, shifted)]
        found = (found_shifts(one, count) for one in (clean, shifted, later))
        return cls(name, true, *found, errors[1] / errors[0])

    def row(self) -> dict[str, object]:
        """Return its row of the table."""
        shifts = np.c_[self.true, self.found, self.followed]
        return {
            "ground": self.ground,
            "named without shifts": np.count_nonzero(self.imagined),
            "true / found / followed": ", ".join(
                f"{one + 1}: " + " / ".join(f"{value:.2f}" for value in shifts[one])
                for one in np.flatnonzero(shifts.any(axis=1))
            ),
            "harm": f"{self.harm:.2f}",
        }


def totals(trials: list[Trial]) -> Iterator[dict[str, object]]:
    """Yield how well the true shifts are found, within the lines and at their ends."""
    true = np.array([one.true for one in trials])
    is_end = np.isin(np.arange(true.shape[1]), [0, true.shape[1] - 1])
    for way in ("found", "followed"):
        misses = np.abs([getattr(one, way) for one in trials] - true)
        for place, is_there in (("within", ~is_end), ("end", is_end)):
            if len(own := misses[is_there & (true != 0)]):
                yield {
                    "way": way,
                    "place": place,
                    "shifts": len(own),
                    f"within {CLOSE}": np.count_nonzero(own <= CLOSE),
                    "rms miss": f"{np.sqrt(np.mean(own**2)):.3f}",
                    "worst": f"{own.max():.2f}",
                }


def main() -> None:
    """Print a row for each ground and seed, and their totals."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0], help="of shifts and noise")
    trials = [
        Trial.of(name, 100 * seed + number)
        for seed in parser.parse_args().seeds
        for number, name in enumerate(LINES)
    ]
    print(table([one.row() for one in trials]), table(list(totals(trials))), sep="\n\n")


if __name__ == "__main__":
    main()
