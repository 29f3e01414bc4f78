"""What is assumed of the model before the data: smoothness, regions, bounds and reference."""

import numpy as np

from parert.ert.geometry.site import Site
from parert.ert.geometry.site_summary import SiteSummary
from parert.ert.model.interfaces import Interface, crossed_facets
from parert.ert.model.parameters import ModelMap
from parert.ert.model.tuning import ErtTuning
from parert.inverse.evidence.smoothness import Flexibility
from parert.inverse.problem.regulariser import Regulariser
from parert.mesh.distribute import MeshPart
from parert.mesh.simplices import FAR
from parert.options.inversion import InvertOptions
from parert.options.site import WATER, SiteOptions
from parert.parallel.arrays import Flags, Floats
from parert.parallel.errors import InputError, fail_together
from parert.parallel.log import Log

_log = Log(__name__)


def check_prior(options: InvertOptions, site: Site) -> None:
    """Refuse assumptions that make no sense for a site."""
    if site.frame.is_plan and (options.prior.vertical_weight not in (None, 1) or options.known.dip):
        flag = "--dip" if options.known.dip else "--vertical-weight"
        raise InputError(f"a level cross-section has no vertical; leave out {flag}")


def fixed_values(part: MeshPart, site_options: SiteOptions) -> Floats:
    """Return each cell's fixed log conductivity, or NaN."""
    fixed = np.full(len(part.regions), np.nan)
    for region, resistivity in site_options.fixed.items():
        fixed[part.regions == region] = -np.log(resistivity)
    return fixed


def water_cells(part: MeshPart, site: Site) -> Flags:
    """Flag this rank's cells that are under a water level, and above the ground."""
    is_water: Flags = (part.regions == WATER) & bool(site.water)
    return is_water


def as_parameters(part: MeshPart, resistivity: Floats, mapping: ModelMap, name: str) -> Floats:
    """Return a start or a reference model as parameters within the bounds. Collective."""
    free, inside = mapping.free, mapping.bounds.well_inside(resistivity)
    if moved := part.grid.within.allreduce(int(np.count_nonzero((inside != resistivity) & free))):
        _log.warning(
            "%d cells of the %s model are at or beyond --bounds: moved inside", moved, name
        )
    return mapping.bounds.to_parameters(np.where(free, -np.log(inside), mapping.fixed))


def build_regulariser(
    part: MeshPart,
    site: Site,
    options: InvertOptions,
    interfaces: tuple[Interface, ...],
    tuning: ErtTuning,
    *,
    by_evidence: bool,
) -> Regulariser:
    """Return the smoothness term of the deviation from a reference. Collective.

    ``by_evidence`` says that the data will choose beta. In a volume, the weight then falls with
    the distance from the electrodes.
    """
    is_water = water_cells(part, site)
    in_water = tuning.water_weight * np.eye(part.dimension)
    weights = np.where(is_water[:, None, None], in_water, _layering(site, options, tuning))
    scales = np.ones(len(weights))
    far_scale = 1.0
    if by_evidence and part.dimension == 3:
        # With a constant weight, a body in a volume costs less the smaller it is, and the data
        # are fitted by spots at the electrodes. With this one all sizes cost alike, as in 2D.
        scales = 1 / cell_distances(part, site)
        far_scale = 1 / site.extent
    gaps = None
    if interfaces:
        with fail_together(part.grid.world):
            crossed = crossed_facets(part, interfaces)
        gaps = crossed * (tuning.interface_gap * cell_distances(part, site) / scales)[:, None]
    is_loose = site.shape or options.site.separate
    return Regulariser(
        part,
        part.boundary == FAR,
        weights=weights * scales[:, None, None],
        gaps=gaps,
        mass=far_scale * (tuning.mass_length * site.extent) ** -2 if is_loose else 0.0,
    )


def flexibility(
    part: MeshPart, site: Site, options: InvertOptions, *, is_blocky: bool
) -> Flexibility:
    """Return the ways in which the data may change the smoothness: those that no flag has set.

    ``is_blocky`` says that the steps free the edges by their own reweighting.
    """
    spacing, prior = site.spacing, options.prior
    distances = np.minimum(cell_distances(part, site), max(site.longest_array / 2, spacing))
    return Flexibility(
        remoteness=np.log(distances / spacing),
        may_layer=not (site.shape or options.known.dip) and prior.vertical_weight in (None, 1),
        may_sharpen=not is_blocky,
    )


def cell_distances(part: MeshPart, site: Site | SiteSummary) -> Floats:
    """Return each cell's distance from the electrodes, plus a spacing."""
    return part.distances_from(site.positions) + site.spacing


def vertical_weight(options: InvertOptions, tuning: ErtTuning) -> float:
    """Return the weight of gradients across the layers, as it is given or else by default."""
    return options.prior.vertical_weight or (tuning.dipping_weight if options.known.dip else 1.0)


def _layering(site: Site, options: InvertOptions, tuning: ErtTuning) -> Floats:
    """Return the matrix that weighs gradients across the layers against those along them."""
    across = vertical_weight(options, tuning)
    dimension = site.frame.dimension
    normal = np.eye(dimension)[-1]
    if options.known.dip:
        angle, *azimuth = np.radians(options.known.dip)
        way = site.frame.axes[0, :2] if not azimuth else np.r_[np.sin(azimuth), np.cos(azimuth)]
        normal = site.frame.axes @ np.r_[np.sin(angle) * way, np.cos(angle)]
        normal /= np.linalg.norm(normal)
    return np.eye(dimension) + (across**2 - 1) * np.outer(normal, normal)
