"""Every two options of an inversion or a series run together, with and without a resume.

The options come from their definitions. A new switch, or a new option whose example is a value,
joins by itself. Any other new option fails here until it has a line in ``VALUES``.

To keep the test short, each run has several options, and every pair is in some run. With
PARERT_PAIRS=alone each pair has a run of its own.
"""

import os
import random
from itertools import combinations, product

import gmsh
import numpy as np
import pytest

import parert
from parert import InputError
from parert.mesh.session import gmsh_session
from parert.options.inversion import InvertOptions
from parert.options.series import SeriesOptions
from parert.options.verbs import INVERT, ONLY_COMMANDS, TIMELAPSE

# Every run resumes, and one in ten has pictures.
OPTIONS = {
    name: defined
    for name, defined in (INVERT | TIMELAPSE).items()
    if name not in (*ONLY_COMMANDS, "resume", "no_pictures")
}
# Values for the options whose example is none for this survey. Several values are all tried.
VALUES = {
    "water_level": [0.4],
    "water_resistivity": [60],
    "closed": ["mesh"],
    "dimension": [2],
    "electrode_length": [0.2],
    "drop_electrodes": [3],
    "fix": ["2:30"],
    "decouple": [2],
    "mesh": ["ground.msh"],
    "cell_size": [0.7],
    "max_k": [300],
    "min_rhoa": [5],
    "max_rhoa": [2000],
    "negative": ["keep"],
    "vertical_weight": [0.5],
    "bounds": ["10,500"],
    "reference": [80],
    "start": [120],
    "baseline": ["baseline"],
    "interface": ["interface.csv"],
    "borehole_log": ["log.csv"],
    "dip": [15],
    "boundaries": [0, 1],
    "boundary_depth": ["depths.csv"],
    "target_chi2": [1.5],
    "beta": [10],
    "max_steps": [3],
    "tolerance": [1e-4],
    "ip_data": ["day0.ohm"],
    "ip_unit": ["mrad"],
    "ip_sign": ["positive"],
    "ip_window": ["1-2"],
    "ip_error": ["3%+1"],
    "solver": ["woodbury", "compressed", "laplace", "direct", "tiled"],
    "groups": [1],
    "limits": ["10,1000"],
    "times": ["times.csv"],
    "date_order": ["dmy"],
    "track": ["4,-1"],
    "time_weight": [3],
    "change": ["decrease"],
    "window": [1],
    "temperatures": ["temperatures.csv"],
    "temperature_coefficient": [0.01],
}
# The option without which another has no meaning.
NEEDS = {
    "water_resistivity": "water_level",
    "log_error": "borehole_log",
    "temperatures": "times",
    "temperature_coefficient": "temperatures",
    **dict.fromkeys(("closed", "fix", "decouple"), "mesh"),
    **dict.fromkeys(("ip_unit", "ip_sign", "ip_window", "ip_all_curves", "ip_error"), "ip"),
}
COUPLED = {"time_weight", "abrupt", "change", "window", "temperatures"}
# The definitions refuse most pairs that contradict each other. These need the site to tell.
REFUSED_LATER = [
    {"water_level", "mesh"},
    *map(set, product(("water_level", "closed"), ("boundaries", "boundary_depth"))),
]
MOST_IN_A_RUN = 2 if os.environ.get("PARERT_PAIRS") == "alone" else 8


def values_of(name):
    defined = OPTIONS[name]
    return VALUES.get(name, [True] if defined.is_switch else [defined.example])


def flags_of(settings):
    """Return the keywords for some options and those that they need; None if they are refused."""
    flags = dict(settings)
    if len(flags) < len(settings):
        return None
    while needed := {NEEDS[name] for name in flags.keys() & NEEDS} - flags.keys():
        flags |= {name: values_of(name)[0] for name in sorted(needed)}
    flags |= {"coupled": True} if flags.keys() & COUPLED else {}
    if not (flags.keys() <= INVERT.keys() or flags.keys() <= TIMELAPSE.keys()):
        return None
    try:
        InvertOptions.from_keywords(flags)
        SeriesOptions.from_keywords(flags)
    except InputError:
        return None
    return None if any(flags.keys() >= pair for pair in REFUSED_LATER) else flags


SETTINGS = [(name, value) for name in OPTIONS for value in values_of(name)]
PAIRS = [pair for pair in combinations(SETTINGS, 2) if flags_of(pair)]


def covering_runs():
    """Return the settings of runs that hold every pair, each filled up greedily."""
    lacking, runs = set(map(frozenset, PAIRS)), []
    for pair in random.Random(0).sample(PAIRS, len(PAIRS)):
        if frozenset(pair) not in lacking:
            continue
        run = list(pair)
        while len(run) < MOST_IN_A_RUN:
            gains = {
                one: sum(frozenset((one, other)) in lacking for other in run) for one in SETTINGS
            }
            useful = sorted(filter(gains.get, gains), key=gains.get, reverse=True)
            if not (best := next((one for one in useful if flags_of([*run, one])), None)):
                break
            run.append(best)
        lacking -= set(map(frozenset, combinations(run, 2)))
        runs.append(run)
    return runs


RUNS = covering_runs()


@pytest.mark.parametrize("name", OPTIONS)
def test_every_option_has_a_value_and_meets_most_others(name):
    for value in values_of(name):
        OPTIONS[name].check(value)
    met = {other for run in RUNS if name in dict(run) for other, _ in run}
    assert len(met) > len(OPTIONS) / 2


def write_mesh(path):
    """Ground, and a block that is region 2."""
    with gmsh_session():
        occ = gmsh.model.occ
        shapes = occ.addRectangle(-150, -150, 0, 300, 150), occ.addRectangle(3, -2, 0, 3, 1.5)
        _, (ground, block) = occ.fragment([(2, shapes[0])], [(2, shapes[1])])
        occ.synchronize()
        gmsh.model.addPhysicalGroup(2, [tag for _, tag in set(ground) - set(block)], 1)
        gmsh.model.addPhysicalGroup(2, [block[0][1]], 2)
        gmsh.model.mesh.setSizeCallback(
            lambda _, __, x, y, *rest: 0.45 + 0.6 * np.hypot(max(abs(x - 4.5) - 5, 0), y)
        )
        gmsh.model.mesh.generate(2)
        gmsh.write(str(path))


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Three surveys of ten electrodes with reciprocals and gates of IP, and their side files."""
    folder = tmp_path_factory.mktemp("pairs")
    scheme = parert.make_scheme("dipole-dipole", 10)
    # On a level line, a closed section would be a plan, which has no vertical.
    electrodes = scheme.electrodes - np.outer(np.arange(10) == 0, [0, 0, 0.3])
    readings = np.vstack([scheme.readings, scheme.readings[:, [2, 3, 0, 1]]])
    for day, rho in enumerate((30, 25, 20)):
        block = parert.Box(rho, x=(3, 6), depth=(0.5, 2), chargeability=40)
        survey = parert.simulate(
            parert.make_survey(electrodes, readings),
            parert.Ground(100, [block], chargeability=10),
            noise="1%",
            ip_noise="2%+0.2",
            seed=day,
            quiet=True,
        )
        ip = survey.columns["ip"]
        gates = {f"ip{number}": ip * part for number, part in enumerate((1.2, 1, 0.8), 1)}
        gated = parert.make_survey(
            survey.electrodes, readings, r=survey.resistances, ip=ip, **gates
        )
        parert.write_survey(gated, folder / f"day{day}.ohm", quiet=True)
    write_mesh(folder / "ground.msh")
    (folder / "interface.csv").write_text("x,z\n0,-2\n9,-2\n")
    (folder / "log.csv").write_text("x,depth,rho\n7.5,1,100\n7.5,3,100\n")
    (folder / "depths.csv").write_text("x,depth\n4.5,2\n")
    (folder / "times.csv").write_text("0\n1\n3\n")
    (folder / "temperatures.csv").write_text("time,0.5,3\n0,10,10\n3,11,10\n")
    return folder


@pytest.mark.slow
@pytest.mark.parametrize(
    "number",
    range(len(RUNS)),
    ids=["+".join(f"{n}={v}" if n == "solver" else n for n, v in run) for run in RUNS],
)
def test_options_run_together_and_resume_to_the_same_models(number, files, tmp_path, monkeypatch):
    monkeypatch.chdir(files)
    flags = flags_of(RUNS[number]) | {"quiet": True, "no_pictures": True}
    surveys = [parert.read_survey(f"day{day}.ohm") for day in range(3)]
    if not flags.keys() & {"mesh", "cell_size", "baseline"}:
        flags["cell_size"] = 1
    if "baseline" in flags:
        site = ("closed", "water_level", "dimension", "bounds", "mesh", "quiet", "no_pictures")
        shared = {name: flags[name] for name in flags.keys() & site}
        flags["baseline"] = tmp_path / "baseline"
        parert.invert(surveys[1], flags["baseline"], no_appraisal=True, **shared)

    def run(folder, **more):
        if flags.keys() - {"quiet"} <= INVERT.keys():
            return [parert.invert(surveys[0], tmp_path / folder, **(flags | more))]
        return parert.timelapse(surveys, tmp_path / folder, **(flags | more))

    whole = run("whole", no_pictures=number % 10 > 0)
    stops = []

    def stop_once_in_each_stage(step):
        is_new = (step.stage, step.surveys) not in stops
        stops.extend([(step.stage, step.surveys)] * is_new)
        return is_new

    while True:
        before = len(stops)
        resumed = run("parts", resume=True, on_step=stop_once_in_each_stage)
        if len(stops) == before:
            break
    assert stops
    for one, other in zip(whole, resumed, strict=True):
        assert one.chi2 <= one.summary["start_chi2"] or "series" in one.summary
        assert np.sqrt(np.mean(np.log(other.resistivity / one.resistivity) ** 2)) < 0.005
        if ip := one.summary.get("ip"):
            values = [getattr(result, ip["quantity"]) for result in (one, other)]
            assert np.std(np.log((values[0] + 1e-9) / (values[1] + 1e-9))) < 0.05
