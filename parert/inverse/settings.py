"""How an inversion runs."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from parert.inverse.problem.tiling import Tile
from parert.inverse.step.iterative import Iteration
from parert.inverse.step.solvers import SOLVERS
from parert.parallel.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How the inversion runs.

    Attributes:
        beta: The regulariser's weight; None lowers it until chi2 meets its target.
        target_chi2: The fit at which to stop; None, with a fixed beta, takes ``max_steps``.
        max_steps: The most Gauss-Newton steps.
        solver: The name of the step solver.
        tolerance: The relative residual of each step.
        line_search: Shorten steps until the objective falls.
        robust: Use Huber's misfit, and leave outliers out of chi2.
        blocky: Penalise |grad u| in place of its square.
        store_jacobian: Turn a Jacobian that is given as an action into dense rows, which
            ``woodbury`` and ``direct`` always do.
        most_rows: The most rows that ``compressed`` may keep.
        identity_fits: Whether the memory holds all M rows uncompressed, which need no basis and
            so may exceed ``most_rows``; not public.
        tiles: The tiles of the data, which ``tiled`` needs; not public.
        iteration: How MINRES runs; not public either.
    """

    beta: float | None = None
    target_chi2: float | None = 1.0
    max_steps: int = 20
    solver: str = "woodbury"
    tolerance: float = 1e-3
    line_search: bool = True
    robust: bool = False
    blocky: bool = False
    store_jacobian: bool = False
    most_rows: int | None = None
    identity_fits: bool = False
    tiles: Sequence[Tile] = field(default=(), compare=False, repr=False)
    iteration: Iteration = field(default_factory=Iteration)

    def __post_init__(self) -> None:
        for name in ("beta", "target_chi2", "max_steps", "tolerance", "most_rows"):
            value = getattr(self, name)
            if value is not None and not 0 < value < np.inf:
                raise InputError(f"{name} must be positive and finite, not {value}")
        if self.beta is None and self.target_chi2 is None:
            raise InputError("beta can be chosen only for a target_chi2")
        if self.solver not in SOLVERS and not (self.solver == "tiled" and self.tiles):
            raise InputError(f"no solver {self.solver!r}; choose from {', '.join(SOLVERS)}")

    @property
    def stores_jacobian(self) -> bool:
        """Whether J is turned into dense rows."""
        return self.store_jacobian or self.solver in ("woodbury", "direct")
