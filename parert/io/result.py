"""result.h5, and the XDMF file that opens it in ParaView."""

from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
from mpi4py import MPI

from parert.ert.data.fit import Fit
from parert.ert.geometry.coordinates import Frame
from parert.ert.geometry.site import Site
from parert.ert.geometry.site_summary import SiteSummary
from parert.ert.inversion.solve import Inversion
from parert.ert.survey.survey import Survey
from parert.io.atomic import write_text
from parert.io.hdf import Datasets, reading, write_hdf
from parert.io.mesh import mesh_datasets
from parert.mesh.topography import Topography
from parert.parallel.arrays import Floats, Ints
from parert.parallel.errors import on_root

FORMAT_VERSION = 1
RESULT, XDMF = "result.h5", "model.xdmf"
# The dataset and the unit of each value that a cell may have.
_FIELDS = {
    "resistivity": ("model/resistivity", "ohm m"),
    "ratio": ("model/ratio", ""),
    "coverage": ("appraisal/coverage", "1/m^{dimension}"),
    "resolution": ("appraisal/resolution", ""),
    "deviation": ("appraisal/deviation", "ln(ohm m)"),
    "support": ("appraisal/support", ""),
}
_INVESTIGATED = "appraisal/depth_of_investigation"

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
{attributes}    </Grid>
  </Domain>
</Xdmf>
"""
_ATTRIBUTE = """      <Attribute Name="{name}" AttributeType="Scalar" Center="Cell">
        <DataItem Dimensions="{cells}" NumberType="Float" Precision="8"
                  Format="HDF">{file}:/{dataset}</DataItem>
      </Attribute>
"""


@dataclass(frozen=True)
class StoredResult:
    """A whole result on one rank.

    Attributes:
        points: The mesh's vertices, in the user's coordinates.
        cells: Their numbers in each cell.
        fields: The values of the cells, by name.
        investigated: x, y and the depth of investigation at each electrode, if it is known.
        scene: The site.
        fit: The data.
    """

    points: Floats
    cells: Ints
    fields: dict[str, Floats]
    investigated: Floats | None
    scene: SiteSummary
    fit: Fit


def write_result(comm: MPI.Intracomm, folder: Path, inversion: Inversion) -> None:
    """Write the mesh, the model and the data, in the user's coordinates. Collective."""
    part, fit, scene = inversion.part, inversion.fit, SiteSummary.of(inversion.site)
    fields = inversion.fields
    datasets = {
        **mesh_datasets(part, scene.frame),
        **{
            dataset: (part.by_cell(fields[name]), unit.format(dimension=part.dimension))
            for name, (dataset, unit) in _FIELDS.items()
            if name in fields
        },
        "survey/electrodes": (fit.electrodes, "m"),
        "data/row": (fit.rows + 1, ""),
        "data/abmn": (fit.readings + 1, ""),
        "data/observed": (fit.observed, "ohm"),
        "data/predicted": (fit.predicted, "ohm"),
        "data/error": (fit.errors, ""),
        "data/geometric_factor": (fit.geometric_factors, "m"),
        **_scene_datasets(scene),
    }
    if inversion.appraisal and inversion.appraisal.investigated is not None:
        datasets[_INVESTIGATED] = inversion.appraisal.investigated, "m"
    write_hdf(comm, folder / RESULT, {"format_version": FORMAT_VERSION}, datasets)
    description = _XDMF.format(
        version=FORMAT_VERSION,
        file=RESULT,
        shape="Triangle" if part.dimension == 2 else "Tetrahedron",
        cells=inversion.cells,
        corners=part.dimension + 1,
        points=datasets["mesh/points"][0].shape[0],
        attributes="".join(
            _ATTRIBUTE.format(
                name=name, cells=inversion.cells, file=RESULT, dataset=_FIELDS[name][0]
            )
            for name in fields
        ),
    )
    on_root(comm, lambda: write_text(folder / XDMF, description))


def read_result(path: Path) -> StoredResult:
    """Read a result whole."""
    with reading(path, "result", FORMAT_VERSION) as file:
        data = file["data"]
        fit = Fit(
            file["survey/electrodes"][:],
            data["row"][:] - 1,
            data["abmn"][:] - 1,
            *(data[name][:] for name in ("observed", "predicted", "error", "geometric_factor")),
        )
        points, cells = file["mesh/points"][:], file["mesh/cells"][:]
        fields = {name: file[key][:] for name, (key, _) in _FIELDS.items() if key in file}
        if any(len(values) != len(cells) for values in (fields["resistivity"], *fields.values())):
            raise ValueError("its model does not match its mesh")
        investigated = file[_INVESTIGATED][:] if _INVESTIGATED in file else None
        return StoredResult(points, cells, fields, investigated, _read_scene(file, fit), fit)


def read_model(path: Path) -> tuple[Floats, Floats]:
    """Return the corners of a result's cells, and their resistivities."""
    with reading(path, "result", FORMAT_VERSION) as file:
        return file["mesh/points"][:][file["mesh/cells"][:]], file["model/resistivity"][:]


def _scene_datasets(scene: SiteSummary) -> Datasets:
    return {
        "scene/origin": (scene.frame.origin, "m"),
        "scene/axes": (scene.frame.axes, ""),
        "scene/electrodes": (scene.positions, "m"),
        "scene/surface": (scene.topography.points, "m"),
        "scene/lengths": (np.array([scene.spacing, scene.longest_array]), "m"),
        **({} if scene.body is None else {"scene/body": (scene.body, "m")}),
    }


def _read_scene(file: h5py.File, fit: Fit) -> SiteSummary:
    if "scene" not in file:
        return SiteSummary.of(Site.of(Survey(fit.electrodes, fit.readings)))
    arrays = {name: dataset[:] for name, dataset in file["scene"].items()}
    spacing, longest_array = arrays["lengths"]
    frame, surface = Frame(arrays["origin"], arrays["axes"]), Topography(arrays["surface"])
    return SiteSummary(
        frame, arrays["electrodes"], surface, spacing, longest_array, arrays.get("body")
    )
