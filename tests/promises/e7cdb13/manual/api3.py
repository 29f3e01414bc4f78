import numpy as np
import parert
from scipy.sparse.linalg import lsqr

survey = parert.read_survey("survey.dat")
with parert.ErtForwardModel(survey) as forward:
    model = np.full(forward.size, -np.log(120))
    misfit = survey.resistances - forward.predict(model)
    model += lsqr(forward.jacobian(model), misfit, damp=1, iter_lim=20)[0]
