"""Writes a tiny tiled model and its answers into a new folder: python make.py FOLDER."""

import sys
from pathlib import Path

import dask
import numpy as np
import pandas as pd
from distributed import Client

from palmgp import LocalGP, PALMRegressor
from palmgp.distributed import _fit, _learning, fit, predict

if __name__ == "__main__":
    folder, rng = Path(sys.argv[1]), np.random.default_rng(0)
    folder.mkdir()
    X, queries = pd.DataFrame({"t": rng.random(400)}), pd.DataFrame({"t": np.linspace(0, 1, 41)})
    y = np.sin(9 * X.t) + rng.normal(0, 0.1, len(X))
    _fit._LEAST_ROWS, _learning._SMALL_PATCH = len(X), 48
    with Client(processes=False, host="127.0.0.1", protocol="tcp", dashboard_address=None):
        model = fit(PALMRegressor(LocalGP("matern52"), expert_size=20), X, y)
        model.save(folder)
        answers = dask.compute(*predict(model, queries, return_std=True))
    np.savetxt(folder / "answers.txt", np.column_stack([queries, *answers]))
