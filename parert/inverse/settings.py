"""How an inversion runs."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from parert.inverse.problem.tiling import Tile
from parert.inverse.problem.tuning import Tuning
from parert.parallel.errors import InputError

SOLVERS = ("woodbury", "compressed", "laplace", "direct")


@dataclass(frozen=True)
class Iteration:
    """How MINRES runs.

    Attributes:
        flux_sweeps: Chebyshev sweeps on Q; 1 is the paper's diag(Q).
        paper_rule: Start from zero, stop on the Euclidean residual relative to the right-hand
            side, and after 2 (K + N) iterations go on with a warning. Otherwise start from the
            present model, and stop on the preconditioned residual.
        max_iterations: When to give up, outside the paper's rule.
    """

    flux_sweeps: int = 4
    paper_rule: bool = False
    max_iterations: int = 50_000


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
        evidence_on_tiles: Whether ``tiled`` takes the evidence from its tiles too; not public.
        thinned_steps: Whether ``compressed`` uses only the thinned J; not public.
        combined_steps: Whether it thins only the ``terms`` of J; not public.
        iteration: How MINRES runs; not public.
        tuning: The constants of the method; not public either.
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
    evidence_on_tiles: bool = True
    thinned_steps: bool = False
    combined_steps: bool = False
    iteration: Iteration = field(default_factory=Iteration)
    tuning: Tuning = field(default_factory=Tuning, repr=False)

    def __post_init__(self) -> None:
        for name in ("beta", "target_chi2", "max_steps", "tolerance", "most_rows"):
            value = getattr(self, name)
            if value is not None and not 0 < value < np.inf:
                raise InputError(f"{name} must be positive and finite, not {value}")
        if self.beta is None and self.target_chi2 is None:
            raise InputError("beta can be chosen only for a target_chi2")
        if self.solver not in SOLVERS and not (self.solver == "tiled" and self.tiles):
            raise InputError(f"no solver {self.solver!r}; choose from {', '.join(SOLVERS)}")
