"""A checkerboard's inversion, sampled where its figure shows it."""

from dataclasses import dataclass

from mpi4py import MPI

from parert.parallel.arrays import Floats
from parert.plot.raster import Extent, rasterise
from parert.plot.slices import cut
from parert.studies.paper.checkerboard import Checkerboard


@dataclass(frozen=True)
class Recovered:
    """A section, or a slice through the anomalies."""

    board: Checkerboard
    beta: float
    extent: Extent
    image: Floats

    @classmethod
    def of(
        cls, comm: MPI.Intracomm, board: Checkerboard, beta: float, corners: Floats, values: Floats
    ) -> "Recovered":
        """Sample the ranks' cells, whose last coordinate is the elevation. Collective."""
        top, bottom = board.anomaly_depths
        if board.dimension == 2:
            # Long lines are shown in part, or their squares would be narrower than a pixel.
            half = min(55.0, 9 * top)
            extent, polygons = (-half, half, -1.6 * bottom, 0.0), corners[..., [0, -1]]
        else:
            crossed, polygons = cut(corners, corners[..., 2] + (top + bottom) / 2)
            extent, polygons, values = (
                (-55.0, 55.0, -55.0, 55.0),
                polygons[..., :2],
                values[crossed],
            )
        return cls(board, beta, extent, rasterise(comm, polygons, values, extent, (600, 600)))
