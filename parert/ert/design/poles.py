"""The linear problem of every reading that some electrodes allow.

A reading is a signed sum of four readings between poles. So it is enough to know how those respond
to a few hundred fields, which span all that the electrodes can resolve.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from mpi4py import MPI
from scipy.spatial.distance import cdist

from parert.ert.forward.discretise import discretise
from parert.ert.forward.sensitivity import electrode_pairs, pair_sources
from parert.ert.geometry.meshing import survey_mesh
from parert.ert.geometry.site import Site
from parert.ert.model.ground import AnyGround
from parert.ert.model.prior import build_regulariser
from parert.ert.model.tuning import ErtTuning
from parert.ert.survey.survey import TERM_RECEIVERS, TERM_SIGNS, TERM_SOURCES
from parert.mesh.distribute import MeshPart
from parert.options.design import DesignOptions
from parert.options.inversion import InvertOptions
from parert.parallel.arrays import Floats, Ints
from parert.parallel.random import SIGNS_PER_DRAW

# With this weight of the prior, ln(rho) varies by about a third.
_BETA = 10.0
# By dimension, the cells at the electrodes in spacings. A design needs no accurate readings.
_CELL_SIZES = {2: 0.35, 3: 0.5}
_FIELDS_PER_ELECTRODE, _MOST_FIELDS = 8, 600
_SAMPLED_READINGS = 20_000
# A reading is not used if it is a smaller part than this of its four terms: for dipole-dipole,
# beyond n = 8.
LEAST_REMAINDER = 1 / 170
# The default zone reaches this part of the longest array below the deepest electrode.
_ZONE_DEPTH = 0.18
# Beside a target, that zone still counts so much.
_BESIDE_TARGET = 0.05


@dataclass(frozen=True, kw_only=True)
class PoleTables:
    """What the readings between two poles are, and how they respond to the fields.

    The multiples of the fields have the identity as their prior covariance.

    Attributes:
        resistances: In ohm, (electrodes, electrodes).
        responses: Their change with each field, (electrodes, electrodes, fields).
        importance: What the variance of each field's multiple adds to that of the zone.
        unresolved: The variance there that no field has.
        noise: The relative noise of a reading.
        floor: Its further noise, in ohm.
        nearest: For each electrode, the others by their distance.
    """

    resistances: Floats
    responses: Floats
    importance: Floats
    unresolved: float
    noise: float
    floor: float
    nearest: Ints

    def variances(self, resistances: Floats) -> Floats:
        """Return those of the noise of some readings, in square ohm."""
        return (self.noise * resistances) ** 2 + self.floor**2

    def weighted_rows(self, readings: Ints) -> Floats:
        """Return the responses of some readings, over their noise."""
        terms = list(
            zip(TERM_SIGNS, readings.T[TERM_SOURCES], readings.T[TERM_RECEIVERS], strict=True)
        )
        values, rows = (
            np.add.reduce([sign * table[first, second] for sign, first, second in terms])
            for table in (self.resistances, self.responses)
        )
        weighted: Floats = rows / np.sqrt(self.variances(values))[:, None]
        return weighted

    def deviation(self, readings: Ints) -> float:
        """Return the rms over the zone of the deviation of ln(rho) after some readings."""
        rows = self.weighted_rows(readings)
        covariance = np.linalg.inv(np.eye(rows.shape[1]) + rows.T @ rows)
        return float(np.sqrt(self.unresolved + self.importance @ covariance.diagonal()))


def pole_tables(site: Site, ground: AnyGround, options: DesignOptions) -> PoleTables:
    """Return the tables of a site whose readings are all the pairs of its poles. On one rank."""
    count = len(site.positions)
    first, second = site.readings[:, 0], site.readings[:, 2]
    mesh = survey_mesh(site, _CELL_SIZES[site.frame.dimension] * site.spacing)
    whole = ground.sampled(mesh.centroids(), site)
    nearest = np.argsort(cdist(site.positions, site.positions).round(6), kind="stable")[:, 1:]
    floor = options.voltage_floor / options.current
    with discretise(MPI.COMM_SELF, site, mesh, 1) as discrete:
        part = discrete.part
        model = -np.log(part.scatter(whole))
        resistances = np.zeros((count, count))
        resistances[first, second] = resistances[second, first] = discrete.forward.predict(model)
        jacobian = discrete.forward.jacobian(model).stored().block
        prior = build_regulariser(part, site, InvertOptions(), (), ErtTuning(), by_evidence=True)
        mixtures = _mixtures(resistances, nearest, options.noise, floor)
        sources = jacobian.T @ mixtures[first, second]
        fields = prior.solve(sources)
        # Orthonormal in the prior, without the directions that rounding has made.
        values, vectors = scipy.linalg.eigh(sources.T @ fields)
        is_kept = values > 1e-13 * values[-1]
        fields = fields @ (vectors[:, is_kept] / np.sqrt(_BETA * values[is_kept]))
        weights = _zone_weights(part, site, options.target)
        importance, vectors = scipy.linalg.eigh(fields.T * weights @ fields)
        variance = np.mean(weights @ prior.sample(8 * SIGNS_PER_DRAW) ** 2) / _BETA
        prior.close()
    responses = np.zeros((count, count, len(importance)))
    responses[first, second] = responses[second, first] = jacobian @ (fields @ vectors)
    return PoleTables(
        resistances=resistances,
        responses=responses,
        importance=np.maximum(importance, 0),
        unresolved=max(float(variance - importance.sum()), 0),
        noise=options.noise,
        floor=floor,
        nearest=nearest,
    )


def partners(nearest: Ints, electrodes: Ints, random: np.random.Generator) -> Ints:
    """Return another electrode for each of some. Every order of distance is as likely."""
    ranks = (nearest.shape[1] + 1.0) ** random.random(len(electrodes))
    return nearest[electrodes, ranks.astype(int) - 1]


def _mixtures(resistances: Floats, nearest: Ints, noise: float, floor: float) -> Floats:
    """Return random sums of usable readings over their noise, as multiples of the poles' readings.

    Their sensitivities span those of all such readings (Halko, Martinsson and Tropp 2011).
    """
    count, random = len(resistances), np.random.default_rng(0)
    a = random.integers(count, size=_SAMPLED_READINGS)
    m = partners(nearest, a, random)
    readings = np.c_[a, partners(nearest, a, random), m, partners(nearest, m, random)]
    terms = resistances[readings[:, TERM_SOURCES], readings[:, TERM_RECEIVERS]]
    values = terms @ TERM_SIGNS
    is_usable = terms.all(axis=1) & (np.abs(values) > LEAST_REMAINDER * terms.sum(axis=1))
    (starts, receivers), combination = electrode_pairs(readings[is_usable], count)
    weights = random.standard_normal(
        (is_usable.sum(), min(_FIELDS_PER_ELECTRODE * count, _MOST_FIELDS))
    )
    weights /= np.hypot(noise * values[is_usable], floor)[:, None]
    mixtures = np.zeros((count, count, weights.shape[1]))
    sources = pair_sources(starts)
    mixtures[sources, receivers] = mixtures[receivers, sources] = combination.T @ weights
    return mixtures


def _zone_weights(part: MeshPart, site: Site, target: tuple[float, ...] | None) -> Floats:
    """Return each cell's part of the mean over the zone."""
    centres = part.corners.mean(axis=1)
    depths, plan = site.depths_of(centres), site.positions[:, :-1]
    bottom = site.depths.max() + _ZONE_DEPTH * site.longest_array * (not site.is_buried.all())
    margin = site.spacing / 2
    is_under = (centres[:, :-1] > plan.min(axis=0) - margin) & (
        centres[:, :-1] < plan.max(axis=0) + margin
    )
    weights = part.volumes * (is_under.all(axis=1) & (depths < bottom))
    weights /= weights.sum()
    if target and (within := part.volumes * is_in_target(site, centres, target)).any():
        weights = _BESIDE_TARGET * weights + (1 - _BESIDE_TARGET) * within / within.sum()
    return weights


def is_in_target(site: Site, points: Floats, target: tuple[float, ...]) -> np.ndarray:
    """Tell which points of a site's model lie in the ranges of --target."""
    ends = np.reshape(target, (-1, 2))
    places = np.c_[site.frame.to_user(points)[:, : len(ends) - 1], site.depths_of(points)]
    return np.asarray(((places >= ends[:, 0]) & (places <= ends[:, 1])).all(axis=1))
