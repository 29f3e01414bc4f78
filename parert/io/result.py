"""result.h5, and the XDMF file that opens it in ParaView."""

from pathlib import Path

import numpy as np
from mpi4py import MPI

from parert.ert.inversion import Inversion
from parert.io.atomic import write_text
from parert.io.hdf import reading, write_hdf
from parert.io.mesh_file import mesh_datasets
from parert.parallel.arrays import Floats
from parert.parallel.errors import on_root

FORMAT_VERSION = 1
RESULT, XDMF = "result.h5", "model.xdmf"

_XDMF = """<?xml version="1.0"?>
<Xdmf Version="3.0">
  <Domain>
    <Information Name="format_version" Value="{version}"/>
    <Grid Name="model" GridType="Uniform">
      <Topology TopologyType="{shape}" NumberOfElements="{cells}">
        <DataItem Dimensions="{cells} {corners}" NumberType="Int" Precision="8"
                  Format="HDF">{file}:/mesh/cells</DataItem>
      </Topology>
      <Geometry GeometryType="XYZ">
        <DataItem Dimensions="{points} 3" NumberType="Float" Precision="8"
                  Format="HDF">{file}:/mesh/points</DataItem>
      </Geometry>
      <Attribute Name="resistivity" AttributeType="Scalar" Center="Cell">
        <DataItem Dimensions="{cells}" NumberType="Float" Precision="8"
                  Format="HDF">{file}:/model/resistivity</DataItem>
      </Attribute>
    </Grid>
  </Domain>
</Xdmf>
"""


def write_result(comm: MPI.Intracomm, folder: Path, inversion: Inversion) -> None:
    """Write the mesh, the model and the data, in the user's coordinates. Collective."""
    part, used = inversion.part, inversion.selection.used
    datasets = {
        **mesh_datasets(part, inversion.site.frame),
        "model/resistivity": (part.by_cell(inversion.resistivity), "ohm m"),
        "survey/electrodes": (inversion.survey.electrodes, "m"),
        "data/row": (np.flatnonzero(used) + 1, ""),
        "data/abmn": (inversion.survey.readings[used] + 1, ""),
        "data/observed": (inversion.misfit.observed, "ohm"),
        "data/predicted": (inversion.solution.predicted, "ohm"),
        "data/error": (inversion.misfit.relative_errors, ""),
        "data/geometric_factor": (inversion.geometric_factors, "m"),
    }
    write_hdf(comm, folder / RESULT, {"format_version": FORMAT_VERSION}, datasets)
    description = _XDMF.format(
        version=FORMAT_VERSION,
        file=RESULT,
        shape="Triangle" if part.dimension == 2 else "Tetrahedron",
        cells=inversion.cells,
        corners=part.dimension + 1,
        points=datasets["mesh/points"][0].shape[0],
    )
    on_root(comm, lambda: write_text(folder / XDMF, description))


def read_model(path: Path) -> tuple[Floats, Floats]:
    """Return the corners of a result's cells, and their resistivities."""
    with reading(path, "result", FORMAT_VERSION) as file:
        return file["mesh/points"][:][file["mesh/cells"][:]], file["model/resistivity"][:]
