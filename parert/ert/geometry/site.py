"""A survey's geometry, made ready for modelling."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from parert.ert.geometry.burial import are_stacked, place_on_surface
from parert.ert.geometry.closed_body import enclose, stand_in_a_ring
from parert.ert.geometry.coordinates import Frame
from parert.ert.geometry.projection import projection_notes, surface_in
from parert.ert.geometry.user_mesh import GivenMesh
from parert.ert.geometry.water import Water, flood
from parert.ert.survey.depths import below_the_surface
from parert.ert.survey.notes import naming
from parert.ert.survey.survey import PAIRS, REMOTE, Survey, half_space_factors, spans
from parert.mesh.shapes import Cuboid, Shape
from parert.mesh.topography import Topography
from parert.options.site import SiteOptions
from parert.parallel.arrays import Flags, Floats, Ints
from parert.parallel.errors import InputError

# Electrodes closer than this part of a spacing are one.
_COINCIDENT = 0.01


@dataclass(frozen=True)
class Site:
    """The distinct electrodes in use, in the model's coordinates, and the surface.

    Attributes:
        frame: The model's coordinates.
        positions: The electrodes, (electrodes, dimension).
        readings: Every reading of the survey, in the numbers of ``positions``.
        excluded: Which readings have an electrode that is left out. All theirs are REMOTE.
        topography: The surface; of a closed body, the level of its top.
        notes: What was assumed or changed on the way, for the user to see.
        shape: The closed body, if it is one. For a user's mesh, the box around that.
        water: The water on the ground, if there is any.
        source: The survey's file, for messages.
        apparent: Each reading's apparent resistivity before quality control, if it has values.
    """

    frame: Frame
    positions: Floats
    readings: Ints
    excluded: Flags
    topography: Topography
    notes: tuple[str, ...]
    shape: Shape | None = None
    water: Water | None = None
    source: str = ""
    apparent: Floats | None = None

    @classmethod
    def of(
        cls, survey: Survey, site_options: SiteOptions | None = None, mesh: GivenMesh | None = None
    ) -> "Site":
        """Work out the geometry from the electrodes that the readings use."""
        with naming(survey.source):
            # Without options nothing is modelled, and no flag could tell of water.
            has_water = not site_options or site_options.water_level is not None
            survey.check_settled(knows_water=has_water or mesh is not None)
            return cls._of(survey, site_options or SiteOptions(), mesh)

    @classmethod
    def _of(cls, survey: Survey, site_options: SiteOptions, mesh: GivenMesh | None) -> "Site":
        if site_options.water_level is None and not (
            site_options.closed or (mesh and mesh.boundary is None)
        ):
            survey = below_the_surface(survey)
        excluded = excluded_readings(survey, site_options)
        survey = replace(survey, readings=np.where(excluded[:, None], REMOTE, survey.readings))
        frame, used, spacing = survey_frame(survey, site_options, mesh)
        local = frame.to_local(survey.electrodes[used])
        buried = None if survey.buried is None else survey.buried[used]
        # On the surface, one place has one height.
        layered = bool(site_options.closed or (buried is not None and buried.any()))
        layered = layered or are_stacked(local, spacing)
        first, labels = _distinct(local if layered else local[:, :-1], _COINCIDENT * spacing)
        # The extra last entry is the one that REMOTE indexes.
        numbers = np.full(len(survey.electrodes) + 1, REMOTE)
        numbers[used] = labels
        asked = site_options.dimension or (frame.dimension if site_options.closed or mesh else None)
        notes = projection_notes(survey, frame, used, spacing, asked)
        if len(first) < len(used):
            notes.append(f"{len(used) - len(first)} electrodes coincide with others: merged")
        local = local[first]
        site = cls(
            frame=frame,
            positions=local,
            readings=numbers[survey.readings],
            excluded=excluded,
            topography=Topography(local[:1]),
            notes=tuple(notes),
            source=survey.source,
        )
        if site_options.closed:
            site = site._in_closed_body(site_options, mesh, spacing)
        else:
            flags = None if buried is None else buried[first]
            surveyed, more = surface_in(frame, survey, used, spacing)
            site = replace(site, notes=(*site.notes, *more))._in_open_ground(
                surveyed, site_options, mesh, spacing, flags
            )
        if not site.measurable.any():
            raise InputError("no reading has distinct current and potential electrodes")
        if not survey.has_values:
            return site
        factors = site.geometric_factors
        with np.errstate(all="ignore"):
            return replace(site, apparent=factors * survey.resistances_with(factors))

    def _in_closed_body(
        self, site_options: SiteOptions, mesh: GivenMesh | None, spacing: float
    ) -> "Site":
        """Return the site with the body of --closed, and the electrodes moved onto its wall."""
        assert site_options.closed
        shape: Shape
        if site_options.closed.shape != "mesh":
            positions, shape, notes = enclose(
                site_options.closed, self.frame, self.positions, spacing
            )
        elif mesh:
            points = mesh.in_frame(self.frame, self.positions).points
            positions, notes = self.positions, []
            shape = Cuboid(np.array([points.min(axis=0), points.max(axis=0)]))
        else:
            raise InputError("--closed mesh needs --mesh")
        top = Topography(shape.bounds[1:])
        return replace(
            self, positions=positions, topography=top, shape=shape, notes=(*self.notes, *notes)
        )

    def _in_open_ground(
        self,
        surveyed: Floats,
        site_options: SiteOptions,
        mesh: GivenMesh | None,
        spacing: float,
        buried: Flags | None,
    ) -> "Site":
        """Return the site with its surface and any water, and the electrodes placed on them."""
        datum, water = -self.frame.origin[2], None
        if mesh and mesh.boundary is None:
            from parert.mesh.foreign import with_far_boundary

            if site_options.water_level is not None:
                raise InputError(
                    "with a mesh from Gmsh, make the water a region: --fix, --decouple"
                )
            top = with_far_boundary(mesh.in_frame(self.frame, self.positions))[1]
            surveyed, buried = np.c_[top[:, :-1], (top[:, -1] - datum).round(9) + datum], None
        if site_options.water_level is None:
            positions, surface, notes = place_on_surface(
                self.positions, surveyed, datum, spacing, buried
            )
        else:
            level = datum + site_options.water_level
            positions, water, notes = flood(self.positions, surveyed, datum, level, spacing)
            surface = water.surface
        if stand_in_a_ring(positions) and are_stacked(positions, spacing):
            notes.append("The electrodes stand in rings: for a column or a tank, give --closed")
        return replace(
            self, positions=positions, topography=surface, water=water, notes=(*self.notes, *notes)
        )

    @cached_property
    def measurable(self) -> Flags:
        """Whether each reading has a source and a receiver that exist, and no electrode twice."""
        first, second = self.readings[:, PAIRS[0]], self.readings[:, PAIRS[1]]
        a, b, m, n = self.readings.T
        distinct = ~((first == second) & (first != REMOTE)).any(axis=1) & (a != b) & (m != n)
        return distinct & (self.readings != REMOTE).all(axis=1) if self.shape else distinct

    @cached_property
    def depths(self) -> Floats:
        """How far below the surface each electrode lies, in m; 0 for one above it."""
        return np.maximum(self.topography.depth(self.positions), 0)

    @cached_property
    def is_buried(self) -> Flags:
        """Whether each electrode lies below the surface."""
        return self.depths > _COINCIDENT * self.spacings

    def depths_of(self, points: Floats) -> Floats:
        """Return how far below the surface some points lie, in m; 0 in a level cross-section."""
        return np.zeros(len(points)) if self.frame.is_plan else self.topography.depth(points)

    @cached_property
    def geometric_factors(self) -> Floats:
        """The signed half-space factor of each reading."""
        return half_space_factors(self.positions, self.depths, self.readings)

    @cached_property
    def spacings(self) -> Floats:
        """For each electrode, the distance to the nearest that it shares a reading with."""
        readings = self.readings[self.measurable]
        lengths = spans(self.positions, readings)
        nearest = np.full(len(self.positions) + 1, np.inf)
        for ends in PAIRS:
            np.minimum.at(nearest, readings[:, ends].ravel(), lengths.ravel())
        return np.where(np.isfinite(nearest), nearest, self.longest_array)[:-1]

    @cached_property
    def gaps(self) -> Floats:
        """For each electrode, the distance to the nearest, even if they share no reading."""
        gaps: Floats = cKDTree(self.positions).query(self.positions, 2)[0][:, 1]
        return gaps

    @cached_property
    def spacing(self) -> float:
        """The median of ``spacings``, in m."""
        return float(np.median(self.spacings))

    @cached_property
    def longest_array(self) -> float:
        """The greatest distance between two electrodes of one reading."""
        lengths = spans(self.positions, self.readings[self.measurable])
        return float(lengths[np.isfinite(lengths)].max())

    @property
    def extent(self) -> float:
        """The diagonal of the box around the electrodes."""
        return float(np.linalg.norm(np.ptp(self.positions, axis=0)))


def survey_frame(
    survey: Survey, site_options: SiteOptions, mesh: GivenMesh | None = None
) -> tuple[Frame, Ints, float]:
    """Return the model's coordinates, the electrodes in use, and their typical spacing."""
    if survey.labels:
        advice = "; if A, B, M and N are positions, --columns a=ax,b=bx,m=mx,n=nx"
        raise InputError(
            "the survey names its electrodes, but has no positions; give --electrodes"
            + advice * (survey.format == "table")
        )
    used = np.setdiff1d(survey.readings, [REMOTE])
    lengths = spans(survey.electrodes, survey.readings)
    shortest = np.where(lengths > 0, lengths, np.inf).min(axis=1, initial=np.inf)
    if not np.isfinite(shortest).any():
        raise InputError("no reading has two electrodes at different places")
    spacing = float(np.percentile(shortest[np.isfinite(shortest)], 10))
    positions, dimension = survey.electrodes[used], site_options.dimension
    if site_options.closed:
        is_section = site_options.closed.shape == "outline" or (mesh and mesh.dimension == 2)
        if is_section and np.ptp(positions[:, 2]) < _COINCIDENT * spacing:
            return Frame.centred(positions, np.eye(3)[:2]), used, spacing
        if is_section and Frame.around(positions, spacing, strictly=True).dimension == 3:
            raise InputError("a closed section needs its electrodes in one plane, level or upright")
        dimension = 2 if is_section else 3
    elif mesh and mesh.dimension == 3:
        dimension = dimension or 3
    return Frame.around(positions, spacing, dimension), used, spacing


def excluded_readings(survey: Survey, site_options: SiteOptions) -> Flags:
    """Return the readings that have an electrode of --drop-electrodes."""
    dropped = np.array(site_options.drop_electrodes, dtype=int)
    if dropped.max(initial=0) > len(survey.electrodes):
        raise InputError(
            f"--drop-electrodes names {dropped.max()}, but the survey has {len(survey.electrodes)}"
        )
    excluded = np.isin(survey.readings, dropped - 1).any(axis=1)
    if excluded.all():
        raise InputError("--drop-electrodes leaves no reading")
    return excluded


def _distinct(places: Floats, tolerance: float) -> tuple[Ints, Ints]:
    """Return the first of each cluster of places, and the cluster of each."""
    twins = cKDTree(places).query_pairs(tolerance, output_type="ndarray")
    graph = coo_matrix((np.ones(len(twins)), tuple(twins.T)), shape=(len(places),) * 2)
    labels = connected_components(graph, directed=False)[1]
    return np.unique(labels, return_index=True)[1], labels
