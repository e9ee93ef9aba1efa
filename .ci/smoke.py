"""The main job, run against an installed palmgp: fit, predict, and check the answers.

With --quick it fits a small model, for a build that is not optimised.
"""

import platform
import sys
from pathlib import Path

import numpy as np

import palmgp

if Path(palmgp.__file__).is_relative_to(Path(__file__).resolve().parents[1] / "python"):
    raise SystemExit("This imported palmgp from the checkout. Install a built copy and run again.")

if "--quick" in sys.argv:
    rows, inputs = 300, 1
    model = palmgp.PALMRegressor(palmgp.LocalGP("gaussian"), n_experts=12, expert_size=50)
else:
    rows, inputs, model = 5000, 2, palmgp.PALMRegressor()

rng = np.random.default_rng(0)
X = rng.random((rows + 1000, inputs))
y = np.sin(7 * X[:, 0]) * np.cos(5 * X[:, -1]) + rng.normal(0, 0.05, len(X))
train, test = slice(rows), slice(rows, None)

model.fit(X[train], y[train])
mean, std = model.predict(X[test], return_std=True)
rmse, coverage = palmgp.metrics.rmse(y[test], mean), palmgp.metrics.coverage(y[test], mean, std)

print(f"palmgp {palmgp.__version__}, {platform.machine()}: {rmse=:.4f}, {coverage=:.3f}")
assert model.n_experts_ > 1
assert rmse < 0.06, "the noise alone gives 0.05"
assert 0.9 < coverage < 0.99
assert {"gp", "linear", "polynomial"} <= set(palmgp.available_experts())
