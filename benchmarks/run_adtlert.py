"""Invert a survey with adtlert, on pyGIMLi's mesh. The last line printed is JSON."""

from peer_survey import complete, load, parser, report

parser.description = __doc__
arguments = parser.parse_args()
data, mesh = load(arguments)
complete(data)

import numpy as np
from adtlert.forward import ERTForwardModeling
from adtlert.inversion import InversionConfig, invert_single_log_resistivity
from pygimli import meshtools

mesh = mesh or meshtools.createParaMesh(data, quality=34)
observed = np.array(data["rhoa"])
settings = InversionConfig(
    max_iterations=20,
    data_std=np.array(data["err"]),
    regularization=arguments.smoothing,
    spatial_regularization="first_order",
    line_search=True,
    target_chi2=1.0,
)
start = np.full(mesh.cellCount(), np.median(observed))
forward = ERTForwardModeling(mesh=mesh, data=data, linear_solver_backend="scipy")
result = invert_single_log_resistivity(forward, observed, start, config=settings)
report(arguments, mesh.cellCenters(), result.final_model, result.iteration_chi2[-1])
