"""result.h5, and the XDMF file that opens it in ParaView."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from parert.ert.geometry.site_summary import SiteSummary
from parert.ert.inversion.state import Inversion, Stage
from parert.ert.survey.ip_format import UNIT_OF
from parert.io.atomic import write_text
from parert.io.hdf import Datasets, reading, write_hdf
from parert.io.mesh import mesh_datasets
from parert.io.xdmf import series_xdmf_text, xdmf_text
from parert.parallel.arrays import Floats, Ints
from parert.parallel.errors import InputError, from_root, on_root
from parert.parallel.scattered import Scattered

FORMAT_VERSION = 1
RESULT, XDMF = "result.h5", "model.xdmf"
# The dataset and the unit of each value that a cell may have.
FIELDS = {
    "resistivity": ("model/resistivity", "ohm m"),
    "ratio": ("model/ratio", ""),
    "coverage": ("appraisal/coverage", "1/m^{dimension}"),
    "resolution": ("appraisal/resolution", ""),
    "deviation": ("appraisal/deviation", "ln(ohm m)"),
    "ratio_deviation": ("appraisal/ratio_deviation", ""),
    "support": ("appraisal/support", ""),
    "resolved_size": ("appraisal/resolved_size", "m"),
    "mean_deviation": ("appraisal/mean_deviation", "ln(ohm m)"),
    **{quantity: (f"model/{quantity}", unit) for quantity, unit in UNIT_OF.items()},
    "ip_coverage": ("ip/appraisal/coverage", "1/m^{dimension}"),
    "ip_resolution": ("ip/appraisal/resolution", ""),
    "ip_deviation": ("ip/appraisal/deviation", ""),
    "ip_support": ("ip/appraisal/support", ""),
}
# The dataset of each array of a Fit, after the prefix of its stage.
DATA = {
    "observed": "data/observed",
    "predicted": "data/predicted",
    "errors": "data/error",
    "estimated_errors": "data/estimated_error",
    "weights": "data/weight",
    "reciprocal_errors": "data/reciprocal_error",
}
LOGS = "scene/logs"
ROUTE = "scene/route"
UNITS = "units/"
POSTERIOR = "posterior/"
INVESTIGATED = "appraisal/depth_of_investigation"


def _datasets(inversion: Inversion) -> Datasets:
    """Return the mesh, the model and the data, in the user's coordinates. Collective."""
    part = inversion.part
    fit = inversion.dc.fit
    site = SiteSummary.of(inversion.site)
    datasets = {
        **mesh_datasets(part, site.frame),
        "survey/electrodes": (fit.electrodes, "m"),
        "data/abmn": (fit.readings + 1, ""),
        "data/geometric_factor": (fit.geometric_factors, "m"),
        **_site_datasets(site),
    }
    for name, values in inversion.fields.items():
        dataset, unit = FIELDS[name]
        datasets[dataset] = part.by_cell(values), unit.format(dimension=part.dimension)
    for prefix, stage in inversion.stages.items():
        datasets |= {prefix + name: one for name, one in _stage_datasets(stage).items()}
    if record := inversion.posterior:
        datasets |= {POSTERIOR + name: (one, "") for name, one in record.whole.items()}
        datasets |= {
            POSTERIOR + name: (part.by_cell(one), "") for name, one in record.by_cell.items()
        }
    if units := inversion.units:
        datasets |= {UNITS + name: (one, "") for name, one in units.found.arrays().items()}
        datasets[UNITS + "factors"] = part.by_cell(units.factors), ""
    if inversion.survey.route is not None:
        datasets[ROUTE] = inversion.survey.route, "m"
    if inversion.logs is not None:
        datasets[LOGS] = inversion.logs, "m, and last ohm m"
    return datasets


def _stage_datasets(stage: Stage) -> Datasets:
    fit = stage.fit
    units = dict.fromkeys(("observed", "predicted"), UNIT_OF.get(fit.quantity, "ohm"))
    units |= dict.fromkeys(("errors", "estimated_errors"), UNIT_OF.get(fit.quantity, ""))
    datasets: dict[str, Any] = {"data/row": (fit.rows + 1, "")}
    for name, dataset in DATA.items():
        if (values := getattr(fit, name)) is not None:
            datasets[dataset] = values, units.get(name, "")
    if stage.appraisal and stage.appraisal.investigated is not None:
        datasets[INVESTIGATED] = stage.appraisal.investigated, "m"
    return datasets


def write_result(comm: MPI.Intracomm, folder: Path, inversion: Inversion) -> None:
    """Write result.h5 and its XDMF file. Collective."""
    part, datasets = inversion.part, _datasets(inversion)
    write_hdf(comm, folder / RESULT, {"format_version": FORMAT_VERSION}, datasets)
    description = xdmf_text(
        RESULT,
        FORMAT_VERSION,
        dimension=part.dimension,
        cells=inversion.cells,
        points=datasets["mesh/points"][0].shape[0],
        fields={name: FIELDS[name][0] for name in inversion.fields},
    )
    on_root(comm, lambda: write_text(folder / XDMF, description))


def series_xdmf(folders: Sequence[Path], times: Floats, fields: Sequence[Sequence[str]]) -> str:
    """Return the XDMF text of results on one mesh with these fields, for a file beside them."""
    with reading(folders[0] / RESULT, "result", FORMAT_VERSION) as file:
        (cells, corners), points = file["mesh/cells"].shape, len(file["mesh/points"])
    frames = [
        (time, f"{folder.name}/{RESULT}", {name: FIELDS[name][0] for name in names})
        for folder, time, names in zip(folders, times, fields, strict=True)
    ]
    # ParaView takes the list of fields from the first time, and a baseline has no ratio.
    return series_xdmf_text(
        frames[1:], FORMAT_VERSION, dimension=corners - 1, cells=cells, points=points
    )


def read_cells(path: Path, names: Sequence[str], cells: Ints) -> Floats:
    """Return some fields of a result in some cells, or 1 for a field that it lacks."""
    with reading(path, "result", FORMAT_VERSION) as file:
        found = [file.get(FIELDS[name][0]) for name in names]
        return np.array([np.ones(len(cells)) if one is None else one[:][cells] for one in found])


def gathered_arrays(comm: MPI.Intracomm, inversion: Inversion) -> dict[str, Any]:
    """Return on every rank the datasets that a result would hold. Collective."""
    arrays = {
        name: np.concatenate([piece for _, piece in values.pieces()])
        if isinstance(values, Scattered)
        else values
        for name, (values, _) in _datasets(inversion).items()
    }
    return from_root(comm, lambda: arrays)


def result_folder(path: Path) -> Path:
    """Return the folder of a finished inversion, given that or its result.h5."""
    folder = path.parent if path.name == RESULT else path
    if not (folder / RESULT).exists():
        advice = "give the folder that invert has written"
        if inner := sorted(folder.glob(f"*/{RESULT}")):
            advice = f"give one of the folders in it, such as {inner[-1].parent}"
        raise InputError(f"{folder} holds no {RESULT}; {advice}")
    return folder


def read_model(path: Path) -> tuple[Floats, Floats]:
    """Return the corners of a result's cells, and their resistivities."""
    with reading(path, "result", FORMAT_VERSION) as file:
        return file["mesh/points"][:][file["mesh/cells"][:]], file["model/resistivity"][:]


def read_polarisation(path: Path) -> tuple[str, Floats] | None:
    """Return the name and the values of a result's chargeabilities or phases, if it has either."""
    with reading(path, "result", FORMAT_VERSION) as file:
        found = [(name, file[FIELDS[name][0]][:]) for name in UNIT_OF if FIELDS[name][0] in file]
    return found[0] if found else None


def _site_datasets(site: SiteSummary) -> Datasets:
    return {
        "scene/origin": (site.frame.origin, "m"),
        "scene/axes": (site.frame.axes, ""),
        "scene/electrodes": (site.positions, "m"),
        "scene/surface": (site.topography.points, "m"),
        "scene/lengths": (np.array([site.spacing, site.longest_array]), "m"),
        **({} if site.body is None else {"scene/body": (site.body, "m")}),
    }
