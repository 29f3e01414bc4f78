"""``parert mesh``."""

import logging
from argparse import Namespace

from mpi4py import MPI

from parert.api.read import load_survey, setting_of
from parert.ert.geometry.meshing import build_mesh
from parert.ert.geometry.site import Site
from parert.io.atomic import check_writable
from parert.io.mesh import write_mesh
from parert.parallel.errors import on_root

_log = logging.getLogger(__name__)


def run(arguments: Namespace, comm: MPI.Intracomm) -> None:
    """Build the mesh that ``invert`` would, on one rank, and write it."""
    on_root(comm, lambda: _build(arguments))


def _build(arguments: Namespace) -> None:
    survey = load_survey(arguments)
    check_writable([arguments.output], arguments.overwrite)
    setting = setting_of(arguments)
    site, mesh = build_mesh(Site.of(survey, setting), setting, arguments.cell_size)
    for note in (*survey.notes, *site.notes):
        _log.info(note)
    write_mesh(arguments.output, mesh, site.frame)
    _log.info("Wrote %d cells in %dD to %s", len(mesh.cells), mesh.dimension, arguments.output)
