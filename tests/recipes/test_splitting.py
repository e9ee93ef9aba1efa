"""Several hundred rows get local experts only where those answer as the exact GP does."""

import numpy as np
import pytest

from palmgp import LocalGP, PALMRegressor, datasets, metrics


def tooth(rows, noise):
    rng = np.random.default_rng(0)
    X = rng.uniform(-2, 2, (rows, 2))
    return X, rng.normal(datasets.herbie(X), noise)


def test_experts_stand_in_for_the_exact_gp_and_lose_next_to_nothing():
    (X, y), (queries, truth) = tooth(800, 0.05), tooth(5000, 0)
    # The same seed gives the training rows first.
    queries, truth = queries[800:], truth[800:]
    split, exact = PALMRegressor().fit(X, y), PALMRegressor(n_experts=1).fit(X, y)
    assert exact.n_experts_ == 1 < split.n_experts_
    assert split.summary()["kernel"] == exact.summary()["kernel"]
    (mean, std), (best, its_std) = (
        model.predict(queries, True, include_noise=False) for model in (split, exact)
    )
    assert metrics.rmse(truth, mean) < 1.03 * metrics.rmse(truth, best)
    assert np.median(std / its_std) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("rows", "noise", "expert"),
    [(600, 0, "gp"), (500, 0.05, "gp"), (600, 0.05, LocalGP("matern32", lengthscale=1.0))],
)
def test_the_exact_gp_stays_if_it_is_better_or_cheap_or_its_kernel_was_given(rows, noise, expert):
    assert PALMRegressor(expert).fit(*tooth(rows, noise)).n_experts_ == 1
