"""Measure the step solvers against each other, and against the machine."""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
from measure import (
    RANKS,
    TO_TARGET,
    phase_seconds,
    summary_of,
    table,
    timed,
    timed_parert,
    warm_up,
)

import parert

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
            # Half of the larger survey are reciprocals, which would be merged. Left to themselves,
            # the two surveys would also get different cells and solvers.
            alike = "--keep-repeats", "--cell-size", 0.1, "--solver", "compressed"
            run = summary_of("invert", data, *TO_TARGET, "--max-steps", 3, *alike)
            rows.append(
                {key: run[key] for key in ("measurements", "cells")}
                | {"steps": len(run["steps"]), "seconds": round(run["seconds"], 1)}
            )
    print(table([row | {"ratio": f"{row['seconds'] / rows[0]['seconds']:.1f}"} for row in rows]))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["compression", "readings"])
    parser.add_argument("--electrodes", type=int, default=289, help="of the checkerboard")
    arguments = parser.parse_args()
    warm_up()
    if arguments.what == "compression":
        compression(arguments.electrodes)
    else:
        readings()
