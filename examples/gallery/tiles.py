"""
Dask: fit in tiles
==================

When the rows do not fit on one machine, they are cut into tiles, and each is fitted on a worker.
Tiles overlap and are blended, so the surface has no seams. This cluster lives in one process; for a
real one, give ``Client`` its scheduler's address.

Data: the Jacksboro fault's elevation grid, from matplotlib. We keep a fifth of its cells.
"""

import dask.array as da
import matplotlib.pyplot as plt
import numpy as np
from distributed import Client
from matplotlib import cbook
from matplotlib.colors import LightSource

import palmgp

with np.load(cbook.get_sample_data("jacksboro_fault_dem.npz", asfileobj=False)) as file:
    truth = file["elevation"].astype(float)
cells = np.indices(truth.shape, dtype=float).reshape(2, -1).T
is_kept = np.random.default_rng(0).random(len(cells)) < 0.2

X = da.from_array(cells[is_kept], chunks=(10_000, 2))
y = da.from_array(truth.ravel()[is_kept], chunks=10_000)
queries = da.from_array(cells, chunks=(50_000, 2))

with Client(processes=False, protocol="tcp", host="127.0.0.1", dashboard_address="127.0.0.1:0"):
    tiled = palmgp.distributed.fit(palmgp.PALMRegressor(), X, y, tile_rows=7000)
    mean = palmgp.distributed.predict(tiled, queries).compute()

error = palmgp.metrics.rmse(truth.ravel()[~is_kept], mean[~is_kept])
print(f"{tiled.n_tiles_} tiles; RMSE {error:.1f} m in the cells that were not fitted")

figure, ax = plt.subplots(figsize=(6, 5.3), layout="constrained")
ax.imshow(LightSource().hillshade(mean.reshape(truth.shape), dx=75, dy=93), cmap="gray")
ax.set(title="Shaded relief, in which a seam would show", xticks=[], yticks=[])
plt.show()
