import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import pdist
from sklearn.ensemble import BaggingRegressor
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import get_tags
from sklearn.utils.estimator_checks import parametrize_with_checks

from palmgp import LocalGP, PALMRegressor, metrics, space_filling


@pytest.fixture(scope="module")
def model(wavy):
    return PALMRegressor().fit(*wavy)


@parametrize_with_checks(
    [
        PALMRegressor(),
        PALMRegressor(expert_size=20, warp="auto"),
        PALMRegressor(covariates=[0], bounds=(-1e9, None)),
        PALMRegressor(recipe="paper", n_experts=1, expert_size=200),
    ],
    expected_failed_checks=lambda estimator: (
        {"check_estimators_pickle": "Only a covariate may have gaps."}
        if estimator.covariates
        else {}
    ),
)
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


def test_recovers_the_surface_and_the_noise(model):
    rng = np.random.default_rng(1)
    X = rng.random((4000, 2))
    truth = np.sin(7 * X[:, 0]) * np.cos(5 * X[:, 1])
    mean, std = model.predict(X, return_std=True)
    _, latent_std = model.predict(X, return_std=True, include_noise=False)
    assert metrics.rmse(truth, mean) < 0.012
    assert 0.93 < metrics.coverage(truth + rng.normal(0, 0.05, len(X)), mean, std) < 0.97
    assert metrics.coverage(truth, mean, latent_std) > 0.9
    assert np.sqrt(np.mean(std**2 - latent_std**2)) == pytest.approx(0.05, rel=0.05)


def test_fitted_attributes(model, wavy):
    count = model.n_experts_
    assert model.centers_.shape == (count, 2)
    assert np.all((model.centers_ > 0) & (model.centers_ < 1))
    assert model.power_ > 0
    rho = model.correlation_.toarray()
    assert_array_equal(rho, rho.T)
    assert_array_equal(np.diag(rho), np.ones(count))
    assert 0 <= rho.min() <= rho.max() <= 1
    assert 2 < model.weights(wavy[0]).nnz / len(wavy[0]) < 8


def test_options_are_obeyed(wavy):
    model = PALMRegressor(n_experts=17, expert_size=40, power=3.5).fit(*wavy)
    assert (model.n_experts_, model.power_) == (17, 3.5)
    assert set(model._model.ensemble.rows().arrays()[0]) == {40}


def test_large_batches_match_small_ones(model):
    X = np.random.default_rng(2).uniform(-0.5, 1.5, (60_000, 2))
    assert_array_equal(np.array(model.predict(X, True))[:, ::601], model.predict(X[::601], True))
    assert_array_equal(model.weights(X)[::601].toarray(), model.weights(X[::601]).toarray())


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        lambda a: pd.DataFrame(a).add_prefix("x") if a.ndim == 2 else pd.Series(a),
        lambda a: pd.DataFrame(a).astype("Int64") if a.ndim == 2 else pd.Series(a, dtype="Float64"),
        lambda a: a.astype(np.int32),
        lambda a: a.astype(np.float32),
        lambda a: a.astype(">f8"),
        lambda a: a.repeat(2, axis=0)[::2],
        np.ma.masked_array,
        np.asfortranarray,
        read_only,
    ],
)
def test_any_container_gives_the_same_result(wavy, convert):
    X, y = (np.round(1000 * a[:300]) for a in wavy)
    estimator = PALMRegressor(LocalGP("matern32"), expert_size=30)
    expected = estimator.fit(X, y).predict(X[:50] + 3, True)
    assert_array_equal(
        estimator.fit(convert(X), convert(y)).predict(convert(X[:50] + 3), True), expected
    )


def test_pickle_is_exact_and_leaves_out_the_factors(model, wavy):
    stored = pickle.dumps(model)
    assert_array_equal(pickle.loads(stored).predict(wavy[0], True), model.predict(wavy[0], True))
    assert len(stored) < 10 * (wavy[0].nbytes + wavy[1].nbytes)


@pytest.mark.parametrize("expert", ["gp", LocalGP()])
def test_grid_search_in_a_pipeline_finds_the_smooth_kernel(wavy, expert):
    pipeline = make_pipeline(StandardScaler(), PALMRegressor(expert))
    grid = {"palmregressor__expert__kernel": ["matern12", "gaussian"]}
    search = GridSearchCV(pipeline, grid, cv=2).fit(*wavy)
    assert search.best_params_ == {"palmregressor__expert__kernel": "gaussian"}
    assert_allclose(search.best_estimator_.predict(wavy[0], return_std=True)[1], 0.05, rtol=0.3)


def test_an_unfitted_model_says_so():
    with pytest.raises(NotFittedError):
        PALMRegressor().weights([[0.0]])
    assert not hasattr(PALMRegressor(), "centers_")


@pytest.mark.parametrize("inputs", [1, 2, 6])
def test_space_filling_rows_are_further_apart_than_any_random_choice(inputs):
    rng = np.random.default_rng(0)
    X = rng.random((5000, inputs))
    units = 10.0 ** np.arange(inputs)
    chosen = space_filling(X * units, 30)
    assert all((row == X * units).all(axis=1).any() for row in chosen)
    best_random = max(pdist(rng.choice(X, 30, replace=False)).min() for _ in range(200))
    assert pdist(chosen / units).min() > 1.5 * best_random


def test_space_filling_can_take_every_row_even_repeated_ones():
    X = np.array([[0.0], [1.0], [1.0], [2.0]])
    assert_array_equal(np.sort(space_filling(X, 4), axis=0), X)
    with pytest.raises(ValueError, match="k must be an integer from 1 to 4; got 5"):
        space_filling(X, 5)


def test_arrays_that_are_not_aligned_in_memory_are_read(wavy):
    def misaligned(array):
        return np.frombuffer(b"x" + array.tobytes(), offset=1).reshape(array.shape)

    X, y = wavy[0][:100], wavy[1][:100]
    got = PALMRegressor().fit(misaligned(X), misaligned(y)).predict(misaligned(X))
    assert np.array_equal(got, PALMRegressor().fit(X, y).predict(X))


def test_gaps_in_a_covariate_get_through_a_meta_estimator(wavy):
    X, y = np.c_[wavy[0][:80], np.where(np.arange(80) % 9, wavy[1][:80], np.nan)], wavy[1][:80]
    assert not get_tags(PALMRegressor(covariates=[])).input_tags.allow_nan
    bagged = BaggingRegressor(PALMRegressor(covariates=[2]), 2, bootstrap=False).fit(X, y)
    assert get_tags(bagged).input_tags.allow_nan
    assert bagged.score(X, y) > 0.9


@pytest.mark.parametrize("warp", [None, "log"])
def test_quantiles_and_chances_without_noise_are_those_of_the_surface(wavy, warp):
    X, y = wavy[0][:150], np.exp(np.random.default_rng(0).normal(wavy[1][:150], 0.5))
    model, levels = PALMRegressor(warp=warp).fit(X, y), np.array([0.1, 0.9])
    found = model.predict_quantiles(X[:5], levels, include_noise=False)
    draws = model.sample_y(X[:5], 8000)
    assert_allclose((draws[..., None] < found[:, None]).mean(axis=1), [levels] * 5, atol=0.02)
    assert_allclose(model.predict_exceedance(X[:5], found[:, 1], include_noise=False), 0.1, 1e-3)
