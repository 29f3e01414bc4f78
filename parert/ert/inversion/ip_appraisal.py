"""How far a model of IP can be believed."""

import logging
import time
from dataclasses import replace

from parert.ert.geometry.site_summary import SiteSummary
from parert.ert.inversion.appraisal import Appraisal, appraise_cells
from parert.ert.model.ip_response import HIGHEST, IpMap
from parert.inverse.gauss_newton import Solution
from parert.inverse.search import Search
from parert.parallel.errors import SolveError

_log = logging.getLogger(__name__)

# Blocks of samples of the posterior.
_DRAWS = 2


def appraise_ip(
    site: SiteSummary, search: Search, solution: Solution, mapping: IpMap
) -> Appraisal | None:
    """Appraise the logarithm of a chargeability or a phase, after its last step. Collective."""
    started, part = time.perf_counter(), search.last_regulariser().mesh
    parameters, beta = solution.model, solution.steps[-1].beta
    try:
        found, sums = search.appraise(parameters, beta, _DRAWS, lambda: None)
    except SolveError as error:
        _log.warning("The model of IP has no appraisal, because %s", error)
        return None
    slope = 1 - mapping.values(parameters) / HIGHEST
    appraisal = appraise_cells(part, site, found, sums, slope, mapping.free)
    return replace(appraisal, seconds=time.perf_counter() - started)
