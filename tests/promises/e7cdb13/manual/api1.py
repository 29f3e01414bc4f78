import numpy as np
import parert

scheme = parert.make_scheme(["dipole-dipole", "wenner"], 32, spacing=2)
ground = parert.Ground(200, [parert.Layer(20, depth=(3, 7), dip=5, x=31)])
survey = parert.simulate(scheme, ground, noise="2%")

mesh = parert.make_mesh(survey)
reference = np.where(mesh.centres[:, 2] > -10, 100.0, 200.0)
result = parert.invert(survey, mesh=mesh, reference=reference)

depths = np.array([1, 5, 12])
log = result.sample([(31, 0, -depth) for depth in depths])
print(log.round(), "true:", ground.resistivity_at(31, 0, depths))
