"""Interfaces, borehole logs and the dip of the layering."""

from functools import cache

import numpy as np
import pytest
from commands import parert as command
from commands import summary, the_message

import parert
from parert import Ground, InputError, Layer
from parert.ert.geometry.site import Site
from parert.ert.model.interfaces import Interface
from parert.ert.model.prior import _layering
from parert.ert.model.tuning import ErtTuning
from parert.options.inversion import InvertOptions

SCHEME = parert.make_scheme("wenner", 24, spacing=2)
SLOPE = np.tan(np.radians(10))
BEDROCK = Ground(40, [Layer(400, depth=(5, np.inf), dip=10, x=23)])
TOP = [(x, -5 - SLOPE * (x - 23)) for x in (-4, 60)]
X = np.arange(8.0, 40)


@cache
def survey(ground=BEDROCK):
    return parert.simulate(SCHEME, ground, noise="2%", quiet=True)


def inverted(survey, **options):
    return parert.invert(survey, quiet=True, no_appraisal=True, **options)


def beside_the_top(result, offset):
    return np.median(result.sample(np.c_[X, offset - 5 - SLOPE * (X - 23)]))


@pytest.mark.mpi
def test_the_model_jumps_at_an_interface(groups):
    result = inverted(survey(), interface=TOP, groups=groups)
    assert beside_the_top(result, 1.2) == pytest.approx(40, rel=0.15)
    assert beside_the_top(result, -1.2) == pytest.approx(400, rel=0.25)


def test_a_surface_parts_points_only_where_it_reaches_and_may_stand_upright():
    corners = np.array([(3.0, y, z) for y in (0, 5) for z in (0, -5)])
    first = np.array([(2.0, 1, -1), (2, 1, -1), (2, 7, -1)])
    second = first + np.array([(2, 0, 0), (0.5, 1, -1), (2, 0, 0)])
    assert Interface(name="", points=corners).separates(first, second).tolist() == [1, 0, 0]


@pytest.mark.mpi
@pytest.mark.parametrize("flags", [{"solver": "compressed"}, {"error": "2%"}], ids=str)
def test_a_log_is_honoured_within_its_error(groups, flags):
    depths = np.array([2.0, 9, 12, 15])
    values = BEDROCK.resistivity_at(23, 0, depths) * [1, 1, 1, 3]
    log = np.c_[0 * depths + 23, -depths, values]
    result = inverted(survey(), borehole_log=log, log_error="5%", groups=groups, **flags)
    assert result.sample(log[:, :2]) == pytest.approx(values, rel=0.15)
    assert result.summary["logs"]["cells"] == 4
    assert len(result.predicted) == result.summary["measurements"] == len(SCHEME.readings)


def test_an_uncertain_log_that_the_readings_contradict_counts_little_and_is_doubted():
    result = inverted(survey(), borehole_log=[(23, 0, -1, 4000, 1.0)])
    assert result.sample([(23, -1)]) < 60
    assert "contradict the logs" in result.summary["warnings"][0]


def test_the_right_dip_gives_a_truer_model_than_the_opposite_one():
    ground = Ground(200, [Layer(20, depth=(3, 6), dip=20, x=20)])
    x, depth = (axis.ravel() for axis in np.meshgrid(X, np.arange(0.1, 9, 0.3)))

    def error(dip):
        found = inverted(survey(ground), dip=dip).sample(np.c_[x, -depth])
        return np.std(np.log(found / ground.resistivity_at(x, 0 * x, depth)))

    assert error(20) < min(error(None), error("20,270"))


@pytest.mark.parametrize(("electrodes", "way"), [(6, [1]), ((4, 4), [0.6, -0.8])])
def test_gradients_across_dipping_layers_weigh_less(electrodes, way):
    site = Site.of(parert.make_scheme("wenner", electrodes))
    dip = [30] if len(way) == 1 else [30, np.degrees(np.arctan2(*way))]
    weights = _layering(site, InvertOptions.from_keywords({"dip": dip}), ErtTuning())
    down_dip, across = np.r_[0.75**0.5 * np.array(way), -0.5], np.r_[0.5 * np.array(way), 0.75**0.5]
    assert weights @ down_dip == pytest.approx(down_dip)
    assert weights @ across == pytest.approx(0.3**2 * across)


def test_files_take_headings_and_depths_and_a_changed_one_is_not_resumed(tmp_path):
    parert.write_survey(survey(), tmp_path / "line.ohm", quiet=True)
    (tmp_path / "log.csv").write_text("Depth,X,Resistivity\n9,23,400\n12,23,400\n")
    np.savetxt(tmp_path / "top.txt", TOP, header="The top of the bedrock")
    words = ["invert", "line.ohm", "--borehole-log", "log.csv", "--interface", "top.txt", "-o", "o"]
    words += ["--max-steps", 1, "--no-pictures", "--no-appraisal", "--resume"]
    assert "Logs: 2 samples in 2 cells" in command(*words, cwd=tmp_path).stdout
    assert summary(tmp_path / "o")["settings"]["interface"] == "top.txt"
    np.savetxt(tmp_path / "top.txt", np.add(TOP, 0.5))
    assert "--interface was" in the_message(command(*words, cwd=tmp_path, status=2))


@pytest.mark.parametrize(
    ("option", "value", "message"),
    [
        ("interface", [(0, 5), (46, 8)], "passes between no two cells"),
        ("interface", [(5, -2)], "two places"),
        ("interface", [(1, 2, 3, 4)], "rows of x z, or of x y z"),
        ("borehole_log", [(23, 9, 400)], "head the column depth"),
        ("borehole_log", [(23, -9, 0)], "not positive"),
        ("borehole_log", [(23, 0, -9, 400, 20)], "err must be a fraction"),
        ("borehole_log", [(23, np.nan, 400)], "not finite"),
        ("borehole_log", "x z gamma\n23 -9 400\n", "headed 'x', 'z', 'gamma'"),
        ("dip", 100, "from -90 to 90"),
    ],
)
def test_what_cannot_be_used_is_refused(option, value, message, tmp_path):
    if isinstance(value, str):
        (tmp_path / "log.txt").write_text(value)
        value = tmp_path / "log.txt"
    with pytest.raises(InputError, match=message):
        inverted(survey(), **{option: value})


@pytest.mark.slow
def test_real_surveys_honour_their_log_and_their_interface(real_surveys):
    log = real_surveys / "aux" / "gimli-bedrock.txt"
    result = inverted(
        parert.read_survey(real_surveys / "unified/gimli-bedrock.dat"), borehole_log=log
    )
    assert result.summary["logs"]["chi2"] < 2
    assert result.chi2 < 1

    top = np.loadtxt(path := real_surveys / "aux" / "gimli-struct.txt")
    survey = parert.read_survey(real_surveys / "unified" / "gimli-struct.dat")

    def jump(result):
        up = np.array([0, 6])
        return np.median(result.sample(top - up) / result.sample(top + up))

    assert jump(inverted(survey, interface=path)) > 2 * jump(inverted(survey))
