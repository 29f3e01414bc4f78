"""Measure the step solvers against each other, and against the machine."""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
from measure import (
    RANKS,
    TO_TARGET,
    iterations,
    phase_seconds,
    planned_mib,
    summary_of,
    table,
    timed,
    timed_parert,
    warm_up,
)

import parert

LARGEST = {
    "625": ["checkerboard", "--dim", 3, "--electrodes", 625],
    "4097": ["checkerboard", "--dim", 2, "--electrodes", 4097],
    "gimli-slagdump3d.ohm": None,
    "gimli-reciprocal.ohm": None,
}
APPRAISED = ["gimli-gallery3d.dat", "gimli-huebner2017-000.dat"]
GEMM = """
import time, numpy as np
a = np.ones((2500, 2500))
seconds = []
for _ in range(4):
    started = time.perf_counter(); a @ a.copy(); seconds.append(time.perf_counter() - started)
print(f"rate {2 * len(a) ** 3 / min(seconds)} end")
"""


def compression(electrodes: int) -> None:
    """Compare compressed with woodbury on a 3D checkerboard, and woodbury's GEMM with BLAS's."""
    launcher = ["env", "OMP_NUM_THREADS=1", "mpiexec", "-n", RANKS, sys.executable]
    output = timed([*launcher, "-c", GEMM])[0]
    machine = sum(float(part.split()[0]) for part in output.split("rate")[1:])
    rows = []
    for beta in (1e5, 1e3):
        board = ["checkerboard", "--dim", 3, "--electrodes", electrodes, "--beta", beta]
        runs = {name: summary_of(*board, "--solver", name) for name in ("woodbury", "compressed")}
        for solver, run in runs.items():
            seconds, base = phase_seconds(run, "solve"), runs["woodbury"]
            # One triangle of J H, in each of the two steps.
            rate = 2 * run["measurements"] ** 2 * run["cells"] / phase_seconds(run, "capacitance")
            rows.append(
                {
                    "beta": f"{beta:g}",
                    "solver": solver,
                    "rows": run["steps"][-1]["rows"] or run["measurements"],
                    "iterations": " / ".join(str(step["iterations"]) for step in run["steps"]),
                    "linear steps (s)": f"{seconds:.0f}",
                    "speed-up": f"{phase_seconds(base, 'solve') / seconds:.1f}",
                    "MiB": f"{run['peak_memory_mib']:.0f}",
                    "part of the memory": f"{run['peak_memory_mib'] / base['peak_memory_mib']:.2f}",
                    "part of the GEMM rate": f"{rate / machine:.2f}" if run is base else "",
                }
            )
    print(table(rows))


def largest(data: Path, names: list[str]) -> None:
    """Run the paper's largest rows and the largest real surveys, for their memory."""
    rows = []
    for name in names:
        flags = LARGEST[name] or ["invert", data / name, *TO_TARGET]
        run = summary_of(*flags, "--solver", "auto")
        rows.append(
            {
                "work": name,
                **{key: run[key] for key in ("cells", "measurements", "stop_reason")},
                "chi2": f"{run['chi2']:.3g}",
                "rows": max(step["rows"] for step in run["steps"]),
                "iterations": iterations(run),
                "seconds": f"{run['seconds']:.0f}",
                "MiB": f"{run['peak_memory_mib']:.0f}",
                "planned / peak memory": f"{planned_mib(run['log']) / run['peak_memory_mib']:.2f}",
            }
        )
    print(table(rows))


def appraisal(data: Path) -> None:
    """Invert volumes with and without their appraisal, in turn."""
    rows = []
    for name in APPRAISED:
        rounds = [
            [
                summary_of("invert", data / name, *TO_TARGET, *flags)
                for flags in (["--no-appraisal"], [])
            ]
            for _ in range(3)
        ]
        row: dict[str, object] = {"survey": name}
        for key, unit in (("seconds", "seconds"), ("peak_memory_mib", "MiB")):
            without, with_it = np.median([[run[key] for run in pair] for pair in rounds], axis=0)
            row[f"{unit} without"] = f"{without:.1f}" if unit == "seconds" else f"{without:.0f}"
            row[f"{unit} added"] = f"{with_it / without - 1:.0%}"
        # Within one run, which the machine's changing speed disturbs less.
        parts = [run["appraisal"]["seconds"] / run["seconds"] for _, run in rounds]
        rows.append(row | {"over the rest": ", ".join(f"{x / (1 - x):.0%}" for x in parts)})
    print(table(rows))


def readings() -> None:
    """Invert 600 and 6,000 dipole-dipole readings on the same 10 x 10 electrodes."""
    electrodes = np.c_[np.mgrid[0:10, 0:10].reshape(2, -1).T, np.zeros(100)]
    # Dipoles along x, the nearest first; all share the shortest length, and so the mesh.
    starts = np.arange(90)
    a, m = (pairs.ravel() for pairs in np.meshgrid(starts, starts))
    offsets = electrodes[m] - electrodes[a]
    apart = (m != a) & (np.abs(m - a) != 10)
    order = np.flatnonzero(apart)[np.argsort(np.linalg.norm(offsets[apart], axis=1), kind="stable")]
    scheme = np.c_[a, a + 10, m, m + 10][order]
    rows = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "model.toml").write_text(
            "background = 100\n[[body]]\nx = [3, 6]\ny = [3, 6]\ndepth = [0.5, 2]\nresistivity = 50"
        )
        for count, step in ((600, 10), (6000, 1)):
            survey = parert.make_survey(electrodes, scheme[:6000][::-1][::step])
            parert.write_survey(survey, folder / "scheme.ohm", overwrite=True, quiet=True)
            data = folder / f"{count}.ohm"
            flags = ["--model", folder / "model.toml", "--noise", "3%", "-o", data]
            timed_parert("simulate", folder / "scheme.ohm", *flags, ranks=None)
            # Half of the larger survey are reciprocals, which would be merged.
            run = summary_of("invert", data, *TO_TARGET, "--max-steps", 3, "--keep-repeats")
            rows.append(
                {key: run[key] for key in ("measurements", "cells")}
                | {"steps": len(run["steps"]), "seconds": round(run["seconds"], 1)}
            )
    print(table([row | {"ratio": f"{row['seconds'] / rows[0]['seconds']:.1f}"} for row in rows]))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["compression", "readings", "largest", "appraisal"])
    parser.add_argument("--electrodes", type=int, default=289, help="of the checkerboard")
    parser.add_argument("--data", type=Path, default=Path(), help="the folder of the surveys")
    parser.add_argument("--only", nargs="+", choices=LARGEST, default=list(LARGEST))
    arguments = parser.parse_args()
    warm_up()
    if arguments.what == "compression":
        compression(arguments.electrodes)
    elif arguments.what == "largest":
        largest(arguments.data, arguments.only)
    elif arguments.what == "appraisal":
        appraisal(arguments.data)
    else:
        readings()
