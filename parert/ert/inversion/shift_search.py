"""The search for misplaced electrodes in one survey.

A model whose false bodies imitate a shift is too far from the true one for its linearisation to
show that. So shifts are proposed in the first step, before there are such bodies. Once the steps
have settled, they start again with the proposal, and the evidence of the two models decides.
"""

from dataclasses import replace

import numpy as np

from parert.ert.inversion.pose import Problem
from parert.ert.model.shifts import Misses, Shifts
from parert.inverse.evidence.errors import Errors
from parert.inverse.evidence.further import LinearisedData
from parert.parallel.log import Log

_log = Log(__name__)


class ShiftSearch:
    """Judges the shifts with which some steps are taken. Every method is collective.

    Attributes:
        shifts: Those, with any proposal.
    """

    def __init__(self, posed: Problem) -> None:
        self._posed = posed
        self._tuning = posed.job.tuning
        self.shifts = posed.shifts

    def propose(self, data: LinearisedData, errors: Errors) -> None:
        """Keep what a first linearisation shows, unless shifts have been tried already."""
        if not self.shifts.rounds and (found := self._likeliest(data, errors).found).any():
            self.shifts = replace(self.shifts, proposed=found)

    def revised(self, data: LinearisedData, errors: Errors) -> Shifts | None:
        """Return the shifts with which the steps should start again, given their last one."""
        present = self.shifts
        if not present.rounds and present.proposed is None:
            return None
        cost = data.least_cost() + data.spectrum.grid.agree(2 * np.log(errors.effective).sum())
        if not present.rounds:
            assert present.proposed is not None
            return replace(
                present, found=present.proposed, proposed=None, rounds=1, plain_cost=cost
            )
        better = self._likeliest(data, errors)
        gain = present.plain_cost - cost
        _log.warning(
            "DBG gain %.0f  %s -> %s",
            gain,
            {
                i + 1: round(v, 2)
                for i, v in enumerate(present.found[:, 0] / self._posed.job.site.spacings)
                if v
            },
            {
                i + 1: round(v, 2)
                for i, v in enumerate(better.found[:, 0] / self._posed.job.site.spacings)
                if v
            },
        )
        if gain < -self._tuning.most_shift_loss:
            better = replace(better, found=np.zeros(better.found.shape))
        is_new = self._posed.shift_model.differ(better, present)
        return replace(better, rounds=present.rounds + 1) if is_new else None

    def _likeliest(self, data: LinearisedData, errors: Errors) -> Shifts:
        posed = self._posed
        misses = Misses(
            readings=posed.readings[posed.order],
            errors=errors.effective,
            spectrum=data.spectrum,
            rest=data.rest + data.responses @ data.values,
            others=data.responses * data.deviations,
            beta_limits=(data.beta, 2 * max(data.beta, self._tuning.beta_limits[1])),
        )
        return posed.shift_model.likeliest(misses, self.shifts)
