"""What an inversion by evidence is told beforehand, and what it has estimated so far."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from parert.inverse.evidence.errors import Errors, NoiseModel
from parert.inverse.evidence.smoothness import Flexibility, Smoothness
from parert.inverse.problem.trend import Trend
from parert.parallel.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class Estimates:
    """All that a step hands to the next, besides the model.

    Attributes:
        errors: The errors of the data, in the data's own terms.
        multiples: The multiple of each of the trend's shapes that the reference model includes.
        deviations: How large those multiples were expected to be.
        smoothness: The kind of smoothness that the next step uses.
        least_beta: The lower of ``Assumptions.beta_limits``, as shortened steps have raised it.
        was_tamed: Whether an implausible model has raised it too.
    """

    errors: Errors
    multiples: Floats
    deviations: Floats
    smoothness: Smoothness
    least_beta: float
    was_tamed: bool = False


@dataclass(frozen=True, kw_only=True)
class Assumptions:
    """The limits within which the data choose.

    Attributes:
        noise: What is known of the errors.
        trend: What may be added to the regulariser's reference model.
        flexibility: How its weights may change. With None they do not, and its factors are kept.
        may_keep_start: Whether a start that fits the data needs no step.
        is_implausible: Tells from a model and its reference whether it has left the range of real
            ones, which raises beta. It is collective.
        beta_limits: The limits on beta, beside residuals that are divided by their true errors.
            The lower keeps data that contradict one another from being fitted by a wild model.
            Without the upper, data that the trend explains would claim to know the model exactly.
    """

    noise: NoiseModel
    trend: Trend
    flexibility: Flexibility | None
    may_keep_start: bool
    is_implausible: Callable[[Floats, Floats], bool]
    beta_limits: tuple[float, float]

    def first_estimates(self, multiples: Floats) -> Estimates:
        """Return the estimates before the first step, with these multiples of the trend."""
        least = self.noise.least
        return Estimates(
            errors=Errors(ordinary=least, inflation=np.ones(len(least))),
            multiples=multiples,
            deviations=self.trend.deviations,
            smoothness=Smoothness(looseness=np.ones(len(self.trend.shapes))),
            least_beta=self.beta_limits[0],
        )
