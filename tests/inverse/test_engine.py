"""The one loop with parts that it has never seen: a new prior, and nonlinear further unknowns."""

from functools import partial

import numpy as np
import pytest
from problems import Blur

from meshes import dense_rt0, whole
from parert import Misfit, Settings
from parert.inverse.covariance.data_covariance import DataCovariance
from parert.inverse.covariance.planner import planned_covariance
from parert.inverse.engine.loop import GaussNewton
from parert.inverse.evidence.errors import NoiseModel
from parert.inverse.problem.further import FurtherUnknowns
from parert.inverse.problem.prior import GaussianPrior
from parert.inverse.problem.tiling import tiling
from parert.inverse.rules.evidence import Assumptions, MaximumEvidence
from parert.inverse.rules.target import stated_errors_rule
from parert.mesh.simplices import FAR
from parert.parallel.random import random_signs

pytestmark = pytest.mark.mpi
COUNT, ERROR = 120, 0.01


class SmallestModel(GaussianPrior):
    """The integral of u^2, which knows nothing of gradients."""

    def times(self, deviation):
        return self.mesh.volumes * deviation

    def solve(self, block):
        return block / self.mesh.volumes[:, None]

    def sample(self, count, seed=0):
        draws = range(seed, seed + -(-count // 64))
        signs = np.hstack([random_signs(self.mesh.cell_numbers, draw) for draw in draws])
        return signs[:, :count] / np.sqrt(self.mesh.volumes)[:, None]


def noisy(data):
    return data + ERROR * np.random.default_rng(3).standard_normal(len(data))


def evidence_rule(grid, misfit, settings):
    noise = NoiseModel(
        least=np.full(COUNT, ERROR / 3),
        shapes=np.ones((COUNT, 1)),
        sensors=np.full((COUNT, 1), -1),
        is_known=np.zeros(COUNT, dtype=bool),
    )
    return MaximumEvidence(grid, misfit, settings, Assumptions(noise=noise))


@pytest.mark.parametrize("rule", ["fixed", "target", "evidence"])
def test_a_new_prior_is_one_class_and_serves_every_rule_and_the_posterior(grid, rule):
    blur = Blur(grid, 2, COUNT)
    prior, misfit = SmallestModel(blur.part), Misfit(noisy(blur.data), ERROR)
    settings = Settings(beta=30.0 if rule == "fixed" else None, tolerance=1e-6)
    rule = (evidence_rule if rule == "evidence" else stated_errors_rule)(grid, misfit, settings)
    further = FurtherUnknowns(base=np.zeros(prior.size))
    inversion = GaussNewton(
        forward=blur,
        further=further,
        prior=prior,
        covariance=partial(DataCovariance, settings=settings),
        rule=rule,
    )
    *_, before, solution = inversion.iterate(further.base)
    weighting = rule.weighting(solution.predicted, solution.steps[-1].beta, further)

    def dense_at(model):
        j = blur.kernel * np.exp(model) / errors[:, None]
        gradient = j.T @ ((blur.kernel @ np.exp(model) - misfit.observed) / errors)
        return j.T @ j + np.diag(
            weighting.beta * volumes
        ), gradient + weighting.beta * volumes * model

    volumes, errors = whole(blur.part, blur.part.volumes), weighting.misfit.errors
    first, last = (whole(blur.part, one.model) for one in (before, solution))
    hessian, gradient = dense_at(first)
    hessian += np.diag(solution.steps[-1].damping * weighting.beta * volumes)
    step = -solution.steps[-1].length * np.linalg.solve(hessian, gradient)
    assert np.linalg.norm(last - first - step) < 1e-3 * np.linalg.norm(step)
    hessian = dense_at(last)[0]
    assert 0.3 < solution.chi2 < 2
    with inversion.posterior(solution, weighting) as posterior:
        deviation = whole(blur.part, posterior.uncertainty(30).deviation())
    assert deviation == pytest.approx(np.sqrt(np.linalg.inv(hessian).diagonal()), rel=0.08)


class Drifting:
    """The blur of an instrument whose gain drifts exponentially across the square."""

    def __init__(self, blur, gains):
        self.blur, self.gains = blur, gains

    def predict(self, model):
        return self.gains * self.blur.predict(model)

    def jacobian(self, model):
        return self.gains[self.blur.grid.share(COUNT), None] * self.blur.jacobian(model)


def bump(centres, shift):
    return 1.5 * np.exp(-((centres[:, 0] - 0.5 - shift) ** 2 + (centres[:, 1] - 0.5) ** 2) / 0.04)


def gains(drift):
    return np.exp(drift * (-1.0) ** np.arange(COUNT))


def bump_and_drift(blur):
    """Return two unknowns: the model is nonlinear in the first, and the data in the second."""
    centres = blur.centres[blur.mine]

    class Unknowns(FurtherUnknowns):
        def reference(self, values):
            return bump(centres, values[0])

        def reference_slopes(self, values):
            slope = 2 * (centres[:, 0] - 0.5 - values[0]) / 0.04 * bump(centres, values[0])
            return np.c_[slope, 0 * slope]

        def forward_at(self, forward, values):
            return Drifting(forward, gains(values[1]))

        def data_slopes(self, model, values, predicted):
            return np.c_[0 * predicted, (-1.0) ** np.arange(COUNT) * predicted]

    return Unknowns(base=bump(centres, 0), deviations=np.array([0.3, 0.5]))


@pytest.mark.parametrize("solver", ["compressed", "woodbury", "tiled"])
def test_further_unknowns_may_enter_the_model_and_the_data_nonlinearly(grid, solver):
    if solver == "tiled" and grid.groups > 1:
        grid = type(grid)(grid.world)
    blur, truth = Blur(grid, 2, COUNT), np.array([0.15, 0.3])
    misfit = Misfit(
        noisy(gains(truth[1]) * (blur.kernel @ np.exp(bump(blur.centres, truth[0])))), ERROR
    )
    settings = Settings(solver=solver, tiles=tiling(blur.sensors, 60), tolerance=1e-4)
    rule, further = evidence_rule(grid, misfit, settings), bump_and_drift(blur)
    inversion = GaussNewton(
        forward=blur,
        further=further,
        prior=blur.regulariser(),
        covariance=planned_covariance(settings, by_evidence=True),
        rule=rule,
    )
    *_, before, solution = inversion.iterate(further.base)
    assert solution.stop_reason in ("target_reached", "noise_reached")
    assert solution.further == pytest.approx(truth, abs=0.01)

    # The last step is that of the whole objective, with derivatives by differences.
    weighting = rule.weighting(solution.predicted, solution.steps[-1].beta, further)
    root = np.linalg.cholesky(weighting.beta * dense_rt0(blur.mesh, [FAR])).T

    def residuals(unknowns):
        values, field = unknowns[:2], unknowns[2:]
        predicted = gains(values[1]) * (blur.kernel @ np.exp(bump(blur.centres, values[0]) + field))
        return np.r_[
            weighting.misfit.residual(predicted), root @ field, values / weighting.deviations
        ]

    first, last = (
        np.r_[one.further, whole(blur.part, one.model) - bump(blur.centres, one.further[0])]
        for one in (before, solution)
    )
    nudges = 1e-6 * np.eye(len(first))
    j = np.transpose([residuals(first + one) - residuals(first - one) for one in nudges]) / 2e-6
    step = np.linalg.lstsq(j, -residuals(first), rcond=None)[0]
    assert (solution.steps[-1].length, solution.steps[-1].damping) == (1, 0)
    assert np.linalg.norm(j @ (last - first - step)) < 0.02 * np.linalg.norm(j @ step)
