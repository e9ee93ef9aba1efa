"""
The booster: a small model, spent where it is needed
====================================================

The default covers all the data with experts. If a model must be small, start with a few, and let
the booster add more where the residuals are worst. Here most go to the mountains, and hardly any to
the flat sea bed.

Data: heights and depths around Vancouver Island, from matplotlib.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import cbook
from matplotlib.colors import CenteredNorm

import palmgp

with np.load(cbook.get_sample_data("topobathy.npz", asfileobj=False)) as file:
    height = file["topo"].astype(float)
X, y = np.indices(height.shape).reshape(2, -1).T[:, ::-1], height.ravel()

start = palmgp.PALMRegressor(n_experts=10, expert_size=100)
booster = palmgp.SequentialBooster(start, max_experts=50, experts_per_round=2).fit(X, y)
centers = booster.estimator_.centers_

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
image = left.imshow(height, origin="lower", cmap="BrBG_r", norm=CenteredNorm())
figure.colorbar(image, label="height (m)", shrink=0.7)
left.plot(*centers[:10].T, "ks", markerfacecolor="w", markersize=5, label="first")
left.plot(*centers[10:].T, "k.", label="added")
left.set(title="The experts' centres", xticks=[], yticks=[])
left.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, frameon=False)
palmgp.plot.history(booster, ax=right)
plt.show()
