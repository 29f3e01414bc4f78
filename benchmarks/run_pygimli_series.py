"""Invert a series with pyGIMLi's fullInversion: THREADS FILE... The last line printed is JSON."""

import json
import sys
from argparse import Namespace

from peer_survey import complete, load

threads, *paths = sys.argv[1:]
frames = [load(Namespace(survey=path, threads=threads, volume=None))[0] for path in paths]

from pygimli.physics import ert

for frame in frames:
    complete(frame)
series = ert.TimelapseERT(frames)
series.fullInversion(scalef=1.0)
# Its own list of each frame's chi2 comes from a wrongly shaped array.
print(json.dumps({"cells": series.models.shape[1], "chi2": float(series.inv.chi2())}))
