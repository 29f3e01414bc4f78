"""``parert simulate``."""

import logging
from argparse import Namespace

from mpi4py import MPI

from parert.api.read import load_survey, setting_of
from parert.ert.model.ground import Ground
from parert.ert.model.simulation import simulate
from parert.io.atomic import check_writable
from parert.io.model import read_ground
from parert.io.surveys.writing import write_survey
from parert.parallel.errors import from_root, on_root

_log = logging.getLogger(__name__)


def run(arguments: Namespace, comm: MPI.Intracomm) -> None:
    """Compute a survey's readings on a model, and write them."""
    survey = from_root(comm, lambda: load_survey(arguments))
    earth = from_root(
        comm,
        lambda: (
            read_ground(arguments.model) if arguments.model else Ground.layered(*arguments.layers)
        ),
    )
    on_root(comm, lambda: check_writable([arguments.output], arguments.overwrite))
    simulated = simulate(
        survey,
        earth,
        comm,
        setting=setting_of(arguments),
        noise=arguments.noise,
        seed=arguments.seed,
        cell_size=arguments.cell_size,
        groups=arguments.groups,
    )
    on_root(comm, lambda: write_survey(arguments.output, simulated, "unified"))
    _log.info("Wrote %d readings to %s", len(simulated.readings), arguments.output)
