"""Invert a survey with pyGIMLi, in its own environment. The last line printed is JSON."""

import argparse
import json
import os

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("survey")
parser.add_argument("--setting", choices=["default", "total-field", "unrefined"], required=True)
parser.add_argument("--threads", type=int, required=True)
parser.add_argument("--volume", type=float, nargs=2, metavar=("DEPTH", "CELL_VOLUME"))
arguments = parser.parse_args()

# Without these, version 1.6.1 can return its start model on a machine with two cores.
os.environ["BERT_NUM_THREADS"] = os.environ["GIMLI_NUM_THREADS"] = str(arguments.threads)
os.environ["MPLBACKEND"] = "Agg"

import numpy as np
from pygimli import meshtools
from pygimli.physics import ert

data = ert.load(arguments.survey)
mesh = None
if arguments.volume:
    outline = meshtools.createParaMeshPLC3D(
        data,
        paraDepth=arguments.volume[0],
        paraMaxCellSize=arguments.volume[1],
        paraDX=0.3,
        surfaceMeshQuality=30,
    )
    mesh = meshtools.createMesh(outline, quality=1.4)

if not data.haveData("k"):
    data["k"] = ert.createGeometricFactors(data, numerical=False)
if not data.haveData("rhoa"):
    data["rhoa"] = data["r"] * data["k"]
if not data.haveData("err"):
    data["err"] = np.full(data.size(), 0.03)

manager = ert.ERTManager(data, sr=arguments.setting != "total-field")
manager.fop._core.setThreadCount(arguments.threads)
# Its forward mesh is then the model's own: much faster, and less accurate.
manager.fop._refineH2 = arguments.setting != "unrefined"
manager.invert(mesh=mesh)
print(json.dumps({"cells": len(manager.model), "chi2": manager.inv.chi2()}))
