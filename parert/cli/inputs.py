"""The survey that a command's arguments name."""

from argparse import Namespace
from dataclasses import replace

import numpy as np

from parert.ert.survey import Survey
from parert.io.points import read_points
from parert.io.unified import read_unified
from parert.parallel.errors import InputError


def load_survey(arguments: Namespace) -> Survey:
    """Read the survey, with the positions from its companion files."""
    survey = read_unified(arguments.data)
    if arguments.electrodes:
        electrodes = read_points(arguments.electrodes)
        if len(electrodes) != len(survey.electrodes):
            raise InputError(
                f"{arguments.electrodes} has {len(electrodes)} electrodes, "
                f"but {arguments.data} has {len(survey.electrodes)}"
            )
        survey = survey.moved_to(electrodes)
    if arguments.topography:
        points = np.vstack([survey.topography, read_points(arguments.topography)])
        survey = replace(survey, topography=points)
    return survey
