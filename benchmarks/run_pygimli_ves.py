"""For soundings.py: pyGIMLi's curves of some layers, and the three layers that it finds."""

import sys

import numpy as np
from pygimli.physics import VESManager

if __name__ == "__main__":
    given = np.load(sys.argv[1])
    spacings = {"ab2": given["outer"], "mn2": given["inner"]}
    curves = given["factors"] * [VESManager().simulate(one, **spacings) for one in given["truths"]]
    errors = np.full(curves.shape[1], given["noise"])
    models = [VESManager().invert(one, errors, nLayers=3, **spacings) for one in curves]
    np.savez(sys.argv[2], curves=curves, models=np.array(models))
