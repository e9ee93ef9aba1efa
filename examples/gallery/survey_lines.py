"""
Survey lines: level their offsets
=================================

A ship or an aircraft measures densely along lines, and each line has an error of its own. Taken at
face value, those errors become stripes. Give each row's line as ``groups``, and palmgp estimates
the offsets and maps the surface without them. A query on a line gets that line's offset back.

Data: the Jacksboro fault's elevation grid, from matplotlib. The lines and offsets are simulated.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import cbook
from scipy.interpolate import griddata

import palmgp

with np.load(cbook.get_sample_data("jacksboro_fault_dem.npz", asfileobj=False)) as file:
    truth = file["elevation"][200:321, 240:361].astype(float)

# Lines every five cells, and four tie lines across them.
along = np.arange(121)
lines = [np.column_stack([np.full(121, row), along]) for row in range(0, 121, 5)]
lines += [np.column_stack([along, np.full(121, column)]) for column in range(15, 121, 30)]
X, line = np.vstack(lines), np.repeat(np.arange(len(lines)), 121)
offsets = np.random.default_rng(0).normal(0, 30, len(lines))
y = truth[X[:, 0], X[:, 1]] + (offsets - offsets.mean())[line]

model = palmgp.PALMRegressor().fit(X, y, groups=line)
print("found:", model.summary()["structure"])

# The map's cells lie between those of the grid, and so off the lines.
truth = (truth[1:, 1:] + truth[1:, :-1] + truth[:-1, 1:] + truth[:-1, :-1]) / 4
cells = np.indices(truth.shape).reshape(2, -1).T + 0.5
maps = {"Linear interpolation": griddata(X, y, cells), "palmgp": model.predict(cells)}

figure, axes = plt.subplots(1, 3, figsize=(9, 3.2), layout="constrained")
style = {"cmap": "gist_earth", "vmin": 150, "vmax": 700}
for ax, (name, values) in zip(axes, maps.items(), strict=False):
    ax.imshow(values.reshape(truth.shape), **style)
    ax.set_title(f"{name}\nRMSE {palmgp.metrics.rmse(truth.ravel(), values):.0f} m")
axes[2].set_title("Truth")
figure.colorbar(axes[2].imshow(truth, **style), ax=axes, label="height (m)", shrink=0.8)
for ax in axes:
    ax.set_axis_off()
plt.show()
