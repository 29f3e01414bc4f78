"""Invert a survey with pyGIMLi, in its own environment. The last line printed is JSON."""

import argparse
import json
import os

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("survey")
parser.add_argument("--setting", choices=["default", "total-field", "unrefined"], required=True)
parser.add_argument("--threads", type=int, required=True)
parser.add_argument("--volume", type=float, nargs=2, metavar=("DEPTH", "CELL_VOLUME"))
parser.add_argument("--sample", nargs=2, metavar=("POINTS.npy", "VALUES.npy"))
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

sensors = np.array(data.sensors())
if arguments.sample and not mesh and len(np.unique(sensors[:, 0])) < len(sensors):
    # Its default mesh is for electrodes on the surface, so boreholes get one as in its examples.
    world = meshtools.createWorld(start=[-12, 0], end=[32, -36], marker=2, area=1.5)
    for x, _, z in sensors:
        world.createNode([x, z])
        world.createNode([x, z - 0.3])
    mesh = meshtools.createMesh(world, quality=33)
    mesh = meshtools.appendTriangleBoundary(mesh, xbound=200, ybound=200, marker=1)

if not data.haveData("k"):
    on_a_slope = bool(arguments.sample and not mesh and np.ptp(sensors[:, 2]))
    data["k"] = ert.createGeometricFactors(data, numerical=on_a_slope, skipCache=True)
if not data.haveData("rhoa"):
    data["rhoa"] = data["r"] * data["k"]
if not data.haveData("err"):
    data["err"] = np.full(data.size(), 0.03)

manager = ert.ERTManager(data, sr=arguments.setting != "total-field")
manager.fop._core.setThreadCount(arguments.threads)
# Its forward mesh is then the model's own: much faster, and less accurate.
manager.fop._refineH2 = arguments.setting != "unrefined"
manager.invert(mesh=mesh)
if arguments.sample:
    domain, points = manager.paraDomain, np.load(arguments.sample[0])
    points = points if domain.dim() == 3 else np.c_[points[:, [0, 2]], 0 * points[:, 0]]
    centres = np.array(domain.cellCenters())
    found = (domain.findCell(list(point)) for point in points)
    cells = [
        cell.id() if cell else np.argmin(np.linalg.norm(centres - point, axis=1))
        for cell, point in zip(found, points, strict=True)
    ]
    np.save(arguments.sample[1], np.array(manager.model)[cells])
print(json.dumps({"cells": len(manager.model), "chi2": manager.inv.chi2()}))
