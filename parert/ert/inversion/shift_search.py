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
    search = _confirmed_shifts if present.rounds else _first_shifts
    shifts = search(posed, data, misses, model)
    is_new = posed.shift_model.differ(shifts, present, misses.errors[: len(posed.order)])
    return replace(shifts, rounds=present.rounds + 1) if data.gram.grid.agree(is_new) else None


def _first_shifts(posed: Problem, data: LinearisedData, misses: Misses, model: Floats) -> Shifts:
    """Return the shifts that show in what the model leaves without its finest details."""
    tuning = posed.job.tuning
    sizes = np.full(len(model), tuning.imitating_size * posed.job.site.spacing)
    with local_means(posed.regulariser.mesh, sizes) as means:
        coarse = means((model - data.reference)[:, None])
    stiff = tuning.imitating_stiffness * data.beta
    rest = data.rest - data.gram.responses(coarse)[:, 0]
    misses = replace(misses, rest=rest, beta_limits=(stiff, stiff))
    ground = posed.ground(data.reference + coarse[:, 0])
    return posed.shift_model.likeliest(misses, posed.shifts, ground)


def _confirmed_shifts(
    posed: Problem, data: LinearisedData, misses: Misses, model: Floats
) -> Shifts:
    """Return the shifts that the data need beside a model that was found with the present ones."""
    shift_model, present = posed.shift_model, posed.shifts
    ground = posed.ground(model)
    shifts = shift_model.likeliest(misses, present, ground)
    for _ in range(_CLEANINGS):
        # What still imitates a shift in the model would exaggerate its effect.
        explained = np.zeros(len(misses.errors))
        explained[: len(posed.order)] = shifts.effects - present.effects
        cleaned = model - data.field_for(explained / misses.errors, data.beta)
        shifts = shift_model.likeliest(misses, present, posed.ground(cleaned))
    if shift_model.may_be_imitated(shifts):
        return shift_model.with_effects(replace(shifts, found=0 * shifts.found), ground)
    return shifts
