"""The search for misplaced electrodes in one survey, once its steps have settled.

By then small false bodies imitate any shift, and the prior has freed their edges, so the evidence
would see no need for one. Shifts are therefore first sought in what the model leaves without its
finest details. The steps start again with them, and the evidence then confirms or drops each.
"""

from dataclasses import replace

import numpy as np

from parert.ert.inversion.pose import Problem
from parert.ert.model.shifts import Misses, Shifts
from parert.ert.posterior.local_means import local_means
from parert.inverse.evidence.errors import Errors
from parert.inverse.evidence.further import LinearisedData
from parert.parallel.arrays import Floats

# How often the model is freed of what the revised shifts explain.
_CLEANINGS = 3


def revised_shifts(
    posed: Problem, data: LinearisedData, errors: Errors, model: Floats
) -> Shifts | None:
    """Return the shifts with which the steps should start again, if any. Collective.

    Args:
        posed: The problem, with the present shifts.
        data: What its last step knew.
        errors: Those of the data, in the order of the steps.
        model: The parameters that the steps have found.
    """
    tuning, present = posed.job.tuning, posed.shifts
    misses = Misses(
        errors=errors.effective,
        spectrum=data.spectrum,
        rest=data.rest + data.responses @ data.values,
        others=data.responses * data.deviations,
        beta_limits=(data.beta, 2 * max(data.beta, tuning.beta_limits[1])),
    )
    if not present.rounds:
        sizes = np.full(len(model), tuning.imitating_size * posed.job.site.spacing)
        with local_means(posed.regulariser.mesh, sizes) as means:
            coarse = means((model - data.reference)[:, None])
        stiff = tuning.imitating_stiffness * data.beta
        rest = data.rest - data.gram.responses(coarse)[:, 0]
        misses = replace(misses, rest=rest, beta_limits=(stiff, stiff))
        model = data.reference + coarse[:, 0]
    shifts = posed.shift_model.likeliest(misses, present, posed.ground(model))
    count = len(posed.order)
    for _ in range(_CLEANINGS if present.rounds else 0):
        # What still imitates a shift in the model would exaggerate its effect.
        explained = np.zeros(len(misses.errors))
        explained[:count] = shifts.effects - present.effects
        cleaned = model - data.field_for(explained / misses.errors, data.beta)
        shifts = posed.shift_model.likeliest(misses, present, posed.ground(cleaned))
    if present.rounds and posed.shift_model.may_be_imitated(shifts):
        shifts = posed.shift_model.with_effects(
            replace(shifts, found=0 * shifts.found), posed.ground(model)
        )
    is_new = posed.shift_model.differ(shifts, present, misses.errors[:count])
    return replace(shifts, rounds=present.rounds + 1) if data.gram.grid.agree(is_new) else None
