"""How well boundaries are found, how often they are false, and whether their intervals hold."""

import argparse
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from boundary_grounds import Trial, trials
from known_grounds import SPACING
from measure import CHECKOUT, kept_run, table

import parert

_MEANS, _POINTS_OF_A_MEAN = 300, 60


def invert(data: Path, name: str, *flags: object) -> dict:
    """Invert on one rank unless that is done, and return the summary with the seconds."""
    return kept_run(data.with_name(name), "invert", data, *flags, ranks=None, source=CHECKOUT)


def scores(trial: Trial, run: dict, smooth_run: dict) -> dict[str, object]:
    """Return a ground's row of the table."""
    result, smooth = (parert.read_result(one["folder"]) for one in (run, smooth_run))
    kinds = [boundary["kind"] for boundary in run["boundaries"]]
    error, smooth_error = (_error(trial, one) for one in (result, smooth))
    misses = np.abs(np.log(result.sample(trial.points) / trial.truth(trial.points)))
    deviations = result.sample(trial.points, "deviation")
    is_held = misses < 2 * deviations
    return {
        "ground": trial.name,
        "horizons": kinds.count("horizon"),
        "bodies": kinds.count("body"),
        "error": error,
        "over smooth": error / smooth_error,
        "held": is_held.mean(),
        "held inside": np.nan if trial.inside is None else is_held[trial.inside].mean(),
        "means held": _means_held(trial, result),
        "deviation over error": np.median(deviations) / np.sqrt(np.mean(misses**2)),
        **_rock_head(trial, result, run["folder"]),
        "time over smooth": run["seconds"] / smooth_run["seconds"],
    }


def _error(trial: Trial, result: parert.Result) -> float:
    """Return the rms error of log10(resistivity)."""
    if trial.score:
        return trial.score(result)
    return float(
        np.sqrt(np.mean(np.log10(result.sample(trial.points) / trial.truth(trial.points)) ** 2))
    )


def _means_held(trial: Trial, result: parert.Result) -> float:
    """Return how often the mean over a resolved body is within two deviations of the truth's."""
    centres = trial.points[:_MEANS]
    offsets = np.random.default_rng(0).uniform(-0.5, 0.5, (_MEANS, _POINTS_OF_A_MEAN, 3))
    offsets[..., 1] *= result.summary["dimension"] == 3
    points = centres[:, None] + offsets * result.sample(centres, "resolved_size")[:, None, None]
    truth = trial.truth(points.reshape(-1, 3)).reshape(points.shape[:2])
    misses = np.abs(np.nanmean(np.log(result.sample(points) / truth), axis=1))
    return float(np.mean(misses < 2 * result.sample(centres, "mean_deviation")))


def _rock_head(trial: Trial, result: parert.Result, folder: Path) -> dict[str, float]:
    """Score the horizon with the greatest rise of resistivity, at the stations of its export."""
    rises = {
        one["number"]: one["resistivity_below"] / one["resistivity_above"]
        for one in result.summary["boundaries"]
        if one["kind"] == "horizon"
    }
    if not (trial.rock_depth and rises):
        return {"rock head, spacings": np.nan, "rock head held": np.nan}
    result.export(folder / "rock.csv", boundary=max(rises, key=rises.get))
    rows = np.genfromtxt(folder / "rock.csv", delimiter=",", names=True)
    misses = np.abs(rows["depth"] - trial.rock_depth(rows["x"], rows["y"]))
    return {
        "rock head, spacings": np.sqrt(np.mean(misses**2)) / SPACING,
        "rock head held": np.mean(misses < 2 * rows["deviation"]),
    }


def family_summary(family: str, rows: list[dict]) -> dict[str, object]:
    """Return the medians of a family's rows, and its worst error."""
    columns = {key: np.array([row[key] for row in rows], float) for key in list(rows[0])[1:]}
    has_boundary = columns.pop("horizons") + columns.pop("bodies") > 0
    times = columns.pop("time over smooth")
    columns |= {"time if found": times[has_boundary], "time if not": times[~has_boundary]}
    known = {key: one[np.isfinite(one)] for key, one in columns.items()}
    return {
        "family": family,
        "with a boundary": f"{has_boundary.sum()} of {len(rows)}",
        "worst over smooth": columns["over smooth"].max(),
        **{key: np.median(one) if len(one) else np.nan for key, one in known.items()},
    }


def _as_table(rows: list[dict]) -> str:
    def text(value: object) -> object:
        return f"{value:.3f}".replace("nan", "") if isinstance(value, float) else value

    return table([{key: text(value) for key, value in row.items()} for row in rows])


def main() -> None:
    """Print a row for each ground, and one for each family."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("output", type=Path, help="for the data and the results; those it holds are kept")
    add("--public", type=Path, help="the folder of the public benchmark's suite.py")
    add("--seed", type=int, default=0, help="of the first random ground")
    add("--only", nargs="+", default=[""], help="parts of the names of grounds or families")
    add("--name", default="parert", help="of the folders for the results with no flags")
    add("--jobs", type=int, default=1, help="runs at a time; with more than 1, ignore the times")
    arguments = parser.parse_args()
    chosen = [
        trial
        for trial in trials(arguments.public, arguments.seed)
        if any(part in f"{trial.family} {trial.name}" for part in arguments.only)
    ]
    files = [arguments.output / trial.name / "data.ohm" for trial in chosen]
    for trial, data in zip(chosen, files, strict=True):
        if not data.exists():
            data.parent.mkdir(parents=True, exist_ok=True)
            trial.write(data)

    def both(data: Path) -> tuple[dict, dict]:
        return invert(data, arguments.name), invert(data, "smooth", "--boundaries", 0)

    families: dict[str, list[dict]] = {}
    with ThreadPoolExecutor(arguments.jobs) as pool:
        for trial, runs in zip(chosen, pool.map(both, files), strict=True):
            families.setdefault(trial.family, []).append(scores(trial, *runs))
    print(_as_table([row for rows in families.values() for row in rows]))
    print(_as_table([family_summary(family, rows) for family, rows in families.items()]))


if __name__ == "__main__":
    main()
