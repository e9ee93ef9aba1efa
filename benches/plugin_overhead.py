"""How much of a prediction's time is spent in a NumPy plugin's own code.

python benches/plugin_overhead.py
"""

from __future__ import annotations

import time
from typing import Any

import numpy as np
from palmgp_example import InducingGP, VecchiaGP

from palmgp import Expert, PALMRegressor, datasets


def measure(kind: type[Expert]) -> None:
    calls: list[float] = []

    def predict(self: Expert, X: Any) -> Any:
        start = time.perf_counter()
        result = kind.predict(self, X)
        calls.append(time.perf_counter() - start)
        return result

    X, y, _, _ = datasets.make_dataset("herbie")
    model = PALMRegressor(type("Timed", (kind,), {"predict": predict})()).fit(X, y)
    queries, runs = np.random.default_rng(0).uniform(-2, 2, (100_000, 2)), []
    for _ in range(3):
        calls.clear()
        start = time.perf_counter()
        model.predict(queries, return_std=True)
        total = time.perf_counter() - start
        runs.append((total, sum(calls) / total))
    total, share = np.median(runs, axis=0)
    print(
        f"{kind.__name__}: {total:.2f} s, {share:.0%} of it in the plugin, "
        f"in {len(calls)} calls to {model.n_experts_} experts"
    )


if __name__ == "__main__":
    measure(InducingGP)
    measure(VecchiaGP)
