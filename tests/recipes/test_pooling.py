"""Dense, noisy rows are pooled, and all that concerns a single row still holds."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import palmgp
from palmgp import LocalGP, PALMRegressor, SequentialBooster, metrics
from palmgp._base.jobs import Progress
from palmgp._data.observations import Observations
from palmgp._data.units import Units
from palmgp._recipes.auto.pooling import pool
from palmgp._recipes.auto.screening import Screened
from palmgp._recipes.coding import code
from palmgp._recipes.options import Options
from palmgp.testing import assert_continuous

NOISE, COUNT, WILD = 0.2, 70_000, [5, 60_000]


def surface(X):
    return np.sin(7 * X[:, 0]) * np.cos(5 * X[:, 1])


def rows(count, seed, noise=NOISE):
    rng = np.random.default_rng(seed)
    X = rng.random((count, 2))
    return X, rng.normal(surface(X), noise)


NEW = rows(20_000, 1)


@pytest.fixture(scope="module")
def fitted():
    X, y = rows(COUNT, 0)
    X[100:200], y[100:200], y[WILD] = X[200:300], y[200:300] + 0.1, -9999
    with pytest.warns(UserWarning, match="at row 5, 60000"):
        return PALMRegressor().fit(X, y), X, y


def test_the_error_is_that_of_least_squares_on_the_right_few_dozen_terms(fitted):
    model, X, y = fitted
    kept, basis = y > -99, lambda X: np.polynomial.legendre.legvander2d(*(2 * X.T - 1), [10, 8])
    weights = np.linalg.lstsq(basis(X[kept]), y[kept], rcond=None)[0]
    best = metrics.rmse(surface(NEW[0]), basis(NEW[0]) @ weights)
    mean, std = model.predict(NEW[0], True, include_noise=False)
    assert metrics.rmse(surface(NEW[0]), mean) < 1.4 * best
    assert 0.9 < metrics.coverage(surface(NEW[0]), mean, std) < 0.99
    assert_continuous(model, [-0.1, 0.2], [1.1, 0.9])


def test_the_summary_and_the_intervals_are_those_of_single_rows(fitted):
    summary = fitted[0].summary()
    assert summary["structure"].startswith("70,000 rows pooled into ")
    for key in ("noise_std", "held_out_rmse", "gap_rmse"):
        assert summary[key] == pytest.approx(NOISE, rel=0.03)
    assert metrics.coverage(NEW[1], *fitted[0].predict(NEW[0], True)) == pytest.approx(0.95, 0.01)


def test_a_row_left_out_moves_by_its_leverage(fitted):
    model, X, y = fitted
    mean, std = model.leave_out()
    inside, latent = model.predict(X[300:9000], True, include_noise=False)
    pull = (y[300:9000] - inside) * (latent / NOISE) ** 2
    assert np.polyfit(pull, inside - mean[300:9000], 1)[0] == pytest.approx(1, abs=0.25)
    assert np.abs(mean - surface(X)).max() < 0.1
    assert_allclose(std, NOISE, rtol=0.05)


def test_a_strip_left_out_is_bridged_from_the_pools_beside_it(fitted):
    model, X, _ = fitted
    assert metrics.rmse(surface(X), model.leave_out(X[:, 0] // 0.05)[0]) < 0.03


def test_new_rows_fill_the_pools_and_new_ground_gets_sites(fitted):
    model, X, y = fitted
    more, beyond = rows(30_000, 2), rows(300, 3)[0] * [0.1, 1] + [1.02, 0]
    grown = copy.copy(model).partial_fit(*more)
    assert len(grown._model.ensemble.data()) == len(model._model.ensemble.data())
    before, after = (one.predict(NEW[0], True, include_noise=False) for one in (model, grown))
    assert metrics.rmse(surface(NEW[0]), after[0]) < metrics.rmse(surface(NEW[0]), before[0])
    assert np.median(after[1] / before[1]) == pytest.approx(0.7**0.5, abs=0.05)
    grown.partial_fit(beyond, np.random.default_rng(0).normal(surface(beyond), NOISE))
    every = np.vstack([X, more[0], beyond])
    assert np.abs(grown.leave_out()[0] - surface(every)).max() < 0.25
    assert_array_equal(grown._model.ledger.y[:COUNT], y)


def test_it_is_stored_whole_and_can_be_boosted(fitted, tmp_path):
    model, X, y = fitted
    model.save(tmp_path / "model")
    for again in (palmgp.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        assert_array_equal(again.predict(NEW[0][:99], True), model.predict(NEW[0][:99], True))
        assert_array_equal(again._model.ledger.X, X)
    booster = SequentialBooster(model, max_experts=model.n_experts_ + 1, warm_start=True).fit(X, y)
    assert booster.estimator_.summary()["noise_std"] == pytest.approx(NOISE, rel=0.03)


def test_known_variances_weigh_the_rows_of_a_pool():
    stds = np.where(np.arange(33_000) % 2, 0.1, 2.0)
    model = PALMRegressor(LocalGP("gaussian", noise=0)).fit(*rows(33_000, 0, stds), stds**2)
    assert "pooled" in model.summary()["structure"]
    assert metrics.rmse(surface(NEW[0]), model.predict(NEW[0])) < 0.015


def pools_of(X, y, expert):
    given, options = Observations(X, y), Options(expert, "gp", "auto", 0)
    coded = code(given, Units.robust(X, y, None), options, Progress(1))
    return pool(coded, given, Screened(None, [], [], []), options, Progress(1).job)


def test_a_user_who_states_less_noise_keeps_every_row():
    assert pools_of(*rows(33_000, 0), LocalGP(noise=NOISE**2)) is not None
    assert pools_of(*rows(33_000, 0), LocalGP(noise=0)) is None


def test_neighbours_that_are_a_little_alike_are_kept_apart():
    """As houses in one street are. No single cell shows it."""
    rng, street = np.random.default_rng(0), np.arange(66_000) // 6
    X = rng.random((11_000, 2))[street] + rng.normal(0, 1e-3, (66_000, 2))
    y = rng.normal(surface(X), NOISE)
    assert pools_of(X, y, LocalGP()) is not None
    assert pools_of(X, y + rng.normal(0, NOISE / 3, 11_000)[street], LocalGP()) is None
