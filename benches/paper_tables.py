"""The paper's experiments. Each yields, for one seed, its methods with their published figures."""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from problems import load, spread

from palmgp import PALMRegressor, SequentialBooster, datasets, metrics, space_filling
from palmgp.baselines import LAGP, AveragedGP, PartitionGP


class Entry(NamedTuple):
    method: str
    #: The paper's RMSE and score.
    published: str
    estimator: Any
    problem: Any


def paper(seed: int, **options: Any) -> PALMRegressor:
    return PALMRegressor(recipe="paper", random_state=seed, **options)


def herbie(seed: int, _: Path | None) -> Iterator[Entry]:
    problem = datasets.make_dataset("herbie", random_state=seed)
    yield Entry("PALM, K = 100", "0.0525, 4.889", paper(seed), problem)
    yield Entry("LAGP", "0.0515, 4.906", LAGP(random_state=seed), problem)
    yield Entry("partition", "", PartitionGP(random_state=seed), problem)
    yield Entry("averaging", "", AveragedGP(random_state=seed), problem)
    yield Entry("default recipe", "", PALMRegressor(random_state=seed), problem)


def satellite(seed: int, data: Path | None) -> Iterator[Entry]:
    problem = load((data or Path()) / "satellite.npz")
    centers = space_filling(problem[2], 2000, random_state=seed)
    yield Entry("PALM, K = 2,000", "1.93, -2.85", paper(seed, centers=centers), problem)
    yield Entry("Global+PALM", "1.76, -2.39", paper(seed, centers=centers, trend="gp"), problem)
    yield Entry("default recipe", "", PALMRegressor(random_state=seed), problem)


def michalewicz(seed: int, _: Path | None) -> Iterator[Entry]:
    problem = datasets.make_dataset("michalewicz", random_state=seed)
    yield Entry("space-filling, K = 100", "0.1237, 3.562", paper(seed), problem)
    yield Entry("space-filling, K = 200", "0.0878, 4.101", paper(seed, n_experts=200), problem)
    booster = SequentialBooster(paper(seed, n_experts=50), max_experts=100, warm_start=True)
    yield Entry("boosted from 50 to 100", "0.1073, 3.570", booster, problem)
    yield Entry("boosted on to 200", "0.0776, 4.121", booster.set_params(max_experts=200), problem)
    yield Entry("default recipe", "", PALMRegressor(random_state=seed), problem)


def gramacy_lee(seed: int, _: Path | None) -> Iterator[Entry]:
    """Scored against the noiseless surface."""
    X, y, X_test, _y_test = datasets.make_dataset("gramacy_lee", random_state=seed)
    problem = X, y, X_test, datasets.gramacy_lee(X_test)
    yield Entry("space-filling, K = 20", "", paper(seed, n_experts=20), problem)
    yield Entry(
        "boosted from 5 to 20",
        "",
        SequentialBooster(paper(seed, n_experts=5), max_experts=20),
        problem,
    )
    yield Entry("default recipe", "", PALMRegressor(random_state=seed), problem)


TABLES: dict[str, Callable[[int, Path | None], Iterator[Entry]]] = {
    table.__name__: table for table in (herbie, satellite, michalewicz, gramacy_lee)
}


def measure(estimator: Any, problem: Any) -> list[float]:
    """RMSE, score, CRPS, coverage, seconds to fit, and microseconds to predict one query."""
    X, y, X_test, y_test = problem
    start = time.perf_counter()
    estimator.fit(X, y)
    fitted = time.perf_counter()
    mean, std = estimator.predict(X_test, return_std=True)
    micros = 1e6 * (time.perf_counter() - fitted) / len(X_test)
    scores = [score(y_test, mean, std) for score in (metrics.score, metrics.crps, metrics.coverage)]
    return [metrics.rmse(y_test, mean), *scores, fitted - start, micros]


def report(name: str, data: Path | None, seeds: int) -> None:
    runs = defaultdict(list)
    for seed in range(seeds):
        for entry in TABLES[name](seed, data):
            runs[entry.method, entry.published].append(measure(entry.estimator, entry.problem))
    print(f"\n{name}, median and range of {seeds} seeds\n")
    print("| method | published RMSE, score | RMSE | score | coverage | fit, s | query, µs |")
    print("| --- " * 7 + "|")
    for (method, published), results in runs.items():
        rmse, score, _, coverage, fit, query = np.transpose(results)
        scores = " | ".join([spread(rmse, ".3g"), spread(score, ".2f"), spread(coverage, ".2f")])
        figures = f"{scores} | {np.median(fit):.1f} | {np.median(query):.1f}"
        print(f"| {method} | {published} | {figures} |", flush=True)
