"""Choosing the readings of a planned survey."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from mpi4py import MPI

from parert.api.call import check_survey
from parert.api.survey import Survey, public_survey
from parert.ert.design.plan import DESIGN, Plan, plans_for
from parert.ert.geometry.site import Site
from parert.ert.survey.notes import log_notes
from parert.ert.survey.survey import REMOTE
from parert.ert.survey.survey import Survey as SurveyRecord
from parert.io.text.markdown import markdown_table
from parert.options.design import DesignOptions
from parert.options.fields import takes
from parert.options.verbs import DESIGN as OFFERED
from parert.parallel.errors import from_root
from parert.parallel.log import Log
from parert.run.call import running
from parert.run.given_models import as_ground

_log = Log(__name__)

_USUAL_RESISTIVITY = 100.0
_HEADINGS = ["Array", "Readings", "Injections", "Minutes", "Uncertainty", "Depth (m)"]


@takes(OFFERED)
def design(
    layout: SurveyRecord,
    *,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    quiet: bool = False,
    **options: Any,
) -> Survey:
    """Return the readings that say most about the ground, within a budget. Collective.

    It prints their field time, uncertainty and depth, beside those of the standard arrays.

    Args:
        layout: Any survey on the electrodes. Those that none of its readings uses are left out.
        comm: The ranks that make this call.
        quiet: Print only warnings.
        **options: Those of the command, which ``help`` lists.
    """
    check_survey(layout, "design")
    asked = DesignOptions.from_keywords(options)
    with running(comm, quiet):
        layout = replace(layout, columns={})
        site = from_root(comm, partial(Site.of, layout))
        log_notes((*layout.notes, *site.notes))
        # Every rank simulates its own windows.
        with_all = partial(as_ground, asked.ground or _USUAL_RESISTIVITY, "--ground")
        ground = with_all() if callable(asked.ground) else from_root(comm, with_all)
        plans = plans_for(comm, site, ground, asked, options.get("channels") or 1)
        _log.info("%s", markdown_table(_HEADINGS, [_row(*one, asked) for one in plans.items()]))
    numbers = np.zeros(len(site.positions), dtype=int)
    is_placed = site.readings != REMOTE
    numbers[site.readings[is_placed]] = layout.readings[is_placed]
    readings = numbers[plans[DESIGN].readings]
    return public_survey(replace(layout, readings=readings, notes=(), source=""))


def _row(name: str, plan: Plan, options: DesignOptions) -> list[str]:
    minutes = plan.injections * options.seconds_per_injection / 60
    depth = "" if plan.depth is None else f"{plan.depth:.3g}"
    counts = map(str, (len(plan.readings), plan.injections))
    return [name, *counts, f"{minutes:.0f}", f"{plan.deviation:.3f}", depth]
