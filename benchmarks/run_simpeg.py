"""Invert a flat 3D survey with SimPEG, in the peers' environment. The last line printed is JSON."""

import os
from pathlib import Path

from peer_survey import parser, report

parser.description = __doc__
parser.add_argument("--cell-size", type=float, required=True, help="at the electrodes")
arguments = parser.parse_args()
os.environ["OMP_NUM_THREADS"] = os.environ["MKL_NUM_THREADS"] = str(arguments.threads)

import numpy as np
import simpeg
from discretize import TreeMesh
from pymatsolver.solvers import Base
from pypardiso import PyPardisoSolver
from simpeg import directives
from simpeg.electromagnetics.static import resistivity
from simpeg.electromagnetics.static.utils import generate_survey_from_abmn_locations


class Pardiso(Base):
    """The solver that SimPEG recommends. Its own binding, pydiso, has no wheel."""

    def __init__(self, matrix, **keywords):
        super().__init__(matrix.tocsr(), **keywords)
        self._solver = PyPardisoSolver()
        self._solver.factorize(self.A)

    def _solve_multiple(self, sources):
        return self._solver.solve(self.A, sources)

    _solve_single = _solve_multiple

    def clean(self):
        """Free the factors."""
        self._solver.free_memory(everything=True)


lines = Path(arguments.survey).read_text().splitlines()
rows = [row for line in lines if (row := line.partition("#")[0].split())]
count = int(rows[0][0])
electrodes = np.array(rows[1 : count + 1], dtype=float)
readings = np.array(rows[count + 2 : count + 2 + int(rows[count + 1][0])], dtype=float)
a, b, m, n = electrodes[readings[:, :4].astype(int).T - 1]
survey, order = generate_survey_from_abmn_locations(
    locations_a=a,
    locations_b=b,
    locations_m=m,
    locations_n=n,
    data_type="volt",
    output_sorting=True,
)
terms = ((a, m, 1), (a, n, -1), (b, m, -1), (b, n, 1))
uniform = sum(sign / np.linalg.norm(p - q, axis=1) for p, q, sign in terms) / (2 * np.pi)
names = next(line for line in lines if "a b m n" in line).split()[1:]
columns = dict(zip(names, readings.T, strict=True))
resistances = columns["r"] if "r" in columns else columns["rhoa"] * uniform
observed, errors = resistances[order], columns.get("err", np.full(len(order), 0.03))[order]
data = simpeg.Data(survey, dobs=observed, relative_error=errors)

size = arguments.cell_size
cells = 2 ** int(np.ceil(np.log2(8 * np.ptp(electrodes, axis=0).max() / size)))
corner = [*electrodes[0, :2] - size * cells / 2, -size * cells]
mesh = TreeMesh([[(size, cells)]] * 3, origin=corner, diagonal_balance=True)
mesh.refine_points(electrodes, level=-1, padding_cells_by_level=[2, 3, 3, 2])

simulation = resistivity.Simulation3DNodal(
    mesh, survey=survey, sigmaMap=simpeg.maps.ExpMap(mesh), storeJ=True, solver=Pardiso
)
start = np.full(mesh.n_cells, -np.log(np.median(resistances / uniform)))
problem = simpeg.inverse_problem.BaseInvProblem(
    simpeg.data_misfit.L2DataMisfit(data=data, simulation=simulation),
    simpeg.regularization.WeightedLeastSquares(
        mesh, reference_model=start, length_scale_x=100, length_scale_y=100, length_scale_z=100
    ),
    simpeg.optimization.InexactGaussNewton(maxIter=20, cg_maxiter=50, cg_rtol=1e-2),
)
steering = [
    directives.BetaEstimate_ByEig(beta0_ratio=10, random_seed=0),
    directives.BetaSchedule(coolingFactor=5, coolingRate=1),
    directives.UpdatePreconditioner(update_every_iteration=True),
    directives.TargetMisfit(chifact=1.1),
]
model = simpeg.inversion.BaseInversion(problem, steering).run(start)
chi2 = np.mean(((problem.dpred - observed) / data.standard_deviation) ** 2)
report(arguments, mesh.cell_centers, np.exp(-model), chi2)
