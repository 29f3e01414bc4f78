"""All that decides the posterior of a resistivity model, as arrays that a result stores.

The record holds the prior's weights themselves, and not the flags and files that they came from.
So a stored posterior does not change with the program, or when those files are gone.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from parert.ert.model.layers import Layering
from parert.ert.model.logs import LoggedCells
from parert.ert.model.parameters import MappedForward
from parert.inverse.engine.rule import Weighting
from parert.inverse.problem.regulariser import Regulariser

# The arrays that have a row for each cell.
BY_CELL = "weights", "free", "gaps"


@dataclass(frozen=True, kw_only=True)
class PosteriorRecord:
    """The arrays by name. docs/results.md describes them.

    Attributes:
        by_cell: Those with a row for each of this rank's cells.
        whole: Those that are the same on every rank.
    """

    by_cell: dict[str, NDArray[Any]]
    whole: dict[str, NDArray[Any]]

    @classmethod
    def of(
        cls,
        forward: MappedForward,
        regulariser: Regulariser,
        weighting: Weighting,
        *,
        separate: list[int],
        layering: Layering | None,
        logged: LoggedCells | None,
    ) -> "PosteriorRecord":
        """Return the record of an inversion that has ended.

        Args:
            forward: The readings, as a function of its parameters.
            regulariser: Its prior, with the weights of the final model.
            weighting: The errors of the readings and of the logs, and beta.
            separate: The regions that are not smoothed together with others.
            layering: The layers of its reference, if it has any.
            logged: The cells that logs pass through, if any do.
        """
        bounds = forward.mapping.bounds
        by_cell: dict[str, NDArray[Any]] = {
            "weights": regulariser.weights.astype(np.float32),
            "free": forward.mapping.free,
        }
        if regulariser.gaps is not None:
            by_cell["gaps"] = regulariser.gaps.astype(np.float32)
        whole = {
            "beta": np.array([weighting.beta]),
            "mass": np.array([regulariser.mass_weight]),
            "bounds": np.array([bounds.low, bounds.high]),
            "separate": np.array(separate, dtype=int),
            "readings": forward.resistances.readings,
            "logged_cells": logged.cells if logged else np.zeros(0, dtype=int),
            "errors": weighting.misfit.errors,
            "layer_deviations": weighting.deviations,
        }
        if layering:
            whole |= {"layer_depths": layering.layers.boundaries, "layer_changes": layering.changes}
        return cls(by_cell=by_cell, whole=whole)
