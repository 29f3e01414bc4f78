"""Regular grids as GeoTIFF and in Surfer's format, and their coordinate system."""

from types import ModuleType

import numpy as np

from parert.export.cuts import Grid
from parert.parallel.arrays import Floats
from parert.parallel.errors import InputError

KINDS = "tif", "tiff", "grd"
_SURFERS_BLANK = 1.70141e38


def rasterio_for(purpose: str) -> ModuleType:
    """Return rasterio, which is large and therefore optional."""
    try:
        import rasterio
    except ImportError as error:
        raise InputError(
            f"{purpose} needs rasterio; install it with: pip install rasterio"
        ) from error
    module: ModuleType = rasterio
    return module


def well_known_text(crs: str) -> str:
    """Return the description of a coordinate system, which must be in metres."""
    rasterio = rasterio_for("a coordinate system")
    try:
        with rasterio.Env():
            system = rasterio.crs.CRS.from_string(crs)
    except ValueError as error:
        raise InputError(f"--crs: {crs!r} is no coordinate system such as EPSG:32633") from error
    if not (system.is_projected and system.linear_units_factor[1] == 1):
        raise InputError(f"--crs: {crs} is not in metres, as the model's x and y are")
    return str(system.to_wkt())


def shift_between(first: str, second: str, x: float, y: float) -> float:
    """Return how far the coordinates of a place in one system are from those in another, in m."""
    with rasterio_for("a coordinate system").Env():
        from rasterio._err import CPLE_BaseError
        from rasterio.warp import transform

        try:
            (other_x,), (other_y,) = transform(first, second, [x], [y])
        except CPLE_BaseError:
            # The second system does not reach the place.
            return np.inf
    return float(np.hypot(other_x - x, other_y - y))


def in_degrees(system: str, points: Floats) -> Floats:
    """Return the longitude and the latitude on WGS 84 of rows of x and y."""
    with rasterio_for("a coordinate system").Env():
        from rasterio.warp import transform

        return np.transpose(transform(system, "EPSG:4326", *points.T))


def raster(kind: str, grid: Grid, values: Floats, name: str, system: str | None) -> bytes:
    """Return the content of a file with a suffix of either format."""
    if min(values.shape) < 2:
        raise InputError(f"--spacing {grid.step:g} leaves a single row or column of the grid")
    return surfer_grid(grid, values) if kind == "grd" else geotiff(grid, values, name, system)


def geotiff(grid: Grid, values: Floats, name: str, system: str | None) -> bytes:
    """Return a file of one band, each of whose pixels has a node in its middle."""
    rasterio, step = rasterio_for("a GeoTIFF"), grid.step
    corner = rasterio.Affine(step, 0, grid.across[0] - step / 2, 0, -step, grid.up[-1] + step / 2)
    shape = {"height": len(grid.up), "width": len(grid.across), "count": 1, "dtype": "float32"}
    with rasterio.MemoryFile() as memory:
        with memory.open(
            driver="GTiff", **shape, crs=system, transform=corner, nodata=np.nan, compress="deflate"
        ) as file:
            file.write(values[::-1].astype(np.float32), 1)
            file.set_band_description(1, name)
        return bytes(memory.read())


def surfer_grid(grid: Grid, values: Floats) -> bytes:
    """Return the text form of Surfer 6, which all later versions read."""
    known = values[np.isfinite(values)]
    ranges = grid.across[[0, -1]], grid.up[[0, -1]], (known.min(), known.max())
    lines = [
        "DSAA",
        f"{len(grid.across)} {len(grid.up)}",
        *(f"{a:.12g} {b:.12g}" for a, b in ranges),
    ]
    for row in np.nan_to_num(values, nan=_SURFERS_BLANK):
        lines += [
            " ".join(f"{one:.7g}" for one in row[at : at + 10]) for at in range(0, len(row), 10)
        ]
    return "\n".join([*lines, ""]).encode()
