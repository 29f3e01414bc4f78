"""Surveys as Python programs get them, and new ones from arrays or from a scheme."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from parert.api.call import AnyPath
from parert.ert.data.preview import Preview
from parert.ert.geometry.site import Site
from parert.ert.survey.from_arrays import survey_of_arrays
from parert.ert.survey.schemes import build_scheme
from parert.ert.survey.survey import Survey as SurveyRecord
from parert.io.text.rows import MOST
from parert.options import kinds
from parert.options.fields import takes
from parert.options.plot import StyleOptions
from parert.options.quality import QualityOptions
from parert.options.simulation import SchemeOptions
from parert.options.site import SiteOptions
from parert.options.verbs import PLOT_SURVEY, SCHEME
from parert.parallel.arrays import Floats
from parert.parallel.errors import InputError, on_root
from parert.parallel.log import Log

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_log = Log(__name__)

_MOST_ELECTRODES = MOST["electrodes"]


@dataclass(frozen=True, repr=False, eq=False)
class Survey(SurveyRecord):
    """Electrodes and readings. ``read_survey``, ``make_survey`` and ``simulate`` return one.

    >>> import parert
    >>> electrodes = [(0, 0), (2, 0), (4, 0), (6, 0)]
    >>> survey = parert.make_survey(electrodes, [(0, 3, 1, 2), (1, 0, 2, 3)], r=[8, 2])
    >>> survey.apparent_resistivities.round(1).tolist()
    [100.5, 75.4]
    >>> survey.filtered(survey.apparent_resistivities > 80)
    <Survey: 4 electrodes, 1 readings>

    Attributes:
        electrodes: x, y and elevation in m, (electrodes, 3).
        readings: The electrodes A, B, M and N from 0, (readings, 4); -1 is a remote one.
        columns: The values of the readings by name, as the file held them.
        topography: Further points of the surface, (points, 3).
        crs: The coordinate system, such as "EPSG:32633", if the positions came as degrees; or None.
    """

    def __repr__(self) -> str:
        return f"<Survey: {len(self.electrodes)} electrodes, {len(self.readings)} readings>"

    @property
    def geometric_factors(self) -> Floats:
        """The signed k of each reading in m, for a half-space with the electrodes where they are.

        A closed body has the k of its file.
        """
        if not self.read_with.get("closed"):
            return Site.of(self).geometric_factors
        if (factors := self.column("k")) is None:
            raise InputError(
                "the geometric factors of a closed body need its mesh: take them from "
                "simulate(survey, 1, closed=...)"
            )
        return factors.copy()

    @property
    def resistances(self) -> Floats:
        """V / I of each reading in ohm: as measured, or else from the apparent resistivity."""
        if self.column("rhoa") is None and (measured := self.measured) is not None:
            return measured.copy()
        return np.array(self.resistances_with(self.geometric_factors))

    @property
    def apparent_resistivities(self) -> Floats:
        """The resistances times the geometric factors, in ohm m."""
        with np.errstate(invalid="ignore"):
            return self.resistances * self.geometric_factors

    def filtered(self, keep: ArrayLike) -> "Survey":
        """Return the survey with the readings for which ``keep`` is true, and all electrodes."""
        mask = np.asarray(keep)
        if mask.dtype != bool or mask.shape != (len(self.readings),):
            raise InputError(
                f"the mask must be true or false for each of {len(self.readings)} readings, not "
                f"{mask.dtype} of shape {mask.shape}"
            )
        if not mask.any():
            raise InputError("the mask keeps no reading")
        return self.with_readings(mask)

    @takes(PLOT_SURVEY)
    def figure(self, **options: Any) -> "Figure":
        """Return the layout, the pseudosections and the quality control as a Matplotlib figure.

        A notebook shows it. It is not collective.

        Args:
            **options: Those of ``parert plot``, which ``help`` lists.
        """
        # Imported late: Matplotlib is large.
        from parert.plot.survey import survey_figure

        site_options = SiteOptions.from_keywords({"closed": self.read_with.get("closed")} | options)
        preview = Preview.of(self, site_options, QualityOptions.from_keywords(options))
        if preview.problem:
            _log.warning("The survey cannot be inverted yet: %s", preview.problem)
        return survey_figure(preview, StyleOptions.from_keywords(options))

    @takes(PLOT_SURVEY)
    def plot(self, path: AnyPath, *, comm: MPI.Intracomm = MPI.COMM_WORLD, **options: Any) -> None:
        """Write that figure, in place of any file of this name. Collective.

        Args:
            path: A name that ends in .png, .pdf or .svg.
            comm: The ranks that make this call.
            **options: Those of ``parert plot``, which ``help`` lists.
        """
        from parert.plot.files import check_picture_name, save_figure

        check_picture_name(Path(path))
        on_root(comm, lambda: save_figure(self.figure(**options), Path(path)))


def public_survey(record: SurveyRecord) -> Survey:
    """Return a survey of the inner layers with the methods that users have."""
    return Survey(**{field.name: getattr(record, field.name) for field in fields(record)})


def make_survey(
    electrodes: ArrayLike,
    readings: ArrayLike,
    *,
    topography: ArrayLike | None = None,
    **columns: ArrayLike,
) -> Survey:
    """Return a survey of arrays, which are checked and copied.

    Args:
        electrodes: Rows of x and elevation, or of x, y and elevation, in m.
        readings: Rows of A, B, M and N, counted from 0; -1 is a remote electrode.
        topography: Further points of the surface, in the same form as the electrodes.
        **columns: An array, or one number for all readings: r (ohm), rhoa (ohm m), k (m), u (V),
            i (A), err and dev (fractions), valid, ip, iperr, and the gates ip1, ip2 and so on.
    """
    return public_survey(survey_of_arrays(electrodes, readings, columns, topography))


@takes(SCHEME)
def make_scheme(
    arrays: str | Sequence[str], electrodes: int | tuple[int, int], **options: Any
) -> Survey:
    """Return a survey without values, for ``simulate`` or for an instrument.

    >>> import parert
    >>> parert.make_scheme("wenner", 5, spacing=2).readings.tolist()
    [[0, 3, 1, 2], [1, 4, 2, 3]]

    Args:
        arrays: One or more of wenner, schlumberger, dipole-dipole, pole-dipole, pole-pole and
            gradient.
        electrodes: How many there are on a line along x, or in each borehole. Two numbers give a
            grid along x and y, with readings on every row and column.
        **options: Those of the command, which ``help`` lists.
    """
    names = [kinds.word(name).strip().lower() for name in kinds.items(arrays)]
    counts = [kinds.count(count) for count in kinds.items(electrodes, "x")]
    if not names or len(counts) not in (1, 2) or np.prod(counts, dtype=float) > _MOST_ELECTRODES:
        raise InputError(
            f"a scheme needs an array, and up to {_MOST_ELECTRODES} electrodes as one number or two"
        )
    return public_survey(build_scheme(names, counts, SchemeOptions(**options)))
