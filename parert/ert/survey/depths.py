"""Electrodes that a file places by their depth."""

from dataclasses import replace

import numpy as np

from parert.ert.survey.survey import Survey
from parert.mesh.topography import Topography


def below_the_surface(survey: Survey) -> Survey:
    """Return the survey with its depths turned into elevations, a surface and marks of burial."""
    if survey.depths is None:
        return survey
    depths, electrodes, surface = survey.depths, survey.electrodes.copy(), survey.topography
    above = electrodes + np.outer(depths, [0, 0, 1])
    if not len(surface):
        surface = above[np.unique(above[:, :2], axis=0, return_index=True)[1]]
    elif not above[:, 2].any():
        axes = [0, 1, 2] if np.ptp(surface[:, 1]) else [0, 2]
        electrodes[:, 2] += Topography(surface[:, axes])(electrodes[:, axes[:-1]])
    buried = depths > 0 if survey.buried is None else survey.buried
    return replace(survey, electrodes=electrodes, topography=surface, buried=buried, depths=None)
