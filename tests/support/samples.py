"""One small survey of our own, written out in every format."""

from pathlib import Path

import numpy as np

# Dipole-dipole on six electrodes, 2 m apart: the x of A, B, M and N, and the resistance.
X = [(2, 0, 4, 6), (4, 2, 6, 8), (6, 4, 8, 10), (2, 0, 6, 8), (4, 2, 8, 10), (2, 0, 8, 10)]
R = [2.5, 2.75, 3.125, 0.625, 0.75, 0.25]
K = [2 * np.pi / (1 / (m - a) - 1 / (m - b) - 1 / (n - a) + 1 / (n - b)) for a, b, m, n in X]
ELECTRODES = "x,y,z\n" + "".join(f"{x},0,0\n" for x in range(0, 12, 2))


def rows(pattern):
    """Fill in a, b, m and n (metres), A, B, M and N (numbers), and the values of each reading."""
    lines = []
    for row, (x, r, k) in enumerate(zip(X, R, K, strict=True), 1):
        places = dict(zip("abmn", x, strict=True))
        numbers = {role.upper(): place // 2 + 1 for role, place in places.items()}
        level = (places["m"] - places["a"]) // 2
        values = {"r": r, "rhoa": f"{k * r:.8f}", "mv": 200 * r, "volts": r / 5, "sd": r / 50}
        lines.append(pattern.format(row=row, level=level, **places, **numbers, **values))
    return "\n".join(lines) + "\n"


def _sting(scale=1):
    lines = ""
    for row, (x, r) in enumerate(zip(X, R, strict=True), 1):
        places = ",".join(f" {place / scale:.9E}, 0.0, 0.0" for place in x)
        lines += (
            f"  {row},USER   ,20260101,10:00:00, {r:.5E},  3,200, 1.0E+02,LINE ,{places},Ch=1\n"
        )
    return lines


def _ubc(source, receiver):
    return rows(f"{source} 1\n{receiver} {{r}} {{sd}}")


_GENERAL = "Type of measurement (0=app. resistivity,1=resistance)"
_SYSCAL = ",El-array,Spa.1,Spa.2,Spa.3,Spa.4,Rho ,Dev., M  ,Sp  ,Vp  ,In  \n"
_SYSCAL += rows(",Mixed / non conventional,{a}.00,{b}.00,{m}.00,{n}.00,-1.0,0.5,1.5,3.0,{mv},200.0")
FILES = {
    "unified": "6\n# x z\n0 0\n2 0\n4 0\n6 0\n8 0\n10 0\n6\n# a b m n r\n"
    + rows("{A} {B} {M} {N} {r}"),
    "res2dinv": "A line\n2.0\n3\n6\n0\n0\n" + rows("{b} 2.0 {level} {rhoa}") + "0\n0\n0\n0\n",
    "res2dinv general": f"2026\n2.0\n11\n3\n{_GENERAL}\n1\n6\n1\n0\n"
    + rows("4 {a} 0 {b} 0 {m} 0 {n} 0 {r}")
    + "0\n0\n",
    "res3dinv": "A grid\n6\n1\n2.0\n2.0\n3\n6\n" + rows("{a} 0 {b} 0 {m} 0 {n} 0 {rhoa}") + "0\n",
    "res3dinv general": "A grid\n6\n1\nNonuniform grid\nx-location of grid-lines\n0 2 4 6 8 10\n"
    + f"y-location of grid-lines\n0\n11\n3\n{_GENERAL}\n1\n6\n"
    + rows("4 {a} 0 {b} 0 {m} 0 {n} 0 {r}"),
    "syscal": _SYSCAL,
    "syscal blanks": _SYSCAL.replace(",", " "),
    "syscal III": "El-array,xA (m),xB (m),xM (m),xN (m),Global xA (m),VMN (mV),IAB (mA),N° A\n"
    + rows("Dipole Dipole,{a},{b},{m},{n},77,{mv},200,{A}"),
    "abem": "Project name: ours\n\n"
    + "Time\tMeasID\tA(x)\tA(y)\tA(adr)\tB(x)\tB(y)\tM(x)\tM(y)\tN(x)\tN(y)\t"
    + "Note\tI(mA)\tUout(V)\tU(V)\tVar(%)\n"
    + rows(
        "2026-01-01 10:00:00\t{row}\t{a}\t0\t0\t{b}\t0\t{m}\t0\t{n}\t0\t\t200\t50\t{volts}\t0.1\t"
    )
    + "\n----------------\nMeasurement log:\nTime\tLatitude\n2026-01-01\t50.1\n",
    "stg": "SuperSting Type: 3D\nRecords: 6\nUnit: meter\n" + _sting(),
    "stg feet": "SuperSting Type: 3D\nRecords: 6\nUnit: feet\n" + _sting(0.3048),
    "e4d": "6 electrodes\n"
    + "".join(f"{n + 1} {2 * n} 0 0 1 on the surface\n" for n in (1, 0, 2, 3, 4, 5))
    + "\n6\n"
    + rows("{row} {A} {B} {M} {N} {r} {sd}"),
    "r2": "6 (readings)\n" + rows("{row} {M} {N} {A} {B} {r}"),
    "r2 strings": "6\n" + rows("{row} 1 {M} 1 {N} 1 {A} 1 {B} {r} {sd}"),
    "ubc simple": "TOTAL POTENTIALS\n" + rows("{a} {b} {m} {n} {r} {sd}"),
    "ubc surface": "COMMON_CURRENT\n6\n" + _ubc("{a} {b}", "{m} {n}"),
    "ubc old": "A line\n6 1 1\n" + _ubc("{a} {b}", "{m} {n}"),
    "ubc general": "COMMON_CURRENT\n! general\n6\n" + _ubc("{a} 0 {b} 0", "{m} 0 {n} 0"),
    "ubc 3D": "! ours\n" + _ubc("{a} 0 0 {b} 0 0", "{m} 0 0 {n} 0 0"),
    "table": "C1,C2,P1,P2,Resistance (ohm)\n" + rows("{A},{B},{M},{N},{r}"),
    "table positions": "ax bx mx nx rhoa\n" + rows("{a} {b} {m} {n} {rhoa}"),
}

# Files of our own that were once misread or refused. Most are of uniform ground at 100 ohm m.
FAULTS = Path(__file__).parents[1] / "io" / "faults"
# Those among them that are text, in a format or with a block that FILES lacks.
OTHER_FORMATS = """sting-r1.stg geotom.wen ohmpi.csv lippmann.tx0 das1.Data ares.2dm electra.ele
prime.tab crtomo-volt.dat lund.ohm sounding.csv res3dinv-point-electrodes.dat
topography-comment.dat""".split()  # noqa: SIM905
