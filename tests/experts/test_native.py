"""The polynomial experts, the Wendland kernel, SklearnExpert and the example plugins."""

import pickle
from itertools import combinations_with_replacement

import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from sklearn.linear_model import BayesianRidge, LinearRegression

from palmgp import (
    Expert,
    Linear,
    LocalGP,
    LocalPolynomial,
    PALMRegressor,
    SequentialBooster,
    SklearnExpert,
    available_experts,
    datasets,
    metrics,
)
from palmgp.testing import check_expert

NAMES = ["gp", "inducing", "linear", "polynomial", "vecchia"]
RECIPES = ["auto", "paper"]


def test_the_built_in_and_example_experts_are_installed():
    assert set(NAMES) <= set(available_experts())


@pytest.mark.parametrize(
    "expert", [*NAMES, LocalGP("wendland"), SklearnExpert(BayesianRidge())], ids=str
)
def test_the_contract_is_kept(expert):
    assert check_expert(expert) is None


@pytest.mark.parametrize("recipe", RECIPES)
@pytest.mark.parametrize("expert", [*NAMES, SklearnExpert(BayesianRidge())], ids=str)
def test_fit_boost_pickle_and_predict(wavy, expert, recipe):
    X, y = wavy
    start = PALMRegressor(expert, recipe=recipe, n_experts=60, expert_size=50)
    model = SequentialBooster(start, max_experts=62).fit(X[500:], y[500:])
    mean, std = model.predict(X[:500], return_std=True)
    assert model.estimator_.n_experts_ == 62
    assert metrics.rmse(y[:500], mean) < 0.12
    assert metrics.coverage(y[:500], mean, std) > 0.88
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(X[:500], True), (mean, std))


class PythonLinear(Expert):
    def fit(self, X, y, context):
        design = np.column_stack([np.ones(len(X)), X])
        self.inverse = np.linalg.pinv(design)
        self.slopes = self.inverse @ y
        self.noise = np.sum((y - design @ self.slopes) ** 2) / (len(y) - design.shape[1])
        return self

    def predict(self, X):
        design = np.column_stack([np.ones(len(X)), X])
        return design @ self.slopes, self.noise * (1 + np.sum((design @ self.inverse) ** 2, axis=1))


@pytest.mark.parametrize("recipe", RECIPES)
@pytest.mark.parametrize("include_noise", [True, False])
def test_a_python_transcription_of_linear_matches_the_native_one(wavy, recipe, include_noise):
    queries = np.random.default_rng(0).uniform(-0.5, 1.5, (500, 2))
    native, python = (
        PALMRegressor(e, recipe=recipe).fit(*wavy) for e in (Linear(), PythonLinear())
    )
    expected = native.predict(queries, True, include_noise=include_noise)
    assert_allclose(
        python.predict(queries, True, include_noise=include_noise), expected, rtol=1e-9, atol=1e-11
    )


def test_correlation_is_that_of_the_means_over_both_experts_rows(wavy):
    X, y = wavy
    model = PALMRegressor("linear", recipe="paper", n_experts=6).fit(X, y)
    rows = model._model.ensemble.rows().arrays()[1].reshape(6, -1)
    planes = [LinearRegression().fit(X[own], y[own]) for own in rows]
    for k, j in combinations_with_replacement(range(6), 2):
        both = X[np.concatenate([rows[k], rows[j]])]
        expected = np.corrcoef(planes[k].predict(both), planes[j].predict(both))[0, 1]
        assert model.correlation_[k, j] == pytest.approx(max(expected, 0), abs=1e-9)


@pytest.mark.parametrize("recipe", RECIPES)
@pytest.mark.parametrize(("degree", "inputs"), [(1, 5), (2, 3), (3, 2), (5, 1)])
def test_a_polynomial_of_the_degree_is_recovered(recipe, degree, inputs):
    rng = np.random.default_rng(degree)
    X, directions = rng.uniform(-1, 1, (1200, inputs)), rng.normal(size=(inputs, 4))
    y = np.sum((X @ directions + [1, -2, 0.5, 0]) ** degree, axis=1)
    model = PALMRegressor(LocalPolynomial(degree), recipe=recipe, n_experts=15).fit(
        X[200:], y[200:]
    )
    assert_allclose(model.predict(X[:200]), y[:200], atol=1e-9 * y.std())


def test_collinear_rows_are_fitted_and_doubted_off_their_plane():
    rng = np.random.default_rng(0)
    a, b = rng.random((2, 600)).repeat(2, axis=1)
    model = PALMRegressor("polynomial").fit(
        np.column_stack([a, b, a + b]), rng.normal(a**3 - b, 0.01)
    )
    mean, std = model.predict([[0.5, 0.5, 1.0], [0.5, 0.5, 1.3]], return_std=True)
    assert mean[0] == pytest.approx(-0.375, abs=0.01)
    assert std[0] == pytest.approx(0.01, rel=0.3)
    assert std[1] > 10 * std[0]


@pytest.mark.parametrize(
    ("options", "rows", "message"),
    [
        (
            {"expert_size": 20},
            300,
            "56 terms, too many for experts of 20 rows. Lower the degree, or raise expert_size",
        ),
        ({}, 30, "56 terms, too many for the 30 rows of X .* Lower the degree"),
    ],
)
def test_too_many_terms_names_the_cure(options, rows, message):
    X = np.random.default_rng(0).random((rows, 5))
    with pytest.raises(ValueError, match=message):
        PALMRegressor("polynomial", **options).fit(X, X[:, 0])


def test_cubic_experts_see_noise_that_grows_outward():
    X, _, X_test, _ = datasets.make_dataset("herbie")
    rng = np.random.default_rng(0)
    noise, test_noise = (0.01 + 0.04 * np.linalg.norm(x - [0.6, -0.4], axis=1) for x in (X, X_test))
    model = PALMRegressor("polynomial").fit(X, rng.normal(datasets.herbie(X), noise))
    mean, std = model.predict(X_test, return_std=True)
    assert np.corrcoef(std, test_noise)[0, 1] >= 0.9
    assert (
        0.92 <= metrics.coverage(rng.normal(datasets.herbie(X_test), test_noise), mean, std) <= 0.98
    )


@pytest.mark.parametrize(("inputs", "power"), [(1, 3), (2, 4), (3, 4), (8, 7)])
def test_wendland_matches_a_dense_gp(inputs, power):
    def R(a, b=None):
        r = np.minimum(cdist(a, a if b is None else b) / 1.5, 1)
        return (1 - r) ** power * (power * r + 1)

    rng = np.random.default_rng(0)
    X, queries = rng.random((80, inputs)), rng.uniform(-1, 3, (60, inputs))
    y = np.sin(3 * X).sum(axis=1)
    assert np.linalg.eigvalsh(R(X)).min() > 0
    model = PALMRegressor(LocalGP("wendland", lengthscale=1.5, noise=0.01)).fit(X, y)
    amplitude = model._model.learner.covariance.weight(0) * y.var()
    mean, latent = dense.kriging(R, amplitude, 0.01, X, y, queries)
    assert_allclose(model.predict(queries, True), (mean, np.sqrt(latent + 0.01)), atol=1e-9)


def test_a_regressor_without_a_std_is_told_so(wavy):
    with pytest.raises(RuntimeError, match="LinearRegression gives no standard deviation"):
        PALMRegressor(SklearnExpert(LinearRegression())).fit(*wavy)
