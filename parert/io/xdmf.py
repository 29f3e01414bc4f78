"""The XDMF text by which ParaView opens an HDF5 file of ours."""

from collections.abc import Mapping

# Our version is an attribute, because meshio refuses any element that it does not expect.
_XDMF = """<?xml version="1.0"?>
<Xdmf Version="3.0" format_version="{version}">
  <Domain>
    <Grid Name="model" GridType="Uniform">
      <Topology TopologyType="{shape}" NumberOfElements="{cells}">
        <DataItem Dimensions="{cells} {corners}" NumberType="Int" Precision="8"
                  Format="HDF">{file}:/mesh/cells</DataItem>
      </Topology>
      <Geometry GeometryType="XYZ">
        <DataItem Dimensions="{points} 3" NumberType="Float" Precision="8"
                  Format="HDF">{file}:/mesh/points</DataItem>
      </Geometry>
{attributes}    </Grid>
  </Domain>
</Xdmf>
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
    return _XDMF.format(
        version=version,
        file=file,
        shape="Triangle" if dimension == 2 else "Tetrahedron",
        cells=cells,
        corners=dimension + 1,
        points=points,
        attributes="".join(
            _ATTRIBUTE.format(name=name, cells=cells, file=file, dataset=dataset)
            for name, dataset in fields.items()
        ),
    )
