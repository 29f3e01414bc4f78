"""What can be told of a survey without a mesh, as far as the survey allows."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from parert.ert.data.ip_readings import IpReadings, ip_readings
from parert.ert.data.screening import screen_without_mesh
from parert.ert.data.selection import Selection
from parert.ert.geometry.site import Site
from parert.ert.survey.survey import Survey
from parert.options.ip import IpOptions
from parert.options.quality import QualityOptions
from parert.options.site import SiteOptions
from parert.parallel.arrays import Floats
from parert.parallel.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Preview:
    """A survey and its quality control. A picture helps most where those fail, so none is needed.

    Attributes:
        survey: What was read.
        quality: The filters.
        resistances: In ohm for each reading, with the mean for a merged one; NaN if unknown.
        site: The geometry, unless the positions are refused.
        selection: What becomes of each reading, unless the values are refused.
        ip: The IP of each reading, if the survey has values that can be understood.
        problem: Why the survey cannot be inverted as it stands, if it cannot.
    """

    survey: Survey
    quality: QualityOptions
    resistances: Floats
    site: Site | None = None
    selection: Selection | None = None
    ip: IpReadings | None = None
    problem: str = ""

    @classmethod
    def of(cls, survey: Survey, site_options: SiteOptions, quality: QualityOptions) -> "Preview":
        """Go as far towards an inversion as the survey allows."""
        if survey.labels:
            # It has no positions, so there is nothing to show.
            Site.of(survey, site_options)
        found = cls(survey=survey, quality=quality, resistances=np.nan * survey.readings[:, 0])
        try:
            found = replace(found, site=(site := Site.of(survey, site_options)))
            resistances = np.array(survey.resistances_with(site.geometric_factors))
            found = replace(found, resistances=resistances)
            data = screen_without_mesh(survey, site, quality)
        except InputError as error:
            return replace(found, problem=str(error).removeprefix(f"{survey.source}: "))
        resistances[data.selection.used] = data.observed
        with suppress(InputError):
            found = replace(found, ip=ip_readings(survey, IpOptions()))
        return replace(found, selection=data.selection)

    @property
    def apparent(self) -> Floats:
        """The apparent resistivities for a half-space, in ohm m."""
        with np.errstate(all="ignore"):
            return self.resistances * (self.site.geometric_factors if self.site else np.nan)
