"""Bounds that rows reach, and noise that varies, on tiles."""

import dask.array as da
import numpy as np

from palmgp.distributed import fit, predict


def test_dry_ground_and_growing_noise(client, quick):
    rng = np.random.default_rng(0)
    X, queries = rng.random((4400, 2)), rng.random((2000, 2))

    def wetness(points):
        return np.sin(6 * points[:, 1])

    def spread(points):
        return 0.02 + 0.3 * points[:, 0] ** 2

    y = rng.normal(wetness(X), spread(X))
    rows, asked = da.from_array(X, chunks=(1500, 2)), da.from_array(queries)
    rain = fit(
        quick(bounds=(0, None), expert_size=128), rows, da.from_array(np.maximum(y, 0), chunks=1500)
    )
    dry = wetness(queries) < -0.9
    assert predict(rain, asked).compute()[dry].mean() < 0.01
    assert rain.collect().predict_exceedance(queries[dry], 0).mean() < 0.02

    noisy = fit(quick(), rows, da.from_array(y, chunks=1500))
    ratios = predict(noisy, asked, True)[1].compute() / spread(queries)
    assert 0.75 < ratios.min() <= ratios.max() < 1.6
