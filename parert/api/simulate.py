"""Computing a survey's readings on a known ground."""

from dataclasses import replace
from typing import Any

from mpi4py import MPI

from parert.api.call import check_survey
from parert.api.survey import Survey, public_survey
from parert.ert.model import simulation
from parert.ert.survey.survey import Survey as SurveyRecord
from parert.options import kinds
from parert.options.fields import takes
from parert.options.simulation import NoiseOptions
from parert.options.site import SiteOptions
from parert.options.verbs import SIMULATE
from parert.parallel.errors import on_root
from parert.run.call import running
from parert.run.given_models import as_ground


@takes(SIMULATE)
def simulate(
    survey: SurveyRecord,
    ground: Any,
    *,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    quiet: bool = False,
    **options: Any,
) -> Survey:
    """Return the survey with the columns r, k and rhoa of a ground, and err with noise. Collective.

    A ground with chargeabilities, or a Result with those or with phases, gives the column ip too.

    >>> import parert
    >>> survey = parert.simulate(parert.make_scheme("wenner", 6), 100, quiet=True)
    >>> survey.apparent_resistivities.round().tolist()
    [100.0, 100.0, 100.0]

    Args:
        survey: The electrodes and the readings. Any values that it has are replaced.
        ground: A resistivity in ohm m, a Ground, a Result, a file or folder of either, or a
            function that gives ohm m for arrays of x, y and elevation.
        comm: The ranks that make this call.
        quiet: Print only warnings.
        **options: Those of the command, which ``help`` lists.
    """
    check_survey(survey, "simulate")
    site_options, noise = SiteOptions.from_keywords(options), NoiseOptions.from_keywords(options)
    with running(comm, quiet):
        simulated = simulation.simulate(
            survey,
            on_root(comm, lambda: as_ground(kinds.model(ground), "simulate")),
            comm,
            site_options=site_options,
            noise=noise.noise,
            ip_noise=noise.ip_noise,
            seed=noise.seed,
            cell_size=options.get("cell_size"),
            groups=options.get("groups"),
        )
    read_with = survey.read_with | {"closed": site_options.closed}
    return public_survey(replace(simulated, read_with=read_with))
