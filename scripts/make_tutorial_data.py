"""Write examples/line.csv and examples/gps.csv: the demo's ground, as the field would give it."""

import tempfile
from pathlib import Path
from subprocess import run

import numpy as np

import parert

EXAMPLES = Path(__file__).parents[1] / "examples"
NOISE, OUTLIERS, MILLIAMPS = 0.015, 8, 200
# The electrode, from 0, that has a poor contact.
LOOSE = 22

with tempfile.TemporaryDirectory() as folder:
    exact = Path(folder, "exact.ohm")
    model = ["--model", EXAMPLES / "hillside.toml"]
    run(["parert", "simulate", EXAMPLES / "hillside.ohm", *model, "-o", exact], check=True)
    survey = parert.read_survey(exact)

random = np.random.default_rng(0)
count = len(survey.readings)
# Three readings in four have a reciprocal. Some of the others are wrong, and nothing shows it.
paired = np.arange(count) % 4 > 0
readings = np.vstack([survey.readings, survey.readings[paired][:, [2, 3, 0, 1]]])
volts = MILLIAMPS * np.r_[survey.columns["r"], survey.columns["r"][paired]]
noise = np.where((readings[:, 2:] == LOOSE).any(axis=1), 0.15, NOISE)
volts *= 1 + noise * random.standard_normal(len(volts))
volts[random.choice(np.flatnonzero(~paired), OUTLIERS, replace=False)] *= 2.5
rows = [
    f",Mixed / non conventional,{a:.2f},{b:.2f},{m:.2f},{n:.2f},{voltage:.3f},{MILLIAMPS:.3f}\n"
    for (a, b, m, n), voltage in zip(survey.electrodes[readings, 0], volts, strict=True)
]
(EXAMPLES / "line.csv").write_text(",El-array,Spa.1,Spa.2,Spa.3,Spa.4,Vp  ,In  \n" + "".join(rows))

rows = [
    f"{number},{412_300 + 0.8 * x:.2f},{5_634_100 + 0.6 * x:.2f},{z:.2f}\n"
    for number, (x, _, z) in enumerate(survey.electrodes, 1)
]
(EXAMPLES / "gps.csv").write_text("electrode,easting,northing,elevation\n" + "".join(rows))
