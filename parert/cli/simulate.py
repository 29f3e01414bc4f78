"""``parert simulate``."""

import logging
from argparse import Namespace

from mpi4py import MPI

from parert.cli.inputs import load_survey, setting_of
from parert.ert.earth import BodyEarth
from parert.ert.simulation import simulate
from parert.io.atomic import check_writable
from parert.io.earth_file import read_earth
from parert.io.survey_output import write_survey
from parert.parallel.errors import from_root, on_root

_log = logging.getLogger(__name__)


def run(arguments: Namespace, comm: MPI.Intracomm) -> None:
    """Compute a survey's readings on a model, and write them."""
    survey = from_root(comm, lambda: load_survey(arguments))
    earth = from_root(
        comm,
        lambda: (
            read_earth(arguments.model) if arguments.model else BodyEarth.layered(*arguments.layers)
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
