"""Measure our Cholesky solver and our V-cycle against PETSc's, over whole runs."""

import argparse
from pathlib import Path

from measure import TO_TARGET, fastest, iterations, summary_of, table, warm_up

SURVEYS = ["gimli-bedrock.dat", "gimli-gallery3d.dat", "gimli-huebner2017-000.dat"]
BOARD = "checkerboard --dim 3 --electrodes 81"
GAMG = "-laplace_pc_type gamg"
# One symmetric Gauss-Seidel sweep, as in our cycle.
SOR = "-laplace_mg_levels_ksp_type richardson -laplace_mg_levels_pc_type sor"
PARTS = {
    "ours": "",
    "MUMPS": "-forward_pc_type cholesky",
    "GAMG": GAMG,
    "GAMG with SOR": f"{GAMG} {SOR} -laplace_mg_levels_ksp_max_it 1",
}


def compared(words: list, names: list[str], repeats: int) -> list[dict[str, object]]:
    """Run a command with each part in turn. Of repeated runs the fastest counts."""
    rounds = [{n: summary_of(*words, *PARTS[n].split()) for n in names} for _ in range(repeats)]
    runs = fastest(rounds)
    return [
        {
            "with": name,
            "iterations": iterations(run),
            "seconds": f"{run['seconds']:.1f}",
            "MiB": f"{run['peak_memory_mib']:.0f}",
            "time that ours saves": saved(runs["ours"], run, "seconds"),
            "memory that ours saves": saved(runs["ours"], run, "peak_memory_mib"),
        }
        for name, run in runs.items()
    ]


def saved(ours: dict, theirs: dict, key: str) -> str:
    """Return the part of their cost that ours spares."""
    return "" if ours is theirs else f"{1 - ours[key] / theirs[key]:.0%}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of the surveys")
    parser.add_argument("--only", nargs="+", default=[*SURVEYS, "checkerboard"])
    parser.add_argument("--against", nargs="+", choices=list(PARTS)[1:], default=list(PARTS)[1:])
    parser.add_argument("--solver", default="auto", help="of the steps, for the surveys")
    parser.add_argument("--repeats", type=int, default=1)
    arguments = parser.parse_args()
    warm_up()
    for work in arguments.only:
        inversion = ["invert", arguments.data / work, *TO_TARGET, "--solver", arguments.solver]
        words = BOARD.split() if work == "checkerboard" else inversion
        rows = compared(words, ["ours", *arguments.against], arguments.repeats)
        print(work, table(rows), sep="\n\n", flush=True)
