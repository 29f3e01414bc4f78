"""Time whole runs with no flags on real surveys of moderate size, and their last parts."""

import argparse
from pathlib import Path

from measure import summary_of, table, warm_up

SURVEYS = [
    "gimli-bedrock.dat",
    "tlert-MuldaA-2008-05-09.data",
    "gimli-gallery3d.dat",
    "gimli-huebner2017-000.dat",
]


def row(path: Path, released: Path | None) -> dict[str, object]:
    """Run a survey with and without its pictures, and with an earlier version."""
    run, bare = summary_of("invert", path), summary_of("invert", path, "--no-pictures")
    found: dict[str, object] = {
        "survey": path.name,
        "readings": run["measurements"],
        "seconds": f"{run['seconds']:.1f}",
        "of those, the appraisal": f"{run['appraisal']['seconds']:.1f}",
        "with --no-pictures": f"{bare['seconds']:.1f}",
        "MiB": f"{run['peak_memory_mib']:.0f}",
        "MiB with --no-pictures": f"{bare['peak_memory_mib']:.0f}",
    }
    if released:
        earlier = summary_of("invert", path, source=released)
        found["earlier seconds"] = f"{earlier['seconds']:.1f}"
        found["earlier MiB"] = f"{earlier['peak_memory_mib']:.0f}"
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of the surveys")
    parser.add_argument("--released", type=Path, help="a checkout of an earlier parert")
    arguments = parser.parse_args()
    warm_up()
    print(table([row(arguments.data / name, arguments.released) for name in SURVEYS]))
