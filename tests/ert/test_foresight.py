"""Foreseeing the cells of a fine mesh."""

from functools import partial

import pytest

import parert
from parert.ert.geometry.meshing import default_cell_size, survey_mesh
from parert.ert.geometry.site import Site
from parert.ert.inversion.foresight import check_before_meshing
from parert.ert.inversion.plan import GIB, Sizes, TooLargeError, choose_plan
from parert.options.site import SiteOptions


def site_of(electrodes):
    return Site.of(parert.make_scheme("wenner", electrodes), SiteOptions.from_keywords({}), None)


@pytest.mark.parametrize("electrodes", [16, (4, 4)], ids=["line", "grid"])
def test_the_estimate_is_near_and_not_above(electrodes):
    site, estimates = site_of(electrodes), []
    size = default_cell_size(site) / 5
    check_before_meshing(site, size, estimates.append)
    assert 0.7 <= estimates[0] / len(survey_mesh(site, size).cells) <= 1


def test_a_mesh_that_cannot_fit_is_refused_unmade():
    sizes = partial(Sizes, 3, 2, 1, electrodes=16, measurements=8, ranks=1)
    with pytest.raises(TooLargeError, match=r"0.005 m .* by an estimate: .* do not fit into 1 GiB"):
        check_before_meshing(
            site_of((4, 4)), 0.005, lambda n: choose_plan(sizes(n), "auto", None, GIB)
        )


def test_an_inversion_is_refused_before_it_meshes():
    survey = parert.make_scheme("wenner", (4, 4))
    survey = parert.make_survey(survey.electrodes, survey.readings, rhoa=100)
    with pytest.raises(TooLargeError, match="by an estimate"):
        parert.invert(survey, cell_size=0.005, memory="1G")
