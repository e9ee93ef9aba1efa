"""The measurements of scale.py. Each is meant for a fresh process."""

import copy
import re
import time
import timeit
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from contenders import Array
from problems import load
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern
from threadpoolctl import threadpool_limits

from palmgp import LocalGP, PALMRegressor, datasets, metrics

BULK = 1_000_000


class Growth(NamedTuple):
    fit: float
    #: In microseconds.
    query: float
    #: Against the true surface.
    rmse: float
    megabytes: float
    serial: float


def best(work: Callable[[], object], repeats: int = 3) -> float:
    return min(timeit.repeat(work, number=1, repeat=repeats))


def megabytes(field: str) -> float:
    return (
        int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e6
    )


def herbie(rows: int, seed: int = 0) -> tuple[Array, Array]:
    """Rows in random order, with noise of 0.05."""
    rng = np.random.default_rng(seed)
    X = rng.uniform(-2, 2, (rows, 2))
    return X, rng.normal(datasets.herbie(X), 0.05)


def anywhere(X: Array, count: int) -> Array:
    return np.random.default_rng(1).uniform(X.min(axis=0), X.max(axis=0), (count, X.shape[1]))


def flops(path: Path | None) -> tuple[int, float, float]:
    """The rows of an expert, and GFlop/s in predict and in dgemm.

    One expert's answer counts as n² flops for its solve, and 30 n for each kernel of its sum.
    """
    X, y = load(path)[:2] if path else herbie(100_000)
    model, queries = PALMRegressor().fit(X, y), anywhere(X, BULK)
    summary, votes = model.summary(), model.weights(queries[:20_000]).nnz / 20_000
    size, kernels = summary["expert_size"], len(summary["lengthscales"])
    seconds = best(lambda: model.predict(queries, return_std=True), 2)
    square = np.random.default_rng(0).random((2000, 2000))
    rate = BULK * votes * (size**2 + 30 * size * kernels) / seconds / 1e9
    return size, rate, 2 * len(square) ** 3 / best(lambda: square @ square, 12) / 1e9


def one_point(path: Path) -> list[float]:
    """The seconds for one point with its std, here and in an exact GP, each at a new place."""
    X, y, queries, _ = load(path)
    exact = GaussianProcessRegressor(alpha=0.1, optimizer=None).fit(X[::500][:200], y[::500][:200])

    def each(model: PALMRegressor) -> float:
        points = queries[::40, None]
        return best(lambda: [model.predict(point, return_std=True) for point in points]) / len(
            points
        )

    return [each(PALMRegressor().fit(X, y)), each(exact)]


def threads(path: Path) -> list[tuple[float, float]]:
    """The seconds to fit and to predict, on one thread and on two."""
    X, y, queries, _ = load(path)

    def times(count: int) -> tuple[float, float]:
        model = PALMRegressor(n_jobs=count)
        with threadpool_limits(count, "blas"):
            return best(lambda: model.fit(X, y)), best(lambda: model.predict(queries, True), 9)

    return [times(1), times(2)]


def predict_memory(path: Path) -> float:
    X, y = load(path)[:2]
    model, queries = PALMRegressor().fit(X, y), anywhere(X, 10_000_000)
    # This resets the process's peak.
    Path("/proc/self/clear_refs").write_text("5")
    before = megabytes("VmRSS")
    mean, std = model.predict(queries, return_std=True)
    return megabytes("VmHWM") - before - (mean.nbytes + std.nbytes) / 1e6


def features(path: Path) -> dict[str, float]:
    X, y, queries, _ = load(path)
    model = PALMRegressor()
    fit, predict = best(lambda: model.fit(X, y)), best(lambda: model.predict(queries, True))
    nearby = X[len(X) // 2] + 0.02 * np.ptp(X, axis=0) * np.random.default_rng(0).random((100, 2))
    values, many = model.predict(nearby), anywhere(X, BULK // 2)
    return {
        "both gradients, in predictions": best(lambda: model.predict_gradient(queries, True))
        / predict,
        "adding 100 nearby rows, in fits": best(
            lambda: copy.copy(model).partial_fit(nearby, values)
        )
        / fit,
        "one surface at 5·10⁵ points, in predictions": best(lambda: model.sample_y(many))
        / best(lambda: model.predict(many, True)),
    }


def correlation_error() -> float:
    """The worst between 900 points, against the exact GP from which 1,500 noisy rows are drawn."""
    X, shape, noise = np.random.default_rng(0).random((1500, 2)), Matern(0.3, nu=2.5), 0.05**2
    factor = np.linalg.cholesky(shape(X) + noise * np.eye(len(X)))
    y = factor @ np.random.default_rng(0).normal(size=len(X))
    model = PALMRegressor(LocalGP("matern52", lengthscale=0.3, noise=noise)).fit(X, y)
    exact = GaussianProcessRegressor(shape, alpha=noise, optimizer=None).fit(X, y)
    queries = np.mgrid[0.3:0.7:30j, 0.3:0.7:30j].reshape(2, -1).T
    ours, theirs = (
        cov / np.sqrt(np.outer(cov.diagonal(), cov.diagonal()))
        for _, cov in (
            model.predict(queries, return_cov=True, include_noise=False),
            exact.predict(queries, return_cov=True),
        )
    )
    return float(np.abs(ours - theirs).max())


def grow(rows: int, seed: int) -> Growth:
    """The serial share is the part of the fit's processor time in which other threads were idle."""
    X, y = herbie(rows, seed)
    model = PALMRegressor(n_jobs=2)
    # BLAS's threads spin while they wait, which would pass for work.
    with threadpool_limits(1, "blas"):
        wall, processor = time.perf_counter(), time.process_time()
        model.fit(X, y)
        wall, processor = time.perf_counter() - wall, time.process_time() - processor
    peak, queries = megabytes("VmHWM"), anywhere(X, BULK)
    query = 1e6 * best(lambda: model.predict(queries, return_std=True), 2) / BULK
    some = queries[:100_000]
    rmse = metrics.rmse(datasets.herbie(some), model.predict(some))
    return Growth(wall, query, rmse, peak, (2 * wall - processor) / processor)
