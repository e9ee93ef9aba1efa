"""Print what censored rows add to the time of a fit and of a query.

python benches/readings.py
"""

from __future__ import annotations

from functools import partial

import numpy as np
from filling import timed
from problems import spread
from scipy.ndimage import map_coordinates

from palmgp import PALMRegressor, metrics

#: The rows, the surface's range in cells of a grid 1,024 wide, and the noise's standard deviation.
CASES = [(2000, 300, 0.2), (20_000, 100, 0.2), (100_000, 60, 0.05), (400_000, 600, 0.3)]
ASKED = 100_000


def surface(seed: int, length: float) -> np.ndarray:
    frequency = np.hypot(np.fft.fftfreq(1024)[:, None], np.fft.rfftfreq(1024))
    white = np.fft.rfft2(np.random.default_rng(seed).normal(size=(1024, 1024)))
    values = np.fft.irfft2(white * (frequency**2 + (4 * length) ** -2.0) ** -1.25)
    return np.asarray(values / values.std())


def run(rows: int, length: float, noise: float, seed: int) -> list[float]:
    """The lowest 40% of the rows are censored."""
    rng = np.random.default_rng(seed)
    X = rng.uniform(2, 1021, (rows + ASKED, 2))
    y = rng.normal(map_coordinates(surface(seed, length), X.T), noise)
    (X, queries), (y, truth), limit = np.split(X, [rows]), np.split(y, [rows]), np.quantile(y, 0.4)
    whole, plain, _ = timed(partial(PALMRegressor(random_state=seed).fit, X, y))
    fit = partial(PALMRegressor(random_state=seed).fit, X, np.maximum(y, limit))
    model, seconds, _ = timed(partial(fit, censored=-1 * (y < limit)))
    (mean, std), asking, _ = timed(partial(model.predict, queries, True), 3)
    usual, below = timed(partial(whole.predict, queries, True), 3)[1], mean < limit
    return [
        seconds / plain,
        asking / usual,
        metrics.coverage(truth[below], mean[below], std[below]),
    ]


def main() -> None:
    print("| rows | fit, × a plain one | query, × | coverage below the limit |")
    for case in CASES:
        fit, query, coverage = np.transpose([run(*case, seed) for seed in range(3)])
        figures = spread(fit, ".1f"), spread(query, ".1f"), spread(coverage, ".2f")
        print(f"| {case[0]:,} | {' | '.join(figures)} |", flush=True)


if __name__ == "__main__":
    main()
