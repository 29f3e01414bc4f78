"""Matching the readings of a series' surveys with one another."""

import numpy as np
import surveys

from parert.ert.series.readings import canonical_readings, places_among


def test_readings_with_remote_electrodes_are_not_taken_for_others():
    mixed = surveys.scheme(8, ("pole-pole", "pole-dipole", "dipole-dipole"))
    readings = canonical_readings(mixed)[0]
    assert np.array_equal(places_among(readings, readings), np.arange(len(readings)))
