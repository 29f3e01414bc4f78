"""Random soundings over three layers: how close the layers are, and how often their ranges hold."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from measure import log_rms, table, timed

import parert

NOISE = 0.02
_OUTER = np.geomspace(1.5, 300, 24)
_INNER = np.where(_OUTER < 30, 0.5, 5.0)


def random_layers(random: np.random.Generator) -> np.ndarray:
    """Return two thicknesses and three resistivities, with contrasts of 3 to 20 either way."""
    top = random.uniform(1.5, 6)
    steps = random.choice([-1, 1], 2) * random.uniform(np.log(3), np.log(20), 2)
    return np.r_[top, top * random.uniform(1.5, 6), 100 * np.exp(np.cumsum([0, *steps]))]


def by_parert(apparent: np.ndarray, folder: Path, **options: int) -> np.ndarray:
    """Return rows of the value, the low end and the high end: thicknesses, then resistivities."""
    rows = np.c_[_OUTER, _INNER, apparent, np.full(len(_OUTER), NOISE)]
    np.savetxt(folder / "ves.csv", rows, delimiter=",", header="AB/2,MN/2,rhoa,err", comments="")
    (station,) = parert.sounding(parert.read_survey(folder / "ves.csv"), quiet=True, **options)
    names = "thickness", "resistivity"
    found = [layer[name] for name in names for layer in station["layers"] if name in layer]
    return np.array([[one["value"], one["low"], one["high"]] for one in found])


def main() -> None:
    """Print the errors of parert and of pyGIMLi, which also computes the curves."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer-python", type=Path, required=True, help="a Python with pyGIMLi")
    parser.add_argument("--count", type=int, default=40, help="of the soundings")
    arguments, random = parser.parse_args(), np.random.default_rng(0)
    truths = np.array([random_layers(random) for _ in range(arguments.count)])
    factors = np.exp(NOISE * random.standard_normal((len(truths), len(_OUTER))))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        given = {"outer": _OUTER, "inner": _INNER, "truths": truths, "factors": factors}
        np.savez(folder / "in.npz", noise=NOISE, **given)
        peer = Path(__file__).with_name("run_pygimli_ves.py")
        timed([arguments.peer_python, peer, folder / "in.npz", folder / "out.npz"])
        curves, theirs = (np.load(folder / "out.npz")[key] for key in ("curves", "models"))
        free = [by_parert(curve, folder) for curve in curves]
        ours = np.array(
            [
                one if len(one) == len(truths[0]) else by_parert(curve, folder, layer_count=3)
                for one, curve in zip(free, curves, strict=True)
            ]
        )
    is_held = (ours[..., 1] <= truths) & (truths <= ours[..., 2])
    rows = []
    for program, models in (("parert", ours[..., 0]), ("pyGIMLi", theirs)):
        median, worst = np.percentile(list(map(log_rms, models, truths)), [50, 100])
        rows.append({"program": program, "median": f"{median:.3f}", "worst": f"{worst:.3f}"})
    print(table(rows))
    print(f"Three layers chosen: {sum(len(one) == len(truths[0]) for one in free)} of {len(free)}")
    print(f"Held: {is_held.sum()} of {is_held.size}; all five in {is_held.all(axis=1).sum()}")


if __name__ == "__main__":
    main()
