"""The stage of IP, on the mesh and the model that the resistances have left."""

from dataclasses import dataclass, replace

import numpy as np

from parert.ert.data.fit import Fit
from parert.ert.data.ip_screening import IpData, screen_ip
from parert.ert.forward.polarisation import Polarised
from parert.ert.geometry.site_summary import SiteSummary
from parert.ert.inversion.pose import Problem
from parert.ert.inversion.stage_run import StageProblem, reordered
from parert.ert.inversion.state import Stage
from parert.ert.model.ip_response import HIGHEST, IpMap, IpResponse
from parert.ert.model.noise import ip_noise_model
from parert.ert.model.prior import water_cells
from parert.ert.posterior.appraisal import Appraisal, appraise_cells
from parert.inverse.covariance.posterior import Uncertainty
from parert.inverse.engine.loop import Solution
from parert.inverse.evidence.priors import SmoothPrior
from parert.inverse.problem.further import FurtherUnknowns
from parert.inverse.problem.misfit import Misfit
from parert.inverse.rules.evidence import Assumptions
from parert.inverse.rules.target import TargetMisfit
from parert.parallel.arrays import Floats


@dataclass(kw_only=True)
class IpProblem(StageProblem):
    """The inversion for the chargeabilities or the phases.

    Attributes:
        data: The values that are used, and their errors.
        mapping: The value of each cell, by its parameter.
        resistances: The fit of the resistances.
        site: The electrodes and the surface.
    """

    data: IpData
    mapping: IpMap
    resistances: Fit
    site: SiteSummary

    @classmethod
    def of(cls, posed: Problem, dc: Stage, prior: SmoothPrior) -> "IpProblem":
        """Return the problem. Collective.

        Args:
            posed: The survey on its mesh.
            dc: The resistivity that has been found for it.
            prior: The smoothness of the IP, which the data do not change.
        """
        job = posed.job
        part = prior.given.mesh
        data = _screened(posed, dc.fit)
        readings = posed.readings[data.among]
        mapping = IpMap(quantity=data.quantity, free=~water_cells(part, job.site))
        misfit = Misfit(data.observed, data.errors)
        order = job.order_of(readings, data.observed)
        settings = job.plan.for_thinned_jacobian(job.settings_for(readings[order], part))
        settings = replace(settings, beta=None)
        polarised = Polarised(
            grid=part.grid,
            resistances=posed.forward.resistances.with_readings(readings[order]),
            model=dc.solution.model,
            plain=dc.solution.predicted[data.among][order],
            quantity=data.quantity,
        )
        typical = _typical_value(data.observed)
        chi2 = TargetMisfit(part.grid, reordered(misfit, order), settings).chi2
        response = IpResponse(polarised, mapping, prior.given, typical, chi2, job.tuning)
        further = FurtherUnknowns(base=mapping.parameters(typical))
        assumptions = None
        is_stated = data.is_stated and not job.options.estimates_noise
        if not (is_stated or job.options.polarisation.ip_error):
            background = np.array([job.tuning.ip_background_deviation])
            further = replace(
                further, shapes=np.ones((len(further.base), 1)), deviations=background
            )
            assumptions = Assumptions(
                noise=ip_noise_model(data, dc.fit.observed[data.among], readings)
            )
        return cls(
            name="IP",
            data=data,
            mapping=mapping,
            resistances=dc.fit,
            site=SiteSummary.of(job.site),
            forward=response,
            order=order,
            misfit=misfit,
            further=further,
            prior=prior,
            settings=settings,
            assumptions=assumptions,
            start=further.base,
            # The response extrapolates, so the iteration starts and ends on forward solves.
            make_exact=response.anchor,
        )

    def report(self, solution: Solution) -> tuple[Solution, Floats, Fit]:
        """Return the solution as it is, each cell's mV/V or mrad, and the fit of the values."""
        fit = self.resistances.of_other_values(
            self.resistances.rows[self.data.among],
            quantity=self.data.quantity,
            observed=self.data.observed,
            predicted=solution.predicted,
            errors=self.data.errors,
        )
        return solution, self.mapping.values(solution.model), fit

    def appraise(
        self, found: Uncertainty, coverage: Floats, parameters: Floats, errors: Floats
    ) -> Appraisal:
        """Return the appraisal of the logarithm of the chargeability or the phase."""
        slope = 1 - self.mapping.values(parameters) / HIGHEST
        part = self.prior.given.mesh
        return appraise_cells(part, self.site, found, coverage, slope, self.mapping.free)


def _screened(posed: Problem, resistances: Fit) -> IpData:
    job = posed.job
    assert job.ip
    ratios = resistances.predicted / resistances.observed
    limit = job.tuning.ip_missed_factor
    is_missed = posed.regulariser.grid.world.bcast((ratios < 1 / limit) | (ratios > limit))
    asked = job.options.polarisation.ip_error
    data = screen_ip(job.ip, posed.data, job.site.readings, asked, is_missed)
    data.log()
    return data


def _typical_value(observed: Floats) -> float:
    """Return the value of the start. From one far too low, a step could explain nothing."""
    sizes = np.abs(observed)
    mean = np.mean(np.minimum(sizes, np.percentile(sizes, 90)))
    return float(np.clip(max(np.median(observed), mean / 2), 1e-3, 0.9 * HIGHEST))
