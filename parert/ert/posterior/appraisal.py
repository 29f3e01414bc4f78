"""How far a model of the ground can be believed, and how deep."""

from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from parert.ert.geometry.site_summary import SiteSummary
from parert.ert.model.parameters import ModelMap
from parert.ert.model.prior import cell_distances
from parert.ert.posterior.investigation import felt_depths, felt_support
from parert.ert.posterior.local_means import local_means
from parert.inverse.covariance.posterior import Uncertainty
from parert.linalg.petsc import Map
from parert.mesh.distribute import MeshPart
from parert.mesh.locate import nearest_cells
from parert.parallel.arrays import Flags, Floats, Ints

# The data speak where the support is above this.
LEAST_SUPPORT = 0.5
# Where it is looked up under an electrode, in longest arrays.
_PROBED_DEPTHS = np.geomspace(1e-3, 3, 120)
# The resolved size stays within a few times a cell's distance from the electrodes.
_SUPPORT_LIMITS = (0.1, 10.0)
# A noisy support is averaged over this part of a cell's distance from the electrodes.
_AVERAGED = 0.7


@dataclass(frozen=True, kw_only=True)
class Appraisal:
    """What the data say of each cell.

    Attributes:
        cells: The fields of the appraisal by name, for this rank's cells.
        investigated: In open ground, x, y and the depth of investigation at each electrode.
        resolved_parameters: The trace of the resolution matrix.
        seconds: What it took.
    """

    cells: dict[str, Floats]
    investigated: Floats | None
    resolved_parameters: float
    seconds: float = 0.0


def appraise_resistivity(
    part: MeshPart,
    site: SiteSummary,
    found: Uncertainty,
    sums: Floats,
    mapping: ModelMap,
    parameters: Floats,
    edge_doubt: float,
) -> Appraisal:
    """Return what ``appraise_cells`` does, and the size and the deviation of resolved bodies.

    The deviation of a cell also gets ``edge_doubt`` times the scatter of the model around it.
    """
    resolved = appraise_cells(
        part, site, found, sums, mapping.bounds.slope(parameters), mapping.free
    )
    size = resolved_sizes(part, site, resolved)
    slope = mapping.slope(parameters)[:, None]
    with local_means(part, size) as means:
        of_means = found.deviation(lambda fields: means(slope * fields))
        model = mapping.to_model(parameters)[:, None]
        of_edges = edge_doubt * (slope * local_scatter(means, model))[:, 0] if edge_doubt else 0.0
    added = {
        "resolved_size": size,
        "deviation": np.hypot(resolved.cells["deviation"], of_edges),
        "mean_deviation": of_means,
    }
    return replace(resolved, cells=resolved.cells | added)


def resolved_sizes(part: MeshPart, site: SiteSummary, resolved: Appraisal) -> Floats:
    """Return the size of a body that is resolved at each cell, in m."""
    support = np.clip(np.nan_to_num(resolved.cells["support"]), *_SUPPORT_LIMITS)
    return cell_distances(part, site) * support ** (-1 / part.dimension)


def local_scatter(means: Map, models: Floats) -> Floats:
    """Return how far columns of cells differ from each cell around it, in the rms. Collective.

    Where a model changes within a resolved body, the ground may do so far more sharply.
    """
    mean, square = np.hsplit(means(np.c_[models, models**2]), 2)
    return np.sqrt(np.maximum(square - 2 * mean * models + models**2, 0))


def with_felt_depths(
    appraisal: Appraisal, part: MeshPart, site: SiteSummary, readings: Ints, errors: Floats
) -> Appraisal:
    """Return the appraisal with the depths that the readings feel, if they are on the surface.

    It is collective. Among buried electrodes, and in a closed body, only the resolution can tell.
    """
    buried = site.topography.depth(site.positions).max()
    if appraisal.investigated is None or site.has_boreholes or buried > site.spacing / 2:
        return appraisal
    felt = felt_depths(part.grid.world, site, readings, errors)
    centres = part.corners.mean(axis=1)
    support = felt_support(appraisal.cells["support"], site, centres, felt, LEAST_SUPPORT)
    return replace(
        appraisal,
        cells=appraisal.cells | {"support": support},
        investigated=np.c_[appraisal.investigated[:, :2], felt],
    )


def appraise_cells(
    part: MeshPart, site: SiteSummary, found: Uncertainty, sums: Floats, slope: Floats, free: Flags
) -> Appraisal:
    """Return the resolution, the support, the coverage and the deviation. Collective.

    Args:
        part: This rank's cells.
        site: The electrodes and the surface.
        found: The uncertainty of the parameters.
        sums: The sum of |J| in each column, with the rows divided by their errors.
        slope: The derivative of the logarithm of each cell's value by its parameter.
        free: Whether each cell is inverted.
    """
    resolved = appraise_resolution(part, site, found.resolution, free, found.is_sampled)
    cells = resolved.cells | {
        "coverage": sums / (slope * part.volumes),
        "deviation": np.where(free, slope * found.deviation(), 0),
    }
    return replace(resolved, cells=cells)


def appraise_resolution(
    part: MeshPart, site: SiteSummary, resolution: Floats, free: Flags, is_noisy: bool = False
) -> Appraisal:
    """Return what follows from the diagonal of the resolution matrix alone. Collective."""
    resolution = np.where(free, resolution, 0)
    support = np.where(
        free, _support(part, cell_distances(part, site), resolution, is_noisy), np.nan
    )
    investigated = None
    if not site.is_closed:
        depths = _investigated_depths(part, site, support)
        investigated = np.c_[site.frame.to_user(site.positions)[:, :2], depths]
    return Appraisal(
        cells={"resolution": resolution, "support": support},
        investigated=investigated,
        resolved_parameters=part.grid.dot(resolution, np.ones(len(resolution))),
    )


def _support(part: MeshPart, widths: Floats, resolution: Floats, is_noisy: bool) -> Floats:
    """Return how many parameters are resolved in a box as wide as a cell is far from electrodes.

    Unlike the resolution itself, that does not depend on the size of the cells.
    """
    support = resolution * widths**part.dimension / part.volumes
    if is_noisy:
        # Or single cells of well resolved ground would be faded.
        with local_means(part, _AVERAGED * widths) as means:
            support = means(support[:, None])[:, 0]
    return np.maximum(support, 0)


def _investigated_depths(part: MeshPart, site: SiteSummary, support: Floats) -> Floats:
    """Return the depth under each electrode at which the support ends. Collective."""
    below = site.longest_array * _PROBED_DEPTHS
    probes = np.repeat(site.positions[:, None], len(below), axis=1)
    probes[..., -1] -= below
    is_mine, nearest = nearest_cells(part, probes.reshape(-1, part.dimension))
    weak = np.zeros(probes.shape[:2], dtype=bool)
    # Fixed cells, being NaN, count as known.
    weak.flat[is_mine] = support[nearest] < LEAST_SUPPORT
    part.grid.within.Allreduce(MPI.IN_PLACE, weak, MPI.LOR)
    # The step from strong to weak that most probes agree with: single cells scatter.
    votes = np.cumsum(np.where(weak, -1, 1), axis=1)
    return site.topography.depth(site.positions) + below[np.argmax(votes, axis=1)]
