"""Print the cost of the cases in which an option multiplies the work.

    python benches/cliffs.py

Each has a fresh process for each of three seeds. It needs Linux, and takes about three minutes.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import peers
from filling import clouds, field
from problems import spread
from scale_probes import best, megabytes

from palmgp import PALMRegressor, fill_gaps


def categories(seed: int) -> dict[str, float]:
    """Three categories of 1,000 levels, on 40,000 rows"""
    rng, rows = np.random.default_rng(seed), 40_000
    frame = pd.DataFrame(rng.random((rows, 2)), columns=["east", "north"])
    y = np.sin(5 * frame["east"]) * np.cos(3 * frame["north"]) + rng.normal(0, 0.1, rows)
    for name in "abc":
        levels = rng.integers(1000, size=rows)
        frame[name], y = pd.Categorical(levels), y + rng.normal(size=1000)[levels]
    seconds = best(partial(PALMRegressor(covariates=list("abc")).fit, frame, y), 1)
    return {"seconds": seconds, "peak MB": megabytes("VmHWM")}


def gaps(seed: int) -> dict[str, float]:
    """20 covariates that each lack a tenth of 20,000 rows"""
    rng, rows = np.random.default_rng(seed), 20_000
    places = rng.random((rows, 2))
    whole = np.sin(places @ rng.normal(0, 8, (2, 20))) + rng.normal(0, 0.1, (rows, 20))
    y = np.sin(5 * places[:, 0]) + whole @ rng.normal(size=20) + rng.normal(0, 0.1, rows)
    gappy, model = np.where(rng.random(whole.shape) < 0.1, np.nan, whole), PALMRegressor()
    model.set_params(covariates=list(range(2, 22)))
    plain, found = (best(partial(model.fit, np.c_[places, own], y), 1) for own in (whole, gappy))
    return {"seconds": found, "fits with no gaps": found / plain}


def groups(seed: int) -> dict[str, float]:
    """`leave_out` of 100 groups, from one exact GP of 1,000 rows"""
    rng, model = np.random.default_rng(seed), PALMRegressor(n_experts=1)
    X = rng.random((1000, 2))
    y = np.sin(6 * X).sum(axis=1) + rng.normal(0, 0.1, 1000)
    fit = best(partial(model.fit, X, y))
    return {"fits": best(partial(model.leave_out, (10 * X).astype(int) @ [1, 10])) / fit}


def sizes(seed: int) -> dict[str, float]:
    """`fill_gaps` on 512 × 512 cells with 30% cloud"""
    image = np.where(clouds((513, 513), seed, 0.3), np.nan, field((513, 513), seed))
    small, large = (best(partial(fill_gaps, image[:side, :side])) for side in (512, 513))
    return {"seconds": small, "fills of 513 × 513": small / large}


def main() -> None:
    cases: list[Callable[[int], dict[str, float]]] = [categories, gaps, groups, sizes]
    print("| case | cost |\n| --- | --- |")
    for case in cases:
        runs = [peers.apart(peers.usable_cores(), case, seed) for seed in range(3)]
        costs = (f"{spread([run[unit] for run in runs], '.3g')} {unit}" for unit in runs[0])
        print(f"| {case.__doc__} | {'; '.join(costs)} |", flush=True)


if __name__ == "__main__":
    main()
