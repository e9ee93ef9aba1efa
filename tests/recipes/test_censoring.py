"""Rows of which only a limit is known."""

import pickle

import numpy as np
import pandas as pd
import pytest
from fields import matern_field
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm, truncnorm
from sklearn.gaussian_process import kernels

import palmgp
from palmgp import LocalGP, PALMRegressor, SequentialBooster, metrics
from palmgp._recipes.readings import censoring
from palmgp._recipes.readings.propagation import Working
from palmgp.kernels import Matern


def survey(count, seed=0, noise=0.2):
    """Rows with the lowest 40% censored, and queries with their true readings."""
    rng = np.random.default_rng(seed)
    X = rng.random((count + 1000, 2))
    y = rng.normal(matern_field(rng, [0.2, 0.2])(X), noise)
    limit = np.quantile(y, 0.4)
    return X[:count], np.maximum(y[:count], limit), -1 * (y[:count] < limit), X[count:], y[count:]


@pytest.mark.parametrize("side", [-1, 1])
def test_a_working_reading_gives_the_moments_of_the_truncated_normal(side):
    heights = np.linspace(-6, 6, 13)
    working = Working.of(heights, np.full(13, 2.0), np.full(13, side))
    variance = 1 / (1 / 4 + 1 / working.extras)
    ends = (-np.inf, -heights / 2) if side < 0 else (-heights / 2, np.inf)
    right = truncnorm(*ends, loc=heights, scale=2)
    assert_allclose(variance, right.var(), rtol=1e-8)
    assert_allclose(variance * (heights / 4 + working.steps / working.extras), right.mean())


def test_a_small_case_agrees_with_rejection_sampling():
    X, queries = np.linspace(0, 1, 12)[:, None], np.array([[0.05], [0.3], [0.5], [0.85]])
    y = np.array([0.9, 0.7, 0.2, 0, 0, 0, 0.1, 0.6, 1.0, 1.2, 1.2, 0.8])
    sides = np.array([0, 0, 0, -1, -1, -1, 0, 0, 0, 1, 1, 0])
    expert = LocalGP(Matern(1.5, lengthscale=0.3, variance=1.0), noise=0.04)
    mean, std = PALMRegressor(expert).fit(X, y, censored=sides).predict(queries, True)

    # An unknown level is a very wide constant kernel.
    K = kernels.Matern(0.3, nu=1.5)(np.vstack([X, queries])) + 1e4 + 0.04 * np.eye(16)
    known, rest = np.flatnonzero(sides == 0), np.r_[np.flatnonzero(sides), 12:16]
    weights = np.linalg.solve(K[np.ix_(known, known)], K[np.ix_(known, rest)])
    covariance = K[np.ix_(rest, rest)] - K[np.ix_(rest, known)] @ weights
    draws = np.random.default_rng(0).multivariate_normal(y[known] @ weights, covariance, 400_000)
    kept = draws[np.all((draws[:, :5] - y[rest[:5]]) * sides[rest[:5]] > 0, axis=1), 5:]
    assert_allclose(mean, kept.mean(axis=0), atol=0.01)
    assert_allclose(std, kept.std(axis=0), rtol=0.03)


@pytest.fixture(scope="module")
def fitted():
    X, y, sides, *_ = survey(1100)
    return PALMRegressor().fit(X, y, censored=sides)


def test_it_beats_substitution_and_its_intervals_hold_below_the_limit(fitted):
    X, y, _, queries, truth = survey(1100)
    mean, std = fitted.predict(queries, True)
    substituted = PALMRegressor().fit(X, y).predict(queries)
    assert metrics.rmse(truth, mean) < 0.7 * metrics.rmse(truth, substituted)
    below = mean < y.min()
    assert 0.88 < metrics.coverage(truth[below], mean[below], std[below]) < 0.99
    assert fitted.summary()["noise_std"] == pytest.approx(0.2, rel=0.2)
    assert "censored rows" in fitted.summary()["structure"]


def test_rows_left_out_have_the_right_chance_of_being_censored(fitted):
    _, y, sides, *_ = survey(1100)
    for groups in (None, np.arange(len(y)) % 7):
        mean, std = fitted.leave_out(groups)
        chance = norm.cdf((y.min() - mean) / std)
        assert chance.mean() == pytest.approx(np.mean(sides < 0), abs=0.02)
        assert np.mean((chance - (sides < 0)) ** 2) < 0.08
        assert std.max() < 1


def test_it_is_stored_and_updated(fitted, tmp_path):
    X, _, _, queries, truth = survey(1100)
    fitted.save(tmp_path / "model")
    for again in (palmgp.load(tmp_path / "model"), pickle.loads(pickle.dumps(fitted))):
        assert_array_equal(again.predict(queries, True), fitted.predict(queries, True))
        assert_array_equal(again.leave_out(), fitted.leave_out())
    # A better laboratory measures what the first could not.
    before = metrics.rmse(truth[200:], again.predict(queries[200:]))
    again.partial_fit(queries[:200], truth[:200])
    assert metrics.rmse(truth[200:], again.predict(queries[200:])) < before
    assert len(again.leave_out()[0]) == len(X) + 200


def test_replicates_that_are_censored_lower_their_site():
    rng = np.random.default_rng(0)
    X = np.linspace(0, 1, 15).repeat(20)[:, None]
    y = rng.normal(np.sin(6 * X[:, 0]) / 2, 0.5)
    model = PALMRegressor().fit(X, np.maximum(y, 0), censored=-1 * (y < 0))
    assert metrics.rmse(np.sin(6 * X[:, 0]) / 2, model.predict(X)) < 0.13
    assert model.summary()["noise_std"] == pytest.approx(0.5, rel=0.2)


def test_a_covariates_effect_is_not_shrunk_by_the_limit():
    rng, (X, _, _, _, _) = np.random.default_rng(1), survey(500)
    X = np.c_[X, rng.normal(size=500)]
    y = rng.normal(X[:, 2] + 0.5 * matern_field(rng, [0.3, 0.3])(X[:, :2]), 0.2)
    limit = np.median(y)
    model = PALMRegressor(covariates=[2]).fit(X, np.maximum(y, limit), censored=-1 * (y < limit))
    assert model.summary()["covariates"]["x2"]["effect"] == pytest.approx(1, abs=0.08)


def test_a_sample_serves_as_the_pilot_of_dense_noisy_rows(monkeypatch):
    monkeypatch.setattr(censoring, "_SAMPLE", 1200)
    X, y, sides, queries, truth = survey(4000, noise=1.5)
    mean, std = PALMRegressor(LocalGP("matern32")).fit(X, y, censored=sides).predict(queries, True)
    assert abs(np.mean(mean - truth)) < 0.12
    assert metrics.coverage(truth, mean, std) == pytest.approx(0.95, abs=0.02)


def test_a_row_at_a_bound_is_censored_there():
    X, y, sides, queries, truth = survey(400)
    rain = PALMRegressor(bounds=(0, None)).fit(X, y - y.min())
    told = PALMRegressor().fit(X, y - y.min(), censored=sides)
    chance = rain.predict_exceedance(queries, 0)
    assert_allclose(chance, told.predict_exceedance(queries, 0))
    dry = chance < 0.01
    assert dry.mean() > 0.05
    assert np.mean(truth[dry] > y.min()) < 0.01


def test_a_reading_just_beyond_a_bound_is_at_it_and_one_far_beyond_is_refused():
    X, y, *_ = survey(60)
    y -= y.min()
    with pytest.warns(UserWarning, match="just beyond its bounds"):
        noisy = PALMRegressor(bounds=(0, None)).fit(X, np.where(y > 0, y, -0.05))
    assert_array_equal(noisy.predict(X), PALMRegressor(bounds=(0, None)).fit(X, y).predict(X))
    with pytest.raises(ValueError, match=r"far below its lower bound, 0 \(.*-99"):
        PALMRegressor(bounds=(0, None)).fit(X, np.where(y > 0, y, -99))


def test_a_clipped_simulator_is_followed_to_its_kink():
    X = np.random.default_rng(0).random((1200, 2))
    y = np.maximum(np.sin(5 * X[:, 0]) + X[:, 1] - 0.5, 0)
    assert np.abs(PALMRegressor(bounds=(0, None)).fit(X[:200], y[:200]).predict(X) - y).max() < 0.03


def test_the_summary_of_empty_hauls_is_in_the_units_of_y():
    X, y, *_ = survey(600, noise=1)
    catch = np.expm1(y - y.min())
    model = PALMRegressor(warp="auto").fit(X, catch)
    assert model.summary()["held_out_rmse"] == pytest.approx(
        metrics.rmse(catch, model.leave_out()[0])
    )


@pytest.mark.parametrize(
    ("sides", "message"),
    [
        (np.arange(30) < 9, "True and False"),
        (np.arange(30), "not -1, 0 or 1.*row 2"),
        (np.zeros(29), "30 rows and censored has 29"),
        (-1, "two different measured values"),
        (np.where(np.arange(30) == 4, np.nan, 0), "NaN.*row 4"),
    ],
)
def test_bad_flags_are_refused(sides, message):
    with pytest.raises(ValueError, match=message):
        PALMRegressor().fit(*survey(30)[:2], censored=sides)


@pytest.mark.parametrize("seed", range(8))
def test_random_combinations_of_options(seed):
    rng, (X, y, sides, queries, truth) = np.random.default_rng(seed), survey(260, seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def frame(points):
        own = pd.DataFrame(40 * points, columns=["lon", "lat"])
        return own.assign(kind=rng.choice(["a", "b"], len(own)))

    options = pick(
        {}, {"expert": "polynomial"}, {"recipe": "paper", "n_experts": 12}, {"expert_size": 50}
    )
    options |= pick({}, {"lonlat": ("lon", "lat")}) | pick({}, {"trend": "gp"})
    given = pick({}, {"noise_var": 0.01}) | {"censored": sides}
    given |= {} if "recipe" in options else pick({}, {"groups": rng.integers(5, size=len(y))})
    model = PALMRegressor(warp="log", **options)
    if pick(False, True):
        model = SequentialBooster(model.set_params(n_experts=12), max_experts=14)
    model = pickle.loads(pickle.dumps(model.fit(frame(X), np.exp(y), **given)))
    model = getattr(model, "estimator_", model)
    low, median, high = np.log(model.predict_quantiles(frame(queries), [0.025, 0.5, 0.975])).T
    assert metrics.rmse(truth, median) < 0.7 * truth.std()
    assert np.mean((low < truth) & (truth < high)) > (0.75 if "recipe" in options else 0.85)
    assert np.isfinite(model.leave_out()).all()
    assert (model.sample_y(frame(queries[:5]), 2) > 0).all()


@pytest.mark.parametrize("limit", [999, 1e9, -9999])
def test_a_limit_that_looks_like_a_code_does_no_harm(limit):
    X, y, sides, queries, _ = survey(120)
    X, queries = (np.c_[P, P.sum(axis=1) % 0.1] for P in (X, queries))
    right = PALMRegressor(covariates=[2]).fit(X[2:], y[2:], censored=sides[2:]).predict(queries)
    y[:2], sides[:2] = limit, -1
    found = PALMRegressor(covariates=[2]).fit(X, y, censored=sides).predict(queries)
    assert metrics.rmse(right, found) < 0.15


def test_rows_that_are_nearly_all_censored_get_a_warning():
    X, y, *_ = survey(60)
    limit = np.quantile(y, 0.9)
    with pytest.warns(UserWarning, match="90% of the rows are censored"):
        PALMRegressor().fit(X, np.maximum(y, limit), censored=-1 * (y < limit))
