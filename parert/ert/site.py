"""A survey's geometry, made ready for modelling."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from parert.ert.frame import Frame
from parert.ert.surface import are_stacked, place_on_surface
from parert.ert.survey import REMOTE, Survey, distances, half_space_factors
from parert.mesh.topography import Topography
from parert.parallel.arrays import Flags, Floats, Ints
from parert.parallel.errors import InputError

# Electrodes closer than this part of a spacing are one.
_COINCIDENT = 0.01
_PAIRS = np.array(list(combinations(range(4), 2))).T


@dataclass(frozen=True)
class Site:
    """The distinct electrodes in use, in the model's coordinates, and the surface.

    Attributes:
        frame: The model's coordinates.
        positions: The electrodes, (electrodes, dimension).
        readings: Every reading of the survey, in the numbers of ``positions``.
        topography: The surface.
        notes: What was assumed or changed on the way, for the user to see.
    """

    frame: Frame
    positions: Floats
    readings: Ints
    topography: Topography
    notes: tuple[str, ...]

    @classmethod
    def of(cls, survey: Survey) -> "Site":
        """Work out the geometry from the electrodes that the readings use."""
        frame, used, spacing = survey_frame(survey)
        local = frame.to_local(survey.electrodes[used])
        # On the surface, one place has one height.
        places = local if are_stacked(local, spacing) else local[:, :-1]
        twins = cKDTree(places).query_pairs(_COINCIDENT * spacing, output_type="ndarray")
        graph = coo_matrix((np.ones(len(twins)), tuple(twins.T)), shape=(len(used),) * 2)
        labels = connected_components(graph, directed=False)[1]
        local = local[np.unique(labels, return_index=True)[1]]
        # The extra last entry is the one that REMOTE indexes.
        numbers = np.full(len(survey.electrodes) + 1, REMOTE)
        numbers[used] = labels
        positions, topography, notes = place_on_surface(
            local, frame.to_local(survey.topography), -frame.origin[2], spacing
        )
        if len(local) < len(used):
            notes.append(f"{len(used) - len(local)} electrodes coincide with others: merged")
        if frame.dimension == 2:
            flat = frame.to_user(frame.to_local(survey.electrodes[used]))
            moved = np.linalg.norm(flat - survey.electrodes[used], axis=1).max()
            if moved > _COINCIDENT * spacing:
                notes.append(f"Electrodes lie up to {moved:.2g} m off the line: projected onto it")
        site = cls(frame, positions, numbers[survey.readings], topography, tuple(notes))
        if not site.measurable.any():
            raise InputError("no reading has distinct current and potential electrodes")
        return site

    @cached_property
    def measurable(self) -> Flags:
        """Whether each reading has a source, a receiver, and no electrode twice."""
        first, second = self.readings[:, _PAIRS[0]], self.readings[:, _PAIRS[1]]
        a, b, m, n = self.readings.T
        return ~((first == second) & (first != REMOTE)).any(axis=1) & (a != b) & (m != n)

    @cached_property
    def geometric_factors(self) -> Floats:
        """The signed half-space factor of each reading."""
        depths = np.maximum(self.topography.depth(self.positions), 0)
        return half_space_factors(self.positions, depths, self.readings)

    @cached_property
    def spacings(self) -> Floats:
        """For each electrode, the distance to the nearest that it shares a reading with."""
        readings = self.readings[self.measurable]
        lengths = _spans(self.positions, readings)
        nearest = np.full(len(self.positions) + 1, np.inf)
        for ends in _PAIRS:
            np.minimum.at(nearest, readings[:, ends].ravel(), lengths.ravel())
        return np.where(np.isfinite(nearest), nearest, self.longest_array)[:-1]

    @cached_property
    def longest_array(self) -> float:
        """The greatest distance between two electrodes of one reading."""
        lengths = _spans(self.positions, self.readings[self.measurable])
        return float(lengths[np.isfinite(lengths)].max())

    @property
    def extent(self) -> float:
        """The diagonal of the box around the electrodes."""
        return float(np.linalg.norm(np.ptp(self.positions, axis=0)))


def survey_frame(survey: Survey) -> tuple[Frame, Ints, float]:
    """Return the model's coordinates, the electrodes in use, and their typical spacing."""
    used = np.setdiff1d(survey.readings, [REMOTE])
    lengths = _spans(survey.electrodes, survey.readings)
    shortest = np.where(lengths > 0, lengths, np.inf).min(axis=1, initial=np.inf)
    if not np.isfinite(shortest).any():
        raise InputError("no reading has two electrodes at different places")
    spacing = float(np.percentile(shortest[np.isfinite(shortest)], 10))
    return Frame.around(survey.electrodes[used], spacing), used, spacing


def _spans(positions: Floats, readings: Ints) -> Floats:
    return distances(positions, readings[:, _PAIRS[0]], readings[:, _PAIRS[1]])
