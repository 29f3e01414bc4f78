"""What a picture has to know of a site and of its data. A result stores both."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from parert.ert.frame import Frame
from parert.ert.site import Site
from parert.inverse.misfit import Misfit
from parert.mesh.topography import Topography
from parert.parallel.arrays import Floats, Ints


@dataclass(frozen=True)
class Scene:
    """The electrodes and the surface, in the model's coordinates.

    Attributes:
        frame: Those coordinates.
        positions: The distinct electrodes in use.
        topography: The surface; of a closed body, the level of its top.
        spacing: The typical distance between electrodes.
        longest_array: The greatest within one reading.
        body: The box around a closed body, (2, axes).
    """

    frame: Frame
    positions: Floats
    topography: Topography
    spacing: float
    longest_array: float
    body: Floats | None = None

    @classmethod
    def of(cls, site: Site) -> "Scene":
        """Take it from a site."""
        lengths = float(np.median(site.spacings)), site.longest_array
        body = site.shape.bounds if site.shape else None
        return cls(site.frame, site.positions, site.topography, *lengths, body)

    @property
    def is_closed(self) -> bool:
        """Whether it is a closed body."""
        return self.body is not None

    @property
    def has_boreholes(self) -> bool:
        """Whether many electrodes lie steeply above one another."""
        in_plan, in_space = (
            cKDTree(places).query(places, 2)[0][:, 1]
            for places in (self.positions[:, :-1], self.positions)
        )
        return bool(np.mean(in_plan < in_space / 2) > 0.1)


@dataclass(frozen=True)
class Fit:
    """The readings that were used, and what the model gives for them.

    Attributes:
        electrodes: All of the survey's, in the user's coordinates.
        rows: The place of each reading in the survey, from 0.
        readings: Its electrodes, from 0, or REMOTE.
        observed: Its resistance.
        predicted: The model's.
        errors: As fractions.
        geometric_factors: What turns resistances into apparent resistivities.
    """

    electrodes: Floats
    rows: Ints
    readings: Ints
    observed: Floats
    predicted: Floats
    errors: Floats
    geometric_factors: Floats

    @property
    def residuals(self) -> Floats:
        """The misfit of each reading, in units of its error."""
        return Misfit(self.observed, self.errors, logarithmic=True).residual(self.predicted)
