"""How well a series recovers known changes, coupled and one by one."""

import argparse
from pathlib import Path

import numpy as np
from known_series import SERIES, KnownSeries, Plume, ground
from measure import kept_run, table
from scipy.spatial import cKDTree

import parert

# A change is false if it has the wrong sign, or lies this many radii from a plume's centre.
_FAR = 3.0
# Its mass is summed within so many.
_NEAR = 2.0
# It counts in the surveys in which its ln(ratio) is below this.
_STRONG = -1.0
_EARLY_STEPS = 3


def _false_change(
    known: KnownSeries, times: np.ndarray, truths: np.ndarray, found: np.ndarray
) -> float:
    """Return the largest factor by which a model is wrong where the ground has not changed so."""
    excess = np.maximum(found - truths.max(axis=1)[:, None], 0) * (truths.max() <= 0)
    if isinstance(known.change, Plume):
        is_far = np.array([known.change.distances(known.layout.points, t) > _FAR for t in times])
        excess = np.maximum(excess, is_far * np.abs(found))
    return np.exp(excess.max())


def _plume_scores(points: np.ndarray, truths: np.ndarray, found: np.ndarray) -> dict[str, str]:
    """Return the added conductance over the true one, and by how far its centre is missed."""
    is_there = truths.min(axis=1) < _STRONG
    true, ours = (
        np.maximum(np.expm1(-one[is_there]), 0) / ground(points) for one in (truths, found)
    )
    centres = [one @ points / one.sum(axis=1)[:, None] for one in (true, ours)]
    return {
        "mass": f"{np.median(ours.sum(axis=1) / true.sum(axis=1)):.2f}",
        "centre (m)": f"{np.linalg.norm(centres[0] - centres[1], axis=1).mean():.2f}",
    }


def _masses(known: KnownSeries, result: parert.Result, time: float, count: int) -> np.ndarray:
    """Return the mass near a plume in some realisations, over the true one."""
    points = known.layout.points
    points = points[known.change.distances(points, time) < _NEAR]
    cells = cKDTree(result.centres).query(points)[1]
    ratios = result.realisations(count, quantity="ratio")[:, cells]
    masses = np.sum((1 / ratios - 1) * (result.ratio / result.resistivity)[cells], axis=1)
    return masses / np.sum(np.expm1(-known.change(points, time)) / ground(points))


def scores(known: KnownSeries, output: Path, seed: int, realisations: int = 0) -> dict[str, object]:
    """Compare the results in a folder with the truth."""
    days, points = known.days(seed), known.layout.points
    times = days[1:] / days[-1]
    results = [parert.read_result(one) for one in sorted(output.glob("[0-9]*-*"))[1:]]
    truths = np.array([known.change(points, time) for time in times])
    found = np.log([result.sample(points, "ratio") for result in results])
    late = [step["length"] for one in results for step in one.summary["steps"][_EARLY_STEPS:]]
    row = {
        "error": f"{np.linalg.norm(found - truths) / np.linalg.norm(truths):.3f}",
        "false change": f"{_false_change(known, times, truths, found):.2f}",
        "shortest late step": f"{min(late, default=1):.2f}",
        **dict.fromkeys(
            ["mass", "centre (m)", "held", "deviation / error", "realised mass", "masses held"], ""
        ),
    }
    if isinstance(known.change, Plume):
        row |= _plume_scores(points, truths, found)
        if realisations:
            is_there = truths.min(axis=1) < _STRONG
            masses = [
                _masses(known, results[one], times[one], realisations)
                for one in np.flatnonzero(is_there)
            ]
            means, spreads = np.mean(masses, axis=1), np.std(masses, axis=1, ddof=1)
            row["realised mass"] = f"{np.median(means):.2f} ± {np.median(spreads):.2f}"
            row["masses held"] = f"{np.sum(np.abs(means - 1) < 2 * spreads)} of {len(means)}"
    if all(getattr(result, "ratio_deviation", None) is not None for result in results):
        deviations = np.array([result.sample(points, "ratio_deviation") for result in results])
        is_inside = np.abs(truths) > np.abs(truths).max(axis=1)[:, None] / 2
        row["held"] = f"{np.mean((np.abs(found - truths) < 2 * deviations)[is_inside]):.0%}"
        ratio = np.linalg.norm(deviations[is_inside]) / np.linalg.norm((found - truths)[is_inside])
        row["deviation / error"] = f"{ratio:.1f}"
    return row


def main() -> None:
    """Print a row for each series and each way of inverting it."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("output", type=Path, help="for the data and the results; finished runs are kept")
    add("--only", nargs="+", default=[""], help="the series whose names have one of these words")
    add("--ways", nargs="+", default=["coupled", "single"], choices=["coupled", "single"])
    add("--seed", type=int, default=0, help="of the noise, and of the missing readings")
    add("--realisations", type=int, default=16, help="for the mass of each plume")
    arguments = parser.parse_args()
    rows = []
    for name, known in SERIES.items():
        if any(word in name for word in arguments.only):
            folder = arguments.output / f"{name.replace(', ', '-')}-{arguments.seed}"
            paths = known.write(folder, arguments.seed)
            for way in arguments.ways:
                flags = ["--no-pictures", *["--coupled"] * (way == "coupled")]
                run = kept_run(folder / way, "timelapse", *paths, *flags)
                row = scores(known, folder / way, arguments.seed, arguments.realisations)
                rows.append({"series": name, "way": way} | row | {"s": round(run["seconds"])})
    print(table(rows))


if __name__ == "__main__":
    main()
