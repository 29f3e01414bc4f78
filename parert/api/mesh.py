"""Building a survey's mesh ahead of its inversion."""

from pathlib import Path
from typing import Any

from mpi4py import MPI

from parert.api.call import AnyPath, check_survey
from parert.ert.geometry.meshing import build_mesh
from parert.ert.geometry.site import Site
from parert.ert.geometry.user_mesh import GivenMesh
from parert.ert.survey.notes import log_notes
from parert.ert.survey.survey import Survey
from parert.io.atomic import check_writable
from parert.io.mesh import as_stored, write_mesh
from parert.io.surveys.suffixes import check_suffix
from parert.options.fields import takes
from parert.options.site import SiteOptions
from parert.options.verbs import MESH, OVERWRITE
from parert.parallel.errors import from_root
from parert.parallel.log import Log
from parert.run.call import running

_log = Log(__name__)


@takes(MESH | OVERWRITE)
def make_mesh(
    survey: Survey,
    output: AnyPath | None = None,
    *,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    quiet: bool = False,
    **options: Any,
) -> GivenMesh:
    """Return the mesh that ``invert`` would build, for its ``mesh=``. Collective.

    The mesh has ``points``, ``cells`` and ``centres``, as a Result has.

    Args:
        survey: The electrodes and the readings.
        output: A file to write it to.
        comm: The ranks that make this call.
        quiet: Print only warnings.
        **options: Those of the command, which ``help`` lists.
    """
    check_survey(survey, "make_mesh")
    site_options = SiteOptions.from_keywords(options)

    def build() -> GivenMesh:
        if output:
            check_suffix(Path(output), "HDF5")
            check_writable([Path(output)], options.get("overwrite", False))
        site = Site.of(survey, site_options)
        site, mesh = build_mesh(site, site_options, options.get("cell_size"))
        log_notes((*survey.notes, *site.notes))
        stored = as_stored(mesh, site.frame)
        if output:
            write_mesh(Path(output), stored)
            _log.info("Wrote %d cells in %dD to %s", len(mesh.cells), mesh.dimension, output)
        return stored

    with running(comm, quiet):
        return from_root(comm, build)
