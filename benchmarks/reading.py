"""Measure ``parert info`` on a million readings and on a tenth of that, in each kind of format."""

import tempfile

import numpy as np
from measure import table, timed_parert

ELECTRODES = 2000
SMALL, TENTH, MILLION = 100, 100_000, 1_000_000
PLACES = "".join(f"{x} 0\n" for x in range(ELECTRODES))
GENERAL = "Title\n1\n11\n0\nType of measurement\n1\n{count}\n1\n0\n"
# The header and the row of each format; a, b, m and n count from 1.
FORMATS = {
    "unified": (f"{ELECTRODES}\n{PLACES}{{count}}\n# a b m n r\n", "%d %d %d %d %.6f"),
    "res2dinv": (GENERAL, "4 %d 0 %d 0 %d 0 %d 0 %.6f"),
    "syscal": ("El-array,Spa.1,Spa.2,Spa.3,Spa.4,Vp,In\n", "Mixed,%d,%d,%d,%d,%.6f,100"),
    "stg": ("Unit: meter\n", "1,USER,20260101,10:00:00,1.5,3,200,9,L" + ",%d,0,0" * 4 + ",%.1f"),
    "ubc": ("TOTAL POTENTIALS\n", "%d %d %d %d %.6f"),
}


def measured(name: str, count: int) -> tuple[float, float]:
    """Return the seconds and the peak MiB for a file of so many random Schlumberger readings."""
    random = np.random.default_rng(0)
    a, m, n, b = np.cumsum(random.integers(1, ELECTRODES // 4, (4, count)), axis=0)
    # Values that did not fall with the distance would be taken for IP in UBC's format.
    per_ohm_metre = (1 / (m - a) - 1 / (n - a) - 1 / (b - m) + 1 / (b - n)) / (2 * np.pi)
    resistances = random.uniform(1000, 2000, count) * per_ohm_metre
    header, row = FORMATS[name]
    with tempfile.NamedTemporaryFile("w") as file:
        file.write(header.format(count=count))
        np.savetxt(file, np.c_[a, b, m, n, resistances], fmt=row)
        file.flush()
        output, seconds, memory = timed_parert("info", file.name, ranks=None)
    if f"{count} readings =" not in output:
        raise SystemExit(output)
    return seconds, memory


if __name__ == "__main__":
    rows = []
    for name in FORMATS:
        base, tenth, whole = (np.array(measured(name, count)) for count in (SMALL, TENTH, MILLION))
        ratios = (whole - base) / (tenth - base)
        rows.append(
            {
                "format": name,
                "seconds": ", ".join(f"{run[0]:.1f}" for run in (base, tenth, whole)),
                "growth of time": f"{ratios[0]:.1f}",
                "MiB": ", ".join(f"{run[1]:.0f}" for run in (base, tenth, whole)),
                "growth of memory": f"{ratios[1]:.1f}",
            }
        )
    print(table(rows))
