"""Invert resistances and chargeabilities with pyGIMLi, in its own environment. It prints JSON."""

import json
import sys

import numpy as np
from pygimli.physics import ert

data = ert.load(sys.argv[1])
data["err"] = ert.estimateError(data, relativeError=0.03)
manager = ert.ERTIPManager(data)
manager.fop._core.setThreadCount(2)
manager.invertDC(lam=20)
manager.invertTDIP(ipdata=np.array(data["ip"]) / 1000, lam=100)
# In 3% + 1 mV/V, as parert counts where a file states no errors.
observed, predicted = np.array(data["ip"]), 1000 * np.array(manager.invIP.response)
recounted = np.mean(((predicted - observed) / (0.03 * np.abs(observed) + 1)) ** 2)
print(json.dumps({"chi2": manager.inv.chi2(), "recounted": recounted}))
