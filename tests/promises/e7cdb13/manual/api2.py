import numpy as np
import parert

electrodes = np.c_[np.arange(12.0), np.zeros(12)]
wenner = np.array([(i, i + 3 * a, i + a, i + 2 * a) for a in (1, 2, 3) for i in range(12 - 3 * a)])
survey = parert.make_survey(electrodes, wenner, rhoa=100 - 15 * (wenner[:, 2] - wenner[:, 0]))
result = parert.invert(survey.filtered(survey.geometric_factors < 15), error="2%")
