"""What the loop asks of a rule for beta."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from parert.inverse.covariance.posterior import Posterior
from parert.inverse.engine.history import History, Step
from parert.inverse.engine.line_search import Line
from parert.inverse.problem.linearisation import Expansion, Point
from parert.inverse.problem.misfit import Misfit
from parert.inverse.problem.prior import Prior
from parert.inverse.settings import Settings
from parert.parallel.arrays import Floats
from parert.parallel.grid import ProcessGrid


@dataclass(frozen=True, kw_only=True)
class StepChoice:
    """What a rule has chosen for one step. It must not keep the forward model's J alive.

    Attributes:
        line: Where the step leads.
        record: Its beta, and what its solves took.
        prior: The prior of the steps after it.
        review: Gets the record with its length, and the point reached. It completes the record.
        posterior: Returns the step's posterior, which serves for the end if the step settles.
    """

    line: Line
    record: Step
    prior: Prior
    review: Callable[[Step, Point], Step] = lambda step, reached: step
    posterior: Callable[[], Posterior] | None = None


@dataclass(frozen=True, kw_only=True)
class Weighting:
    """What a posterior assumes.

    Attributes:
        misfit: The data, with the errors by which they count.
        beta: The prior's weight beside those.
        deviations: The prior standard deviations of the further unknowns.
    """

    misfit: Misfit
    beta: float
    deviations: Floats


class BetaRule(ABC):
    """Weighs the data against the prior in each step, and says when to stop. All is collective.

    Args:
        grid: All ranks.
        observed: The data.
        settings: The limit on the steps, and the tuning.
    """

    def __init__(self, grid: ProcessGrid, observed: Floats, settings: Settings) -> None:
        self.grid = grid
        self.observed = observed
        self.settings = settings
        self.tuning = settings.tuning

    @abstractmethod
    def chi2(self, predicted: Floats) -> float:
        """Return the fit of some predictions, in units of the stated errors."""

    @abstractmethod
    def stop(self, point: Point, history: History, prior: Prior) -> str | None:
        """Return a key of REASONS, or None to go on."""

    @abstractmethod
    def choose(
        self, expansion: Expansion, history: History, covariance_for: Callable[..., Any]
    ) -> StepChoice:
        """Choose the weights of the data and beta, and solve the step's linear problem.

        Args:
            expansion: The objective near the present point.
            history: The steps so far.
            covariance_for: Linearises there. It returns the data's covariance for given errors.
        """

    def _give_up(self, history: History) -> str | None:
        """Return the reason for which steps by evidence end before they settle, or None."""
        steps = history.steps
        if len(steps) > 1 and steps[-1].length == steps[-2].length == 0:
            return "no_descent"
        latest = [step.change for step in steps[-self.tuning.crawling_steps :]]
        if len(latest) == self.tuning.crawling_steps and max(latest) < self.tuning.crawling_change:
            return "stalled"
        return "max_steps" if len(steps) >= self.settings.max_steps else None
