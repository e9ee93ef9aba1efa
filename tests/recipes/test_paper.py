"""The paper recipe, and the options that the paper's studies and discussion call for."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from paper_equations import Palm
from scipy.spatial.distance import pdist
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

from palmgp import LocalGP, PALMRegressor, datasets, metrics

RECIPES = ["auto", "paper"]


def transcribed(model, X, y):
    ensemble = model._model.ensemble
    saved, inputs = ensemble.save_experts(model._model.learner), X.shape[1]
    thetas = 2 * np.exp(-2 * saved[:, 3 : 3 + inputs]) * np.ptp(X, axis=0) ** 2
    rows = ensemble.rows().arrays()[1].reshape(model.n_experts_, -1)
    return Palm(X, y, rows, thetas, np.exp(saved[:, -1]), model.power)


@pytest.mark.parametrize(("inputs", "power"), [(1, None), (2, None), (2, 1), (3, None), (3, 9.5)])
def test_matches_the_equations(inputs, power):
    rng = np.random.default_rng(inputs)
    X = rng.uniform(-2, 2, (1500, inputs))
    y = 3 + np.sin(3 * X).sum(axis=1) + rng.normal(0, 0.1, len(X))
    model = PALMRegressor(recipe="paper", n_experts=20, power=power).fit(X, y)
    reference, queries = transcribed(model, X, y), rng.uniform(-3, 3, (3000, inputs))
    assert model.power_ == pytest.approx(reference.power)
    assert_allclose(model.correlation_, reference.rho, atol=1e-9)
    # Weights below 2e-8 of the largest fade to zero, which sets the tolerance.
    mean, std = model.predict(queries, return_std=True)
    assert_allclose((mean, std**2), reference.predict(queries), rtol=1e-6, atol=1e-6)

    mean, std = model.predict(np.full((1, inputs), 1e4), return_std=True)
    assert_allclose((mean[0], std[0] ** 2), (y.mean(), y.var() * (1 + reference.eta)), rtol=1e-9)


def test_screening_changes_no_bit(wavy):
    model = PALMRegressor(recipe="paper").fit(*wavy)
    queries = np.random.default_rng(0).uniform(-0.2, 1.2, (20_000, 2))
    singly = [model.predict(query[None], True) for query in queries[::100]]
    assert_array_equal(np.array(model.predict(queries, True))[:, ::100], np.hstack(singly))


def test_defaults_reach_the_published_accuracy_on_herbies_tooth():
    X, y, X_test, y_test = datasets.make_dataset("herbie")
    model = PALMRegressor(recipe="paper").fit(X, y)
    mean, std = model.predict(X_test, return_std=True)
    assert metrics.rmse(y_test, mean) < 0.0535
    assert metrics.score(y_test, mean, std) > 4.85
    assert (model.n_experts_, model.summary()["expert_size"]) == (100, 50)
    # A square lattice of 100 would be 0.4 apart, and 0.2 from the edge.
    assert pdist(model.centers_).min() > 0.3
    assert np.abs(model.centers_).max() < 1.87


@pytest.mark.parametrize("noise", ["auto", 0])
def test_deterministic_data_is_all_but_interpolated(noise):
    X = np.linspace(0, 20, 1000)[:, None]
    model = PALMRegressor(LocalGP(noise=noise), recipe="paper", n_experts=5).fit(X, np.sin(X[:, 0]))
    truth, (mean, std) = np.sin(X[:-1, 0] + 0.01), model.predict(X[:-1] + 0.01, return_std=True)
    assert metrics.rmse(truth, mean) < 1e-3
    assert metrics.coverage(truth, mean, std) > 0.95
    assert model.summary()["noise_std"] < 1e-4


@pytest.mark.parametrize("recipe", RECIPES)
def test_centers_are_used_as_given(wavy, recipe):
    centers = np.random.default_rng(0).uniform(0.1, 0.4, (12, 2))
    model = PALMRegressor(recipe=recipe, centers=centers).fit(*wavy)
    assert_allclose(model.centers_, centers)
    assert_allclose(
        model.predict(centers), np.sin(7 * centers[:, 0]) * np.cos(5 * centers[:, 1]), atol=0.06
    )


@pytest.mark.parametrize("recipe", RECIPES)
def test_a_regressor_trend_is_fitted_first_and_added_back(wavy, recipe):
    X, y = wavy[0][:600], wavy[1][:600] + 40 * wavy[0][:600, 0]
    frame, line = pd.DataFrame(X, columns=["a", "b"]), LinearRegression().fit(X[:, :1], y)
    trend = make_pipeline(make_column_transformer(("passthrough", ["a"])), LinearRegression())
    model = PALMRegressor(recipe=recipe, n_experts=9, trend=trend).fit(frame, y)
    mean, std = (
        PALMRegressor(recipe=recipe, n_experts=9)
        .fit(X, y - line.predict(X[:, :1]))
        .predict(3 * X, True)
    )
    for each in (model, pickle.loads(pickle.dumps(model))):
        assert_allclose(
            each.predict(3 * frame, True),
            (mean + line.predict(3 * X[:, :1]), std),
            rtol=1e-6,
            atol=1e-6,
        )
    assert not hasattr(trend[-1], "coef_")


@pytest.mark.parametrize("recipe", RECIPES)
def test_a_global_gp_covers_what_few_experts_miss(wavy, recipe):
    options = {"recipe": recipe, "centers": [[0.1, 0.1], [0.15, 0.1]], "expert_size": 20}
    assert metrics.rmse(wavy[1], PALMRegressor(**options).fit(*wavy).predict(wavy[0])) > 0.2
    assert (
        metrics.rmse(wavy[1], PALMRegressor(**options, trend="gp").fit(*wavy).predict(wavy[0]))
        < 0.06
    )


@pytest.mark.parametrize("recipe", RECIPES)
def test_tuning_beats_a_poor_choice(wavy, recipe):
    (X, y), test = (a[:2000] for a in wavy), [a[2000:] for a in wavy]

    def fitted(**options):
        model = PALMRegressor(LocalGP("gaussian"), recipe=recipe, n_experts=8, **options).fit(X, y)
        return model, metrics.crps(test[1], *model.predict(test[0], True))

    model, loss = fitted(power="tune", expert_size="tune")
    assert model.summary()["expert_size"] >= 100
    assert loss < 0.9 * fitted(power=0.5, expert_size=10)[1]
    assert loss == fitted(power=model.power_, expert_size=model.summary()["expert_size"])[1]


def test_choosing_twice_follows_the_fitted_lengthscales():
    rng = np.random.default_rng(0)
    X = rng.random((3000, 2))
    y = np.sin(30 * X[:, 0]) + 0.2 * X[:, 1] + rng.normal(0, 0.01, len(X))

    def elongation(design):
        model = PALMRegressor(LocalGP(design=design), recipe="paper", n_experts=20).fit(X, y)
        spreads = X[model._model.ensemble.rows().arrays()[1].reshape(20, -1)].std(axis=1)
        return np.median(spreads[:, 1] / spreads[:, 0])

    assert elongation("alc_twice") > 1.5 * elongation("alc")
