"""The inversion of a program's own forward model."""

from collections.abc import Callable

from parert.inverse.covariance.planner import planned_covariance
from parert.inverse.engine.history import Step
from parert.inverse.engine.loop import GaussNewton, Solution
from parert.inverse.evidence.priors import BlockyPrior
from parert.inverse.problem.forward import ForwardModel
from parert.inverse.problem.further import FurtherUnknowns
from parert.inverse.problem.misfit import Misfit
from parert.inverse.problem.regulariser import Regulariser, parameters
from parert.inverse.rules.target import stated_errors_rule
from parert.inverse.settings import Settings
from parert.parallel.arrays import Floats
from parert.parallel.errors import fail_together
from parert.parallel.resources import thread_budget


def gauss_newton(
    forward: ForwardModel,
    misfit: Misfit,
    regulariser: Regulariser,
    settings: Settings | None = None,
    *,
    start: Floats | float | None = None,
    on_step: Callable[[Step], None] | None = None,
) -> Solution:
    """Minimise the squared residuals plus beta times the regulariser. Collective.

    Args:
        forward: Gives the data of a model, and their derivative.
        misfit: The observed data and their errors.
        regulariser: The smoothness constraint, with its reference model.
        settings: The rule for beta, and the solver.
        start: The first model; by default the reference.
        on_step: Is called with the record of each step.
    """
    settings = settings or Settings()
    with fail_together(regulariser.grid.world):
        first = regulariser.reference if start is None else start
        model = parameters(first, regulariser.size, "the start model")
    blocky = BlockyPrior(given=regulariser, tuning=settings.tuning)
    inversion = GaussNewton(
        forward=forward,
        further=FurtherUnknowns(base=regulariser.reference),
        prior=blocky if settings.blocky else regulariser,
        covariance=planned_covariance(settings, by_evidence=False),
        rule=stated_errors_rule(regulariser.grid, misfit, settings),
    )
    with thread_budget(regulariser.grid.world):
        for solution in inversion.iterate(model):
            if not solution.steps:
                solution.log_as_start()
            elif on_step:
                on_step(solution.steps[-1])
    return solution
