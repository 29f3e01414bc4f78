import matplotlib.pyplot as plt
import numpy as np

import parert

survey = parert.read_survey("line.csv", electrodes="gps.csv")
survey.figure(max_error="10%")

result = parert.invert(survey, max_error="10%")

result.figure(limits=(20, 1000))

depths = np.arange(0.25, 10, 0.25)
points = survey.electrodes[10] - np.outer(depths, [0, 0, 1])
found = result.sample(points)
factor = np.exp(2 * result.sample(points, "deviation"))

figure, axes = plt.subplots(figsize=(4, 5))
axes.fill_betweenx(depths, found / factor, found * factor, alpha=0.2)
axes.semilogx(found, depths, label="inverted")
axes.stairs(
    [120, 20, 120, 600],
    [0, 1.5, 5, 9, 10],
    orientation="horizontal",
    baseline=None,
    color="black",
    label="true",
)
axes.set(xlabel="Resistivity (Ω m)", ylabel="Depth (m)", ylim=(10, 0))
axes.legend()
plt.show()

in_clay = (depths > 2) & (depths < 4.5)
print(f"The clay has {np.median(found[in_clay]):.0f} ohm m in the model, and 20 in truth.")
