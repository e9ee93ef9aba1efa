"""
Averages: block kriging
=======================

The mean height of a block is known far better than the height at a point, since errors partly
cancel. ``predict_average`` allows for the correlation between them. Here 600 spot heights give the
averages of 25 blocks, which we can check against the full grid.

Data: the Jacksboro fault's elevation grid, from matplotlib.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import cbook

import palmgp

with np.load(cbook.get_sample_data("jacksboro_fault_dem.npz", asfileobj=False)) as file:
    truth = file["elevation"][:200:2, :200:2].astype(float)
cells = np.indices(truth.shape).reshape(2, -1).T
blocks = 5 * (cells[:, 0] // 20) + cells[:, 1] // 20
spots = np.random.default_rng(0).choice(len(cells), 600, replace=False)

model = palmgp.PALMRegressor().fit(cells[spots], truth.flat[spots])
mean, std = model.predict_average(cells, blocks)
actual = np.bincount(blocks, truth.ravel()) / np.bincount(blocks)

at_points = model.predict(cells, return_std=True)[1]
print(f"typical std: {np.median(at_points):.0f} m at a point, {np.median(std):.0f} m for a block")

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
figure.colorbar(left.imshow(mean[blocks].reshape(truth.shape)), label="height (m)")
left.plot(cells[spots, 1], cells[spots, 0], "w.", markersize=2)
left.set(title="Block averages, and the spot heights", xticks=[], yticks=[])
right.errorbar(actual, mean - actual, 1.96 * std, fmt="o", markersize=4)
right.axhline(0, color="k", linewidth=1)
right.set(title="Errors, with 95% intervals", xlabel="true average (m)", ylabel="error (m)")
plt.show()
