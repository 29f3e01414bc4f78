import parert

ore = parert.Box(50, x=(14, 22), depth=(1, 5), chargeability=200)
ground = parert.Ground(100, [ore], chargeability=5)
scheme = parert.make_scheme("dipole-dipole", 20, spacing=2)
survey = parert.simulate(scheme, ground, noise="2%", ip_noise="3%+0.5")
print(parert.invert(survey, ip=True).sample([(18, -2.5), (6, -2.5)], "chargeability"))
