"""The XDMF text by which ParaView opens HDF5 files of ours."""

from collections.abc import Iterable, Mapping
from textwrap import indent
from xml.sax.saxutils import escape

# Our version is an attribute, because meshio refuses any element that it does not expect.
_XDMF = """<?xml version="1.0"?>
<Xdmf Version="3.0" format_version="{version}">
  <Domain>
{grid}  </Domain>
</Xdmf>
"""
_SERIES = """    <Grid Name="series" GridType="Collection" CollectionType="Temporal">
{grids}    </Grid>
"""
_GRID = """    <Grid Name="model" GridType="Uniform">
{time}      <Topology TopologyType="{shape}" NumberOfElements="{cells}">
        <DataItem Dimensions="{cells} {corners}" NumberType="Int" Precision="8"
                  Format="HDF">{file}:/mesh/cells</DataItem>
      </Topology>
      <Geometry GeometryType="XYZ">
        <DataItem Dimensions="{points} 3" NumberType="Float" Precision="8"
                  Format="HDF">{file}:/mesh/points</DataItem>
      </Geometry>
{attributes}    </Grid>
"""
_ATTRIBUTE = """      <Attribute Name="{name}" AttributeType="Scalar" Center="Cell">
        <DataItem Dimensions="{cells}" NumberType="Float" Precision="8"
                  Format="HDF">{file}:/{dataset}</DataItem>
      </Attribute>
"""


def xdmf_text(
    file: str, version: int, *, dimension: int, cells: int, points: int, fields: Mapping[str, str]
) -> str:
    """Describe the mesh in an HDF5 file, and its ``fields``: each name with its dataset."""
    return _XDMF.format(version=version, grid=_grid(file, "", dimension, cells, points, fields))


def series_xdmf_text(
    frames: Iterable[tuple[float, str, Mapping[str, str]]],
    version: int,
    *,
    dimension: int,
    cells: int,
    points: int,
) -> str:
    """Describe several files of one mesh, each with its time and its fields."""
    grids = (
        _grid(file, f'      <Time Value="{time:.12g}"/>\n', dimension, cells, points, fields)
        for time, file, fields in frames
    )
    return _XDMF.format(version=version, grid=_SERIES.format(grids=indent("".join(grids), "  ")))


def _grid(
    file: str, time: str, dimension: int, cells: int, points: int, fields: Mapping[str, str]
) -> str:
    return _GRID.format(
        time=time,
        file=escape(file),
        shape="Triangle" if dimension == 2 else "Tetrahedron",
        cells=cells,
        corners=dimension + 1,
        points=points,
        attributes="".join(
            _ATTRIBUTE.format(name=name, cells=cells, file=escape(file), dataset=dataset)
            for name, dataset in fields.items()
        ),
    )
