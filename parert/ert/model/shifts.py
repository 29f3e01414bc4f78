"""Electrodes that are not where the mesh has them: surveyed anew, or found out by the evidence."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse
from scipy.spatial import cKDTree

from parert.ert.forward.dragged import DraggedMesh
from parert.ert.forward.shifted import ShiftedElectrodes
from parert.ert.geometry.site import Site
from parert.ert.model.layers import fit_layers
from parert.ert.model.tuning import ErtTuning
from parert.ert.survey.notes import listed
from parert.ert.survey.survey import REMOTE, SAME_PLACE, Survey
from parert.inverse.evidence.sparse import SparsePrior, sparse_fit
from parert.inverse.evidence.spectrum import Spectrum
from parert.options.inversion import InvertOptions
from parert.parallel.arrays import Floats, Ints

# An electrode that was surveyed anew is the baseline's nearest within this part of a spacing.
_FARTHEST = 0.45
# The search is linearised again until no shift changes by the second number, in spacings.
_LINEARISATIONS, _SETTLED = 8, 0.003
_BETAS_PER_DECADE = 2.5


@dataclass(frozen=True, kw_only=True)
class Shifts:
    """How far the site's electrodes stand from their vertices, (electrodes, axes) in m.

    Attributes:
        surveyed: By the survey's own positions.
        found: What the evidence adds to that.
        effects: The logarithm of the factor by which both change each reading, in the order of the
            steps.
        rounds: How often the steps have started again because of those.
    """

    surveyed: Floats
    found: Floats
    effects: Floats | float = 0.0
    rounds: int = 0

    @classmethod
    def of(cls, survey: Survey, site: Site) -> "Shifts":
        """Return those that a survey brings."""
        surveyed = np.zeros(site.positions.shape)
        if survey.shifts is not None:
            is_used = site.readings != REMOTE
            surveyed[site.readings[is_used]] = (
                survey.shifts[survey.readings[is_used]] @ site.frame.axes.T
            )
        return cls(surveyed=surveyed, found=np.zeros(surveyed.shape))

    @property
    def whole(self) -> Floats:
        """The sum of both."""
        return self.surveyed + self.found


def on_baseline_electrodes(
    survey: Survey, baseline: Floats, options: InvertOptions, tuning: ErtTuning
) -> Survey:
    """Return a survey with the electrodes that were surveyed anew at the baseline's places."""
    places = np.unique(baseline, axis=0)
    if options.site.closed or not tuning.follows_electrodes or survey.labels or len(places) < 2:
        return survey
    tree = cKDTree(places)
    gaps, nearest = tree.query(survey.electrodes)
    spacings = tree.query(places, 2)[0][nearest, 1]
    least_gaps = np.full(len(places), np.inf)
    np.minimum.at(least_gaps, nearest, gaps)
    has_moved = (gaps > SAME_PLACE * spacings) & (gaps < _FARTHEST * spacings)
    has_moved &= gaps == least_gaps[nearest]
    if not has_moved.any():
        return survey
    shifts = has_moved[:, None] * (survey.electrodes - places[nearest])
    note = (
        f"Electrode(s) {listed(np.flatnonzero(has_moved) + 1)} stand up to "
        f"{gaps[has_moved].max():.2g} m from the baseline's. They are taken to have moved"
    )
    moved = survey.moved_to(np.where(has_moved[:, None], places[nearest], survey.electrodes))
    return replace(moved, shifts=shifts).noting(note)


def may_seek_shifts(site: Site, options: InvertOptions, tuning: ErtTuning) -> bool:
    """Tell whether there are electrodes on open ground that the evidence may move."""
    is_open = not (site.shape or site.water or site.is_buried.all())
    return is_open and tuning.follows_electrodes and not options.prior.fixed_electrodes


@dataclass(frozen=True, kw_only=True)
class Misses:
    """A linear problem in which shifts are sought. Its data are divided by their errors.

    Attributes:
        errors: Those errors, as fractions. The first data are the readings, and any others do not
            depend on the electrodes.
        spectrum: G.
        rest: What the cells and any further unknowns have to explain, with the present shifts.
        others: The responses of those unknowns, times their prior deviations.
        beta_limits: The limits on the weight of the cells' prior.
    """

    errors: Floats
    spectrum: Spectrum
    rest: Floats
    others: Floats
    beta_limits: tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class ShiftModel:
    """The effect of shifts on the readings of a site, and the search for them.

    Attributes:
        site: The electrodes' vertices.
        readings: Some that were measured, from which the layers of the ground are found.
        apparent: Their apparent resistivities.
        is_ratio: Whether the data are ratios to a baseline's, which show far smaller shifts.
        tuning: The constants of the method.
    """

    site: Site
    readings: Ints
    apparent: Floats
    is_ratio: bool
    tuning: ErtTuning

    def with_effects(self, shifts: Shifts, ground: DraggedMesh) -> Shifts:
        """Return the shifts with what they do to the readings of some ground. Collective."""
        if not shifts.whole.any():
            return replace(shifts, effects=0.0)
        effects = ground.logarithms(shifts.whole)
        if effects is None:
            effects = self._on_layers.logarithms(ground.readings, shifts.whole)
        return replace(shifts, effects=effects)

    def likeliest(self, misses: Misses, present: Shifts, ground: DraggedMesh) -> Shifts:
        """Return the shifts along the surface that the data need. Collective.

        Args:
            misses: The data, which are corrected for the present shifts.
            present: Those shifts.
            ground: The model on which the effects of shifts are computed.
        """
        count, longest = len(ground.readings), self.tuning.longest_shift
        prior = self._prior(misses.beta_limits, is_tried=present.rounds > 0)
        known = np.flatnonzero(self._lengths(present))
        # Their effects were computed on an earlier model.
        shifts = self.with_effects(present, ground) if len(known) else present
        for _ in range(_LINEARISATIONS):
            slopes = self._slopes(ground.readings, shifts, misses.errors)
            data = misses.rest + slopes @ self._lengths(shifts)
            data[:count] -= (shifts.effects - present.effects) / misses.errors[:count]
            values = sparse_fit(misses.spectrum, data, misses.others, slopes, prior, known)
            lengths = np.clip(values.reshape(self._ways.shape[:2]), -longest, longest)
            better = replace(present, found=np.einsum("ew,ewa->ea", lengths, self._ways))
            if self._largest_change(better, shifts) < _SETTLED:
                break
            shifts = self.with_effects(better, ground)
        return shifts

    def differ(self, first: Shifts, second: Shifts, errors: Floats) -> bool:
        """Tell whether the model would be worth finding again, given the readings' errors."""
        has_moved = self._largest_change(first, second) > self.tuning.slight_shift
        return has_moved or bool(np.any(np.abs(first.effects - second.effects) > errors))

    def may_be_imitated(self, shifts: Shifts) -> bool:
        """Tell whether the ground at the electrodes could explain all the found shifts as well."""
        largest = np.max(np.linalg.norm(shifts.found, axis=1) / self.site.gaps)
        return not self.is_ratio and bool(largest < self.tuning.imitated_shift)

    def _largest_change(self, first: Shifts, second: Shifts) -> float:
        return float(np.max(np.linalg.norm(first.found - second.found, axis=1) / self.site.gaps))

    def _slopes(self, readings: Ints, shifts: Shifts, errors: Floats) -> scipy.sparse.csc_matrix:
        """Return about the derivatives of the data by the lengths. They only steer the search."""
        # Most surveys have no shifts, and are spared the fit of the layers.
        model = self._on_layers if shifts.whole.any() else ShiftedElectrodes(self.site)
        slopes = model.slopes(readings, shifts.whole, self._ways)
        slopes.resize(len(errors), slopes.shape[1])
        return (scipy.sparse.diags(1 / errors) @ slopes).tocsc()

    def _lengths(self, shifts: Shifts) -> Floats:
        """Return how far the found shifts go along each electrode's ways, in spacings."""
        lengths: Floats = np.einsum("eaw,ea->ew", self._inverse_ways, shifts.found)
        return lengths.ravel()

    def _prior(self, beta_limits: tuple[float, float], is_tried: bool) -> SparsePrior:
        tuning = self.tuning
        count = 1 + math.ceil(_BETAS_PER_DECADE * np.log10(beta_limits[1] / beta_limits[0]))
        return SparsePrior(
            deviation=tuning.shift_deviation,
            least=tuning.least_shifts[self.is_ratio],
            price=tuning.shift_prices[is_tried],
            keeping_price=tuning.kept_shift_price,
            least_gain=0.0 if is_tried else tuning.least_shift_gain,
            betas=np.geomspace(*beta_limits, count),
        )

    @cached_property
    def _ways(self) -> Floats:
        """For each electrode, one spacing along the surface in each horizontal direction."""
        site = self.site
        steps = site.gaps[:, None, None] * np.eye(site.frame.dimension)[:-1]
        for way in steps.swapaxes(0, 1):
            ahead, behind = (
                site.topography.depth(site.positions + part * way) for part in (0.25, -0.25)
            )
            way[:, -1] = 2 * (ahead - behind)
        steps[site.is_buried] = 0
        return steps

    @cached_property
    def _inverse_ways(self) -> Floats:
        return np.linalg.pinv(self._ways)

    @cached_property
    def _on_layers(self) -> ShiftedElectrodes:
        layers = fit_layers(self.site, self.readings, self.apparent, self.tuning)
        return ShiftedElectrodes(self.site, (layers.boundaries, layers.resistivities))
