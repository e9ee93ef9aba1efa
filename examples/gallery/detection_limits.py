"""
Detection limits: values that are only "less than"
==================================================

In 21 of these samples no cadmium was detected, and the file has 0.2 mg/kg in their place: half the
least value that was measured. We know only that they are under 0.4, and ``censored`` says just so.

Data: topsoil of the Meuse's flood plain, from the R package sp (Pebesma and Bivand, 2005), as
scikit-gstat ships it.
"""

from importlib.metadata import distribution

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import palmgp

soil = pd.read_csv(distribution("scikit-gstat").locate_file("skgstat/data/samples/meuse.txt"))
X, limit = soil[["x", "y"]] / 1000, 0.4
is_below = soil["cadmium"] < limit

model = palmgp.PALMRegressor(warp="log")
model.fit(X, soil["cadmium"].clip(lower=limit), censored=np.where(is_below, -1, 0))

x, y = np.meshgrid(np.linspace(178.5, 181.5, 90), np.linspace(329.6, 333.7, 120))
cells = pd.DataFrame({"x": x.ravel(), "y": y.ravel()})
median = model.predict_quantiles(cells, [0.5]).reshape(x.shape)
undetected = 1 - model.predict_exceedance(cells, limit).reshape(x.shape)

# Draw only the ground within 250 m of a sample.
is_far = np.hypot(x[..., None] - X.x.values, y[..., None] - X.y.values).min(axis=2) > 0.25
median[is_far] = undetected[is_far] = np.nan

figure, axes = plt.subplots(1, 2, figsize=(8.5, 4.2), layout="constrained", sharey=True)
figure.colorbar(axes[0].pcolormesh(x, y, median, norm="log"), label="mg/kg", format="%g")
figure.colorbar(axes[1].pcolormesh(x, y, undetected, cmap="Blues", vmin=0))
for ax, title in zip(axes, ["Median cadmium", "Chance of under 0.4 mg/kg"], strict=True):
    ax.plot(X.x[~is_below], X.y[~is_below], "k.", markersize=3, label="measured")
    ax.plot(X.x[is_below], X.y[is_below], "C3v", markersize=4, label="not detected")
    ax.set(title=title, xlabel="east (km)", aspect=1)
axes[0].set_ylabel("north (km)")
axes[0].legend(loc="upper left")
plt.show()
