"""The main job, run against an installed palmgp: fit, predict, and check the answers."""

import platform
from pathlib import Path

import numpy as np

import palmgp

if Path(palmgp.__file__).is_relative_to(Path(__file__).resolve().parents[1] / "python"):
    raise SystemExit("This imported palmgp from the checkout. Install a built copy and run again.")

rng = np.random.default_rng(0)
X = rng.random((2200, 2))
y = np.sin(7 * X[:, 0]) * np.cos(5 * X[:, 1]) + rng.normal(0, 0.05, len(X))
train, test = slice(1200), slice(1200, None)

model = palmgp.PALMRegressor().fit(X[train], y[train])
mean, std = model.predict(X[test], return_std=True)
rmse, coverage = palmgp.metrics.rmse(y[test], mean), palmgp.metrics.coverage(y[test], mean, std)

print(f"palmgp {palmgp.__version__}, {platform.machine()}: {rmse=:.4f}, {coverage=:.3f}")
assert model.n_experts_ > 1
assert rmse < 0.06, "the noise alone gives 0.05"
assert 0.92 < coverage < 0.98
assert {"gp", "linear", "polynomial"} <= set(palmgp.available_experts())
