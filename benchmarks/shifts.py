"""Whether misplaced electrodes are found on the known grounds, and none where there are none."""

import argparse
from dataclasses import replace

import numpy as np
from known_grounds import SITES, SPACING, Site
from measure import log_rms, table

import parert
from parert import Box, Ground

NOISE, SHIFTED = 0.02, 3
_STONES = [Box(1000, x=(x, x + 0.8), depth=(0.1, 0.7)) for x in (14.5, 39.0, 60.9, 77.2)]
LINES = {
    name: site
    for name, site in SITES.items()
    if isinstance(site.electrodes, int) and "boreholes" not in site.scheme and not site.beside
} | {"stones": replace(SITES["blocks"], ground=Ground(100, _STONES))}


def inverted(site: Site, shifts: np.ndarray, seed: int, **options: object) -> parert.Result:
    """Invert data whose electrodes stand so many spacings along the line from their places."""
    layout = site.layout()
    x = layout.electrodes[:, 0] + SPACING * shifts
    actual = parert.make_survey(np.c_[x, site.surface(x)], layout.readings)
    r = parert.simulate(actual, site.ground, noise=NOISE, seed=seed, quiet=True).resistances
    survey = parert.make_survey(layout.electrodes, layout.readings, r=r)
    return parert.invert(survey, boundaries=0, no_appraisal=True, quiet=True, **options)


def found_shifts(result: parert.Result, count: int) -> np.ndarray:
    """Return them in spacings, for every electrode."""
    shifts = np.zeros(count)
    for one in result.summary["shifted_electrodes"]:
        shifts[one["electrode"] - 1] = one["shift"][0] / SPACING
    return shifts


def row(name: str, site: Site, seed: int) -> dict[str, object]:
    """Invert a ground without shifts, and with some of a tenth to a third of a spacing."""
    random, count = np.random.default_rng(seed), len(site.layout().electrodes)
    shifts = np.zeros(count)
    moved = np.sort(random.choice(count, SHIFTED, replace=False))
    shifts[moved] = random.uniform(0.1, 1 / 3, SHIFTED) * random.choice([-1, 1], SHIFTED)
    clean, shifted = (inverted(site, one, seed) for one in (0 * shifts, shifts))
    found, points = found_shifts(shifted, count), site.imaged_zone()
    errors = (log_rms(one.sample(points), site.truth(points)) for one in (clean, shifted))
    return {
        "ground": name,
        "named without shifts": np.count_nonzero(found_shifts(clean, count)),
        "true / found": ", ".join(f"{i + 1}: {shifts[i]:.2f} / {found[i]:.2f}" for i in moved),
        "others named": np.count_nonzero(found[shifts == 0]),
        "model error without / with": " / ".join(f"{one:.3f}" for one in errors),
    }


def main() -> None:
    """Print a row for each ground."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="of the shifts and the noise")
    first = 100 * parser.parse_args().seed
    print(table([row(*one, first + number) for number, one in enumerate(LINES.items())]))


if __name__ == "__main__":
    main()
