"""Time-lapse surveys, as ratios to an earlier one."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from parert.ert.data.fit import Fit
from parert.ert.data.reciprocals import grouped
from parert.ert.geometry.user_mesh import GivenMesh
from parert.ert.model.ground import SampledGround
from parert.ert.survey.survey import REMOTE, SAME_PLACE, Survey
from parert.parallel.arrays import Floats
from parert.parallel.errors import InputError

# The fields in which a later survey's resistivity inherits the baseline's uncertainty.
DEVIATIONS = "deviation", "mean_deviation"


@dataclass(frozen=True, kw_only=True)
class Baseline:
    """The model of the first survey, its mesh, how it fitted, and any of its DEVIATIONS."""

    ground: SampledGround
    mesh: GivenMesh
    fit: Fit
    deviations: dict[str, Floats]

    def corrections(self, survey: Survey, spacing: float) -> Floats:
        """Return predicted over observed of the baseline for each reading; NaN if it has none.

        A reading times this is the baseline model's response times the ratio of the two
        measurements, so the errors that both share cancel.
        """
        return self._matched(self.fit.predicted / self.fit.observed, survey, spacing)

    def predictions(self, survey: Survey, spacing: float) -> Floats:
        """Return the size of the baseline's prediction for each reading; NaN if it has none."""
        return self._matched(self.fit.predicted * np.sign(self.fit.observed), survey, spacing)

    def _matched(self, values: Floats, survey: Survey, spacing: float) -> Floats:
        """Return the geometric mean of the positive values with each reading's electrodes."""
        fit, tree = self.fit, cKDTree(self.fit.electrodes)
        # Of electrodes at one place, one stands for all. An unknown one gets a number of its own.
        ours, theirs = (
            np.r_[tree.query(places, distance_upper_bound=SAME_PLACE * spacing)[1], REMOTE]
            for places in (survey.electrodes, fit.electrodes)
        )
        group = grouped(np.vstack([theirs[fit.readings], ours[survey.readings]]))[1]
        earlier, later = np.split(group, [len(fit.readings)])
        sound = values > 0
        sums, counts = (
            np.bincount(earlier[sound], weights, group.max() + 1)
            for weights in (np.log(values[sound]), None)
        )
        if not counts[later].any():
            raise InputError(
                "the survey shares no reading with the baseline; both need their electrodes at "
                "the same positions"
            )
        return np.where(counts > 0, np.exp(sums / np.maximum(counts, 1)), np.nan)[later]
