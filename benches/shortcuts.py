"""What people pick when a GP is too slow, beside palmgp. Neither gives a standard deviation."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from contenders import Array, fit_palmgp, unit_coder
from problems import load
from scipy.interpolate import RBFInterpolator

from palmgp import metrics

Mean = Callable[[Array], Array]


def fit_rbf(X: Array, y: Array, threads: int) -> Mean:
    """Thin-plate splines on 50 neighbours. Their smoothing is chosen on 500 training rows."""
    code = unit_coder(X)
    asked, rest = np.split(np.random.default_rng(0).permutation(len(y)), [500])

    def error(smoothing: float) -> float:
        found = RBFInterpolator(code(X[rest]), y[rest], 50, smoothing)(code(X[asked]))
        return metrics.rmse(y[asked], found)

    spline = RBFInterpolator(code(X), y, 50, min((1e-8, 1e-6, 1e-4, 1e-2, 1.0), key=error))

    def predict(queries: Array) -> Array:
        with ThreadPoolExecutor(threads) as pool:
            return np.concatenate([*pool.map(spline, np.array_split(code(queries), threads))])

    return predict


def fit_lightgbm(X: Array, y: Array, threads: int) -> Mean:
    """Up to 2,000 trees of 255 leaves, stopped on a tenth of the training rows."""
    import lightgbm

    asked, rest = np.split(np.random.default_rng(0).permutation(len(y)), [len(y) // 10])
    trees = lightgbm.train(
        {"num_leaves": 255, "num_threads": threads, "verbosity": -1},
        lightgbm.Dataset(X[rest], y[rest]),
        2000,
        valid_sets=[lightgbm.Dataset(X[asked], y[asked])],
        callbacks=[lightgbm.early_stopping(20, verbose=False)],
    )
    return lambda queries: np.asarray(trees.predict(queries, num_threads=threads))


def fit_ours(X: Array, y: Array, threads: int) -> Mean:
    predict = fit_palmgp(X, y, threads)
    return lambda queries: predict(queries)[0]


SHORTCUTS = {"palmgp": fit_ours, "RBFInterpolator": fit_rbf, "LightGBM": fit_lightgbm}


def measure(name: str, path: Path, threads: int) -> tuple[float, float, float]:
    """The seconds to fit and to predict, and the RMSE."""
    X, y, queries, truth = load(path)
    # The first fit of any library pays for its imports.
    SHORTCUTS[name](X[:: len(y) // 600], y[:: len(y) // 600], threads)
    start = time.perf_counter()
    predict = SHORTCUTS[name](X, y, threads)
    fitted = time.perf_counter()
    mean = predict(queries)
    return fitted - start, time.perf_counter() - fitted, metrics.rmse(truth, mean)
