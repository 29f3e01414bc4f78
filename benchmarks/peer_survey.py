"""A survey and its mesh as pyGIMLi has them, for the scripts that run in the peers' environment."""

import argparse
import json
import os

parser = argparse.ArgumentParser()
parser.add_argument("survey")
parser.add_argument("--threads", type=int, required=True)
parser.add_argument("--volume", type=float, nargs=2, metavar=("DEPTH", "CELL_VOLUME"))
parser.add_argument("--smoothing", type=float, default=20.0, help="lambda")
parser.add_argument("--model", help="an .npz file for the cells' centres and resistivities")


def load(arguments: argparse.Namespace) -> tuple:
    """Return the data, and for a volume its mesh."""
    # Without these, version 1.6.1 can return its start model on a machine with two cores.
    for name in ("BERT_NUM_THREADS", "GIMLI_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ[name] = str(arguments.threads)
    os.environ["MPLBACKEND"] = "Agg"
    from pygimli import meshtools
    from pygimli.physics import ert

    data = ert.load(arguments.survey)
    if not arguments.volume:
        return data, None
    outline = meshtools.createParaMeshPLC3D(
        data,
        paraDepth=arguments.volume[0],
        paraMaxCellSize=arguments.volume[1],
        paraDX=0.3,
        surfaceMeshQuality=30,
    )
    return data, meshtools.createMesh(outline, quality=1.4)


def complete(data: object, numerical: bool = False) -> None:
    """Give the data geometric factors, apparent resistivities and errors, where they lack them."""
    from pygimli.physics import ert

    if not data.haveData("k"):
        data["k"] = ert.createGeometricFactors(data, numerical=numerical, skipCache=True)
    if not data.haveData("rhoa"):
        data["rhoa"] = data["r"] * data["k"]
    if not data.haveData("err"):
        data["err"] = [0.03] * data.size()


def report(arguments: argparse.Namespace, centres: object, model: object, chi2: float) -> None:
    """Save the model, with the centres as x, y and z, and print a last line of JSON."""
    import numpy as np

    centres = np.array(centres)
    if not arguments.volume:
        centres = np.c_[centres[:, 0], 0 * centres[:, 0], centres[:, 1]]
    if arguments.model:
        np.savez(arguments.model, centres=centres, resistivity=np.array(model))
    print(json.dumps({"cells": len(centres), "chi2": float(chi2)}))
