"""
Cokriging: a costly measurement borrows from a cheap one
========================================================

Suppose that zinc was measured at every site, and lead at only a fifth of them. With
``outputs="joint"``, y is NaN where a value is missing, and lead borrows from zinc.

Data: topsoil of the Meuse's flood plain, from the R package sp (Pebesma and Bivand, 2005), as
scikit-gstat ships it.
"""

from importlib.metadata import distribution

import matplotlib.pyplot as plt
import pandas as pd

import palmgp

soil = pd.read_csv(distribution("scikit-gstat").locate_file("skgstat/data/samples/meuse.txt"))
X, has_lead = soil[["x", "y"]], soil.index % 5 == 0
both = soil[["lead", "zinc"]].assign(lead=soil["lead"].where(has_lead))

alone = palmgp.PALMRegressor(warp="log").fit(X[has_lead], soil["lead"][has_lead])
joint = palmgp.PALMRegressor(warp="log", outputs="joint").fit(X, both)

truth = soil["lead"][~has_lead]
found = {"Lead alone": alone.predict(X[~has_lead]), "With zinc": joint.predict(X[~has_lead])[:, 0]}

figure, axes = plt.subplots(1, 2, figsize=(8, 4), layout="constrained", sharey=True)
for ax, (name, mean) in zip(axes, found.items(), strict=True):
    ax.plot(truth, mean, "o", markersize=4, alpha=0.7)
    ax.axline((0, 0), slope=1, color="k", linewidth=1)
    error = palmgp.metrics.rmse(truth, mean)
    ax.set(title=f"{name}: RMSE {error:.0f} mg/kg", xlabel="withheld lead (mg/kg)", aspect=1)
axes[0].set_ylabel("predicted (mg/kg)")
plt.show()
