"""result.h5, and the XDMF file that opens it in ParaView."""

from pathlib import Path

import h5py
import numpy as np

from parert import __version__
from parert.ert.inversion import Inversion
from parert.io.atomic import replacing
from parert.parallel.arrays import Floats, Ints
from parert.parallel.errors import InputError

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


def write_result(folder: Path, inversion: Inversion) -> None:
    """Write the mesh, the model and the data, in the user's coordinates."""
    mesh, site, used = inversion.mesh, inversion.site, inversion.selection.used
    datasets = {
        "mesh/points": (site.frame.to_user(mesh.points), "m"),
        "mesh/cells": (mesh.cells.astype(np.int64), ""),
        "model/resistivity": (inversion.resistivity, "ohm m"),
        "survey/electrodes": (inversion.survey.electrodes, "m"),
        "data/row": (np.flatnonzero(used) + 1, ""),
        "data/abmn": (inversion.survey.readings[used] + 1, ""),
        "data/observed": (inversion.misfit.observed, "ohm"),
        "data/predicted": (inversion.solution.predicted, "ohm"),
        "data/error": (inversion.misfit.relative_errors, ""),
        "data/geometric_factor": (inversion.geometric_factors, "m"),
    }
    with replacing(folder / RESULT) as draft, h5py.File(draft, "w") as file:
        file.attrs.update(format_version=FORMAT_VERSION, parert_version=__version__)
        for name, (values, unit) in datasets.items():
            file[name] = values
            if unit:
                file[name].attrs["unit"] = unit
    description = _XDMF.format(
        version=FORMAT_VERSION,
        file=RESULT,
        shape="Triangle" if mesh.dimension == 2 else "Tetrahedron",
        cells=len(mesh.cells),
        corners=mesh.dimension + 1,
        points=len(mesh.points),
    )
    with replacing(folder / XDMF) as draft:
        draft.write_text(description, encoding="utf-8")


def read_model(path: Path) -> tuple[Floats, Ints, Floats]:
    """Return a result's points, cells and resistivities."""
    try:
        with h5py.File(path) as file:
            if (version := file.attrs["format_version"]) > FORMAT_VERSION:
                raise InputError(f"{path}: has format version {version}; it needs a newer parert")
            return file["mesh/points"][:], file["mesh/cells"][:], file["model/resistivity"][:]
    except (OSError, KeyError) as error:
        raise InputError(f"{path}: not a whole result of parert: {error}") from error
