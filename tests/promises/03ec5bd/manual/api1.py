import numpy as np
import parert

electrodes = np.c_[np.arange(12.0), np.zeros(12)]
wenner = np.array([(i, i + 3 * a, i + a, i + 2 * a) for a in (1, 2, 3) for i in range(12 - 3 * a)])
rhoa = 100 - 15 * (wenner[:, 2] - wenner[:, 0])
result = parert.invert(parert.make_survey(electrodes, wenner, rhoa=rhoa, err=0.02))
print(result.chi2, result.resistivity.min())
