"""The figures that Blechta and Ernst published for their experiments (arXiv:2209.02815).

They are from the paper's table and from its plots of time. Its code is in Matlab, and ran with
8 BLAS threads on the authors' machine.
"""

from dataclasses import dataclass, field
from math import isclose
from typing import NamedTuple

from parert.studies.paper.checkerboard import PAPER_BETA


class Case(NamedTuple):
    """What sets one checkerboard run apart."""

    dimension: int
    electrodes: int
    beta: float
    solver: str

    @property
    def name(self) -> str:
        """A name for its folder."""
        return f"{self.dimension}d-{self.electrodes}-beta{self.beta:g}-{self.solver}"


@dataclass(frozen=True)
class Published:
    """One run of the paper.

    Attributes:
        cells: N.
        measurements: M.
        iterations: Of MINRES in the two steps; None where it did not converge.
        seconds: Of the phases of the first step, as far as they are published.
    """

    cells: int
    measurements: int
    iterations: tuple[int | None, ...] = ()
    seconds: dict[str, float] = field(default_factory=dict)


# electrodes: N, M, iterations in steps 1 and 2, seconds of H, C, Cholesky and the whole solve
_WOODBURY = {
    2: {
        17: (840, 46, 4, 11, 0.01, 0.0019, 0.0001, 0.02),
        33: (1584, 142, 4, 12, 0.03, 0.0029, 0.005, 0.07),
        65: (3140, 334, 4, 14, 0.16, 0.0116, 0.001, 0.19),
        129: (6012, 718, 4, 14, 0.61, 0.093, 0.0026, 0.8),
        257: (11644, 1486, 4, 17, 2.49, 0.4523, 0.0133, 3.24),
        513: (22884, 3022, 4, 14, 11.01, 1.8966, 0.0668, 13.98),
        1025: (44848, 6094, 4, 12, 44.22, 14.6608, 0.3928, 63.39),
        2049: (89608, 12238, 6, 14, 190.69, 117.3031, 3.0011, 330.03),
        4097: (178232, 24526, 7, 14, 848.1, 932.6321, 23.4441, 1943.2),
    },
    3: {
        81: (120192, 216, 130, 132, 5.58, 0.1238, 0.0005, 24.19),
        169: (262464, 728, 123, 125, 54.31, 2.6834, 0.0036, 139.58),
        289: (452736, 1564, 124, 126, 171.92, 10.1975, 0.0155, 394.06),
        441: (679296, 2940, 136, 139, 536.86, 53.4599, 0.1874, 1208.2),
        625: (937408, 4700, 131, 136, 1146.5, 184.4371, 0.2116, 2840.5),
    },
}
# electrodes: iterations in steps 1 and 2, seconds
_LAPLACE: dict[int, dict[int, tuple[int, int | None, float]]] = {
    2: {
        17: (79, 286, 0.02),
        33: (737, 3526, 0.38),
        65: (1921, None, 6.46),
        129: (3441, None, 33.71),
        257: (5700, None, 180.17),
    },
    3: {
        81: (156, 160, 15.77),
        169: (210, 215, 94.94),
        289: (291, 297, 277.57),
        441: (425, 438, 1363.21),
        625: (526, 542, 2989.17),
    },
}
# electrodes: seconds
_DIRECT: dict[int, dict[int, float]] = {
    2: {17: 0.04, 33: 0.25, 65: 1.09, 129: 4.66, 257: 21.02, 513: 107.23, 1025: 481.49},
    3: {81: 169.9, 169: 1485.87, 289: 7155.81},
}
# With 289 electrodes. log10(beta): iterations in steps 1 and 2, seconds
_FALLING_BETA = {
    "woodbury": {
        4.5: (121, 129, 376.17),
        4.0: (116, 130, 360.02),
        3.5: (109, 130, 349.97),
        3.0: (103, 124, 342.12),
    },
    "laplace": {
        4.5: (487, 520, 447.5),
        4.0: (818, 921, 679.1),
        3.5: (1363, 1629, 1111.72),
        3.0: (2228, 2739, 1883.31),
    },
}


def _runs() -> dict[Case, Published]:
    runs = {}
    for dimension, rows in _WOODBURY.items():
        for electrodes, (cells, count, first, second, *times) in rows.items():
            case = (dimension, electrodes, PAPER_BETA[dimension])
            phases = dict(zip(("h", "capacitance", "cholesky", "solve"), times, strict=True))
            runs[Case(*case, "woodbury")] = Published(cells, count, (first, second), phases)
            if row := _LAPLACE[dimension].get(electrodes):
                runs[Case(*case, "laplace")] = Published(cells, count, row[:2], {"solve": row[2]})
            if seconds := _DIRECT[dimension].get(electrodes):
                runs[Case(*case, "direct")] = Published(cells, count, (), {"solve": seconds})
    cells, count = _WOODBURY[3][289][:2]
    for solver, series in _FALLING_BETA.items():
        for exponent, (first, second, seconds) in series.items():
            run = Published(cells, count, (first, second), {"solve": seconds})
            runs[Case(3, 289, 10**exponent, solver)] = run
    return runs


PUBLISHED = _runs()


def published(case: Case) -> Published | None:
    """Return the paper's figures for a case; only its sizes if it ran that mesh otherwise."""
    same_mesh = [known for known in PUBLISHED if known[:2] == case[:2]]
    # The paper's largest runs fit into a small machine only when compressed.
    solver = "woodbury" if case.solver == "compressed" else case.solver
    for known in same_mesh:
        if known.solver == solver and isclose(known.beta, case.beta, rel_tol=0.01):
            return PUBLISHED[known]
    if not same_mesh:
        return None
    return Published(PUBLISHED[same_mesh[0]].cells, PUBLISHED[same_mesh[0]].measurements)
