"""The record of an inversion's steps, and the reasons for which they end."""

from dataclasses import dataclass, field

from parert.inverse.step.solvers import StepSolver

REASONS = {
    "target_reached": "the model fits the data to their errors",
    "noise_reached": "the model fits the data to the noise that they show",
    "start_fits": "the start model already fits the data to their errors",
    "stalled": "the fit has all but stopped improving",
    "no_descent": "no length of the last step lowered the objective",
    "max_steps": "the limit on the number of steps was reached",
    "stopped": "the program that called it asked to stop",
}
PHASES = ("forward", "jacobian", "h", "capacitance", "cholesky", "minres", "solve", "evidence")


@dataclass(frozen=True)
class Step:
    """The record of one Gauss-Newton step.

    Attributes:
        chi2: The fit after it.
        beta: The regulariser's weight in it.
        iterations: The iterations of its linear solves.
        length: The part of the step that was taken.
        converged: Whether its linear solve met the tolerance.
        rows: The number of rows of the compressed preconditioner, if that was used.
        change: Its size as a part of the new m - m_ref, in the regulariser's norm.
        seconds: The time of each phase.
        noise: Where the data chose it, the median error that the step took them to have.
        damping: The weight of its own size, as a multiple of beta.
        settled: Whether what the data chose in it is final, and its linearisation held.
        method: The name of the iterations.
    """

    chi2: float
    beta: float
    iterations: int = 0
    length: float = 1.0
    converged: bool = True
    rows: int = 0
    seconds: dict[str, float] = field(default_factory=dict)
    change: float = 0.0
    noise: float | None = None
    damping: float = 0.0
    settled: bool = False
    method: str = ""

    @classmethod
    def solved_by(cls, solver: StepSolver, beta: float) -> "Step":
        """Return the record of a step that has been solved, but not yet taken."""
        return cls(
            chi2=float("nan"),
            beta=beta,
            iterations=solver.iterations,
            converged=solver.converged,
            rows=solver.rows,
            method=solver.method,
        )


@dataclass(frozen=True)
class History:
    """The fit of the start model, and the steps that have been taken from it."""

    start_chi2: float
    steps: tuple[Step, ...] = ()

    @property
    def last(self) -> Step | None:
        """The latest step, if there is one."""
        return self.steps[-1] if self.steps else None

    @property
    def fits(self) -> list[float]:
        """The chi2 at the start, and after each step."""
        return [self.start_chi2, *(step.chi2 for step in self.steps)]

    def after(self, step: Step) -> "History":
        """Return the history with one more step."""
        return History(self.start_chi2, (*self.steps, step))
