"""
The sphere: an ocean from scattered readings
============================================

With ``lonlat``, distance is measured on the globe. The date line, which runs down the middle of
these maps, is an ordinary place, and so are the poles.

Data: a month's sea surface temperature from the ocean model NEMO, in the package iris-sample-data
(British Crown copyright, Open Government Licence). We keep 3,000 of its cells.
"""

from pathlib import Path

import iris_sample_data
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import palmgp

path = Path(iris_sample_data.path, "NEMO", "nemo_1m_20150101-20150201_grid-T.nc")
with xr.open_dataset(path, decode_times=False) as file:
    sea = file["tos"].to_dataframe().dropna()
places, warmth = sea[["nav_lon", "nav_lat"]].to_numpy(), sea["tos"].to_numpy()
is_read = np.random.default_rng(0).permutation(len(sea)) < 3000

model = palmgp.PALMRegressor(lonlat=(0, 1)).fit(places[is_read], warmth[is_read])
mean, std = model.predict(places, return_std=True)

rest = ~is_read
print(f"RMSE in the other cells: {palmgp.metrics.rmse(warmth[rest], mean[rest]):.2f} °C")
print(f"95% intervals cover {palmgp.metrics.coverage(warmth[rest], mean[rest], std[rest]):.0%}")

east, north = np.radians(places[:, 0] % 360 - 180), np.radians(places[:, 1])
figure, axes = plt.subplots(
    2, figsize=(7.5, 6.5), layout="constrained", subplot_kw={"projection": "mollweide"}
)
panels = [(mean, "Predicted temperature", "RdYlBu_r"), (std, "Standard deviation", "magma")]
for ax, (values, title, colours) in zip(axes, panels, strict=True):
    dots = ax.scatter(east, north, c=values, s=2, marker="s", linewidths=0, cmap=colours)
    figure.colorbar(dots, label="°C", shrink=0.8)
    ax.set(title=title, xticks=[], yticks=[], facecolor="0.85")
plt.show()
