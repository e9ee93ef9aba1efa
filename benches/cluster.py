"""Print the error, coverage and time of tiled fits, beside single fits of the same rows.

python benches/cluster.py [--rows N]

The cluster is two worker processes of one thread each, and a single fit has two threads. Errors are
against the surface without noise, and coverage is of new readings by 95% intervals. Up to
200,000 rows, tiles learn their settings from all of them, and beyond that from a sample.
"""

from __future__ import annotations

import argparse
import logging
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import dask.array as da
import numpy as np
from dask.base import compute
from distributed import Client, LocalCluster
from numpy.typing import NDArray
from problems import spread
from scipy.ndimage import map_coordinates

from palmgp import LocalGP, PALMRegressor, datasets, distributed, metrics
from palmgp.kernels import Category, Matern, Periodic

Array = NDArray[np.float64]
ASKED, WORKERS, BLOCKS, SEEDS = 5000, 2, 4, 3


@dataclass
class Problem:
    """The last `ASKED` rows are the queries."""

    X: Array
    surface: Array
    noise: Array | float
    options: dict[str, Any] = field(default_factory=dict)


def matern(rng: np.random.Generator, X: Array, lengths: Any, nu: float = 1.5) -> Array:
    """A field of unit variance, from random Fourier features."""
    waves = rng.normal(size=(200, X.shape[1])) / np.sqrt(rng.gamma(nu, 1 / nu, (200, 1))) / lengths
    angles = (X @ wave + rng.uniform(0, 7) for wave in waves)
    return 0.1 * sum((np.cos(own, dtype=np.float32) for own in angles), np.zeros(len(X)))


def terrain(rng: np.random.Generator, X: Array, length: float, nu: float = 1.5) -> Array:
    """As `matern` on the unit square, but with every wave of a fine grid twice as wide."""
    frequency = np.hypot(np.fft.fftfreq(2048)[:, None], np.fft.rfftfreq(2048)) * 2048 * np.pi
    spectrum = (frequency**2 + 2 * nu / length**2) ** (-(nu + 1) / 2)
    grid = np.fft.irfft2(np.fft.rfft2(rng.normal(size=(2048, 2048))) * spectrum)
    return np.asarray(map_coordinates(grid[:1100, :1100] / grid.std(), 1024 * X[:, :2].T + 30))


def rough(rng: np.random.Generator, rows: int) -> Problem:
    X = rng.random((rows + ASKED, 2))
    return Problem(X, terrain(rng, X, 0.03), 0.05)


def dense(rng: np.random.Generator, rows: int) -> Problem:
    X = rng.random((rows + ASKED, 2))
    return Problem(X, terrain(rng, X, 0.3, 2.5), 0.5)


def void(rng: np.random.Generator, rows: int) -> Problem:
    """It lies where the four tiles meet, and holds all the queries."""
    X = rng.random((2 * rows + 12 * ASKED, 2))
    is_inside = np.hypot(*((X - 0.5) / [0.25, 0.17]).T) < 1
    X = np.vstack([X[~is_inside][:rows], X[is_inside][:ASKED]])
    return Problem(X, terrain(rng, X, 0.3), 0.02)


def varying(rng: np.random.Generator, rows: int) -> Problem:
    X = rng.random((rows + ASKED, 2))
    return Problem(X, terrain(rng, X, 0.03), 0.05 * 10 ** X[:, 0])


def written(rng: np.random.Generator, rows: int) -> Problem:
    """A daily cycle over 500 days, and a slow drift for each of three instruments."""
    days, which = rng.uniform(0, 500, rows + ASKED), rng.integers(3, size=rows + ASKED)
    drift = matern(rng, (days + 1000 * which)[:, None], 2)
    kernel = Periodic(0, 1) + Matern(1.5, 0) * Category(1)
    surface = np.exp(np.sin(2 * np.pi * days)) + drift
    return Problem(np.column_stack([days, which]), surface, 0.2, {"expert": LocalGP(kernel)})


def stations(rng: np.random.Generator, rows: int) -> Problem:
    """Each has its own level and exposure to the weather. The queries are their outages."""
    count = 200
    days, out = (rows + ASKED) // count, ASKED // count
    station, day = np.divmod(np.arange(count * days), days)
    X = np.column_stack([rng.random((count, 2))[station], day])
    level, exposure = rng.normal([0, 1], [1, 0.3], (count, 2))[station].T
    surface = level + exposure * matern(rng, X, [0.7, 0.7, 1.5])
    order = np.argsort((day - rng.integers(days, size=count)[station]) % days < out, kind="stable")
    return Problem(X[order], surface[order], 0.1)


def tracks(rng: np.random.Generator, rows: int) -> Problem:
    """Each has an offset, which the queries between them lack."""
    count = 100
    track, step = np.divmod(np.arange(rows), rows // count)
    along, ends = step * count / rows, rng.random((count + 1, 2))[track]
    X = np.column_stack([along, ends[:, 0] + along * (ends[:, 1] - ends[:, 0])])
    X = np.vstack([np.where(track[:, None] % 2, X, X[:, ::-1]), rng.random((ASKED, 2))])
    offsets = np.append(rng.normal(0, 0.3, count + 1)[track], np.zeros(ASKED))
    noise = np.append(np.full(rows, 0.05), np.full(ASKED, np.hypot(0.05, 0.3)))
    return Problem(X, terrain(rng, X, 0.1) + offsets, noise)


def covariates(rng: np.random.Generator, rows: int) -> Problem:
    X = rng.random((rows + ASKED, 4))
    surface = terrain(rng, X, 0.03) + 2 * X[:, 2] + np.sin(4 * X[:, 3])
    return Problem(X, surface, 0.1, {"covariates": [2, 3]})


def simulator(rng: np.random.Generator, rows: int) -> Problem:
    X = rng.random((rows + ASKED, 8))
    return Problem(X, datasets.borehole(X) / 45, 0.05)


#: With their rows. Most have too few to be sampled, to keep the whole run to a few minutes.
PROBLEMS: dict[str, tuple[Callable[[np.random.Generator, int], Problem], int]] = {
    "a rough map": (rough, 250_000),
    "dense, noisy rows": (dense, 1_000_000),
    "in a void across four tiles": (void, 250_000),
    "noise that varies": (varying, 100_000),
    "covariates": (covariates, 50_000),
    "a written kernel": (written, 10_000),
    "stations' outages": (stations, 40_000),
    "between tracks": (tracks, 30_000),
    "a noisy simulator in 8 inputs": (simulator, 10_000),
}


class Trial:
    def __init__(self, name: str, seed: int, rows: int | None = None) -> None:
        rng = np.random.default_rng(seed)
        make, usual = PROBLEMS[name]
        problem = make(rng, rows or usual)
        self.X, self.queries = np.split(problem.X, [-ASKED])
        self.y, self.readings = np.split(rng.normal(problem.surface, problem.noise), [-ASKED])
        self.truth = problem.surface[-ASKED:]
        self.options = {"random_state": seed, "verbose": False, **problem.options}

    def single(self) -> tuple[Array, float]:
        """The mean and the std at the queries, and the seconds of the fit."""
        start = time.perf_counter()
        model = PALMRegressor(n_jobs=WORKERS, **self.options).fit(self.X, self.y)
        seconds = time.perf_counter() - start
        return np.array(model.predict(self.queries, True)), seconds

    def tiled(self) -> tuple[Array, float]:
        """The time includes sending the rows to the workers."""
        start, chunk = time.perf_counter(), -(-len(self.y) // BLOCKS)
        rows = da.from_array(self.X, (chunk, -1)), da.from_array(self.y, chunk)
        model = distributed.fit(PALMRegressor(n_jobs=1, **self.options), *rows)
        seconds = time.perf_counter() - start
        return np.array(compute(*distributed.predict(model, self.queries, True))), seconds

    def scores(self, answers: Array, seconds: float) -> list[float]:
        covered = metrics.coverage(self.readings, *answers)
        return [metrics.rmse(self.truth, answers[0]), covered, seconds]


def with_a_worker_killed(client: Client, trial: Trial) -> str:
    """Halfway through the time that the fit takes undisturbed."""
    expected, usual = trial.tiled()
    before = set(client.run(os.getpid).values())
    killer = threading.Timer(usual / 2, os.kill, (min(before), getattr(signal, "SIGKILL", 9)))
    killer.start()
    found, seconds = trial.tiled()
    killer.join()
    assert min(before) not in client.run(os.getpid).values()
    return (
        f"With one of the {WORKERS} workers killed after {usual / 2:.1f} s, the fit took "
        f"{seconds:.1f} s in place of {usual:.1f} s. The largest change in a mean or a std was "
        f"{np.abs(found - expected).max():.2g}."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, help="for every problem, in place of its own number")
    rows = parser.parse_args().rows
    warnings.simplefilter("ignore")
    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    cluster = LocalCluster(n_workers=WORKERS, threads_per_worker=1, **local)
    with cluster, Client(cluster) as client:
        # The workers import their libraries before anything is timed.
        Trial("a rough map", 0, 8000).tiled()
        print(
            "| data | rows | RMSE, single | RMSE, tiled ÷ single | coverage, single "
            "| coverage, tiled | fit, single (s) | fit, tiled (s) |\n" + "| --- " * 8 + "|"
        )
        for name in PROBLEMS:
            found = []
            for trial in (Trial(name, seed, rows) for seed in range(SEEDS)):
                found.append([trial.scores(*fit()) for fit in (trial.single, trial.tiled)])
            errors, covered, seconds = np.transpose(found)
            cells = [f"{len(trial.y):,}", spread(errors[0], ".2g")]
            cells += [spread(errors[1] / errors[0], ".2f")]
            cells += [spread(own, ".3f") for own in covered]
            cells += [spread(own, ".1f") for own in seconds]
            print(f"| {name} | {' | '.join(cells)} |", flush=True)
        print(f"\n{with_a_worker_killed(client, Trial('a rough map', 0, rows))}")


if __name__ == "__main__":
    main()
