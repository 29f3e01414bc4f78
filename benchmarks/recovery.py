"""How well known grounds are recovered: the rms of ln(recovered / true) in the imaged zone."""

import argparse
import json
import sys
from pathlib import Path

import numpy as np
from known_grounds import CASES, SITES, Case
from measure import CHECKOUT, log_rms, table, timed, timed_parert

import parert

HERE = Path(__file__).parent


def by_parert(data: Path, folder: Path, source: Path, flags: list[str]) -> parert.Result:
    """Invert with the package in a checkout, unless that is done."""
    if not (folder / "summary.json").exists():
        words = "invert", data, "-o", folder, "--overwrite", "--no-pictures", *flags
        timed_parert(*words, ranks=None, source=source)
    return parert.read_result(folder)


def by_pygimli(data: Path, points: np.ndarray, python: Path) -> np.ndarray:
    """Return pyGIMLi's model at the points, with its default smoothing."""
    values, wanted = data.with_name("pygimli.npy"), data.with_name("points.npy")
    if not values.exists():
        np.save(wanted, points)
        volume = ["--setting", "total-field", "--volume", 8, 3]
        setting = volume if points[:, 1].any() else ["--setting", "default"]
        run = [python, HERE / "run_pygimli.py", data, "--threads", 1, *setting]
        timed([*run, "--sample", wanted, values])
    return np.load(values)


def compare(case: Case, seed: int, arguments: argparse.Namespace) -> dict[str, object]:
    """Return a case's row of the table."""
    site, data = SITES[case.site], arguments.output / case.name / "data.ohm"
    if not data.exists():
        parert.write_survey(case.survey(seed), data, quiet=True)
    points = site.imaged_zone()
    truth = site.truth(points)
    ours = by_parert(data, data.with_name(arguments.name), CHECKOUT, arguments.flags)
    noise = (ours.summary.get("noise") or {}).get("level")
    row = {"case": case.name, "noise found": f"{100 * noise:.1f}%" if noise else ""}
    row |= {"steps": len(ours.summary["steps"]), "parert": log_rms(ours.sample(points), truth)}
    if arguments.released:
        earlier = by_parert(data, data.with_name("released"), arguments.released, [])
        row["released"] = log_rms(earlier.sample(points), truth)
    if arguments.peer_python and not case.flaw:
        row["pyGIMLi"] = log_rms(by_pygimli(data, points, arguments.peer_python), truth)
    print(json.dumps(row), file=sys.stderr, flush=True)
    return row


def main() -> None:
    """Print the errors, and their geometric means over those of the other programs."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("output", type=Path, help="for the data and the results; those it holds are kept")
    add("--released", type=Path, help="a checkout of an earlier parert")
    add("--peer-python", type=Path, help="a Python that has pyGIMLi, for the clean cases")
    add("--only", nargs="+", default=[""], help="parts of the cases' names")
    add("--name", default="parert", help="of the folders for this checkout's results")
    add("--flags", nargs=argparse.REMAINDER, default=[], help="for this checkout's invert")
    arguments = parser.parse_args()
    for title, is_clean in (("Noise as stated", True), ("Noise not stated, and flaws", False)):
        rows = [
            compare(case, seed, arguments)
            for seed, case in enumerate(CASES)
            if (not case.flaw) == is_clean and any(part in case.name for part in arguments.only)
        ]
        if not rows:
            continue
        shown = [{k: f"{v:.3f}" if isinstance(v, float) else v for k, v in r.items()} for r in rows]
        print(f"{title}\n\n{table(shown)}")
        for other in sorted(rows[0].keys() & {"released", "pyGIMLi"}):
            ratios = np.array([row["parert"] / row[other] for row in rows])
            mean = np.exp(np.log(ratios).mean())
            print(f"Over {other}: {mean:.2f} in the geometric mean, at worst {ratios.max():.2f}\n")


if __name__ == "__main__":
    main()
