"""
A stack of images: borrow from other dates
==========================================

A cloud hides the cold water that wells up along the equator. Other months show the usual shape of
that tongue. ``fill_gaps`` takes an xarray DataArray, and lets each date borrow from the rest.

Data: monthly sea surface temperature from the Met Office's analysis OSTIA, in the package
iris-sample-data (British Crown copyright, Open Government Licence). The cloud is ours.
"""

from pathlib import Path

import iris_sample_data
import matplotlib.pyplot as plt
import xarray as xr

import palmgp

with xr.open_dataset(Path(iris_sample_data.path, "ostia_monthly.nc")) as file:
    truth = file["surface_temperature"][:24].load() - 273.15
truth = truth.sel(longitude=slice(205, 265))

month, is_cloud = 17, abs(truth.longitude - 238) < 14
cloudy = truth.where(~(is_cloud & (truth.time == truth.time[month])))

stacked, std = palmgp.fill_gaps(cloudy)
alone, _ = palmgp.fill_gaps(cloudy[month])

images = {"September 2007, as given": cloudy[month], "Truth": truth[month]}
for name, image in {"Filled alone": alone, "Filled from the stack": stacked[month]}.items():
    error = float(((image - truth[month]) ** 2).where(is_cloud).mean() ** 0.5)
    images[f"{name}: RMSE {error:.2f} °C"] = image

figure, axes = plt.subplots(2, 2, figsize=(9, 3.8), layout="constrained", sharex=True, sharey=True)
for ax, (title, image) in zip(axes.flat, images.items(), strict=True):
    mesh = image.plot(ax=ax, vmin=19, vmax=28, cmap="RdYlBu_r", add_colorbar=False)
    ax.set(title=title, xlabel="degrees east", ylabel="degrees north")
    ax.label_outer()
figure.colorbar(mesh, ax=axes, label="°C")
plt.show()
