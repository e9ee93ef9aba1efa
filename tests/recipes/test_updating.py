"""partial_fit, against one fit to all the rows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from palmgp import Expert, LocalGP, PALMRegressor, metrics
from palmgp.testing import assert_continuous


def surface(X):
    return np.sin(7 * X[:, 0]) * np.cos(5 * X[:, 1]) + 0.3 * np.abs(np.sin(9 * X.sum(axis=1)))


def draw(rows, seed=0, noise=0.02):
    rng = np.random.default_rng(seed)
    X = rng.random((rows, 2))
    return X, rng.normal(surface(X), noise)


@pytest.mark.parametrize("first", [0.1, 0.55])
@pytest.mark.parametrize("order", ["random", "sweep"])
def test_ten_batches_are_as_good_as_one_fit(order, first):
    (X, y), (queries, truth) = draw(8000), draw(4000, 1)
    if order == "sweep":
        X, y = X[X[:, 0].argsort()], y[X[:, 0].argsort()]
    model = PALMRegressor()
    for rows in np.split(
        np.arange(len(X)), np.linspace(first * len(X), len(X), 10, dtype=int)[:-1]
    ):
        model.partial_fit(X[rows], y[rows])
    whole = PALMRegressor().fit(X, y)
    mean, std = model.predict(queries, True)
    assert metrics.rmse(truth, mean) < 1.05 * metrics.rmse(truth, whole.predict(queries))
    assert 0.92 < metrics.coverage(truth, mean, std) < 0.98
    assert_continuous(model, [0, 0], [1.2, 1])


@pytest.mark.parametrize("recipe", ["auto", "paper"])
@pytest.mark.parametrize("expert", ["gp", "polynomial", "inducing"])
def test_new_ground_gets_new_experts(expert, recipe):
    X, y = draw(1300)
    island = 0.25 * draw(300, 1)[0] + [1.5, 0.5]
    model = PALMRegressor(expert, recipe=recipe, n_experts=30 if recipe == "paper" else None)
    before = model.fit(X, y).n_experts_
    model.partial_fit(island[50:], surface(island[50:]))
    assert model.n_experts_ > before
    assert metrics.rmse(surface(island[:50]), model.predict(island[:50])) < 0.05


def test_only_nearby_experts_change():
    (X, y), queries = draw(8000), draw(500, 1)[0]
    model = PALMRegressor().fit(X, y)
    far = queries[queries.min(axis=1) > 0.5]
    before, new = model.predict(far, True), 0.1 * draw(100, 2)[0]
    doubt = model.predict(new, True, include_noise=False)[1]
    model.partial_fit(new, surface(new))
    assert_allclose(model.predict(far, True), before, rtol=1e-12)
    assert np.mean(model.predict(new, True, include_noise=False)[1] / doubt) < 0.9


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize("sites", [60, 1200])
def test_a_site_that_is_measured_again_is_pooled(sites, known):
    X, rng = draw(sites)[0], np.random.default_rng(0)
    batches = rng.normal(surface(X), 0.1, (3, sites))
    model, variance = PALMRegressor(LocalGP("matern52")), 0.01 if known else None
    whole = clone(model).fit(np.tile(X, (3, 1)), batches.ravel(), variance)
    for y in batches:
        model.partial_fit(X, y, variance)
    assert len(model._model.ensemble.data()) == sites
    assert_allclose(
        model.predict(X, True), whole.predict(X, True), atol=1e-4 if sites == 60 else 0.06
    )
    assert np.median(model.predict(X, True)[1] / whole.predict(X, True)[1]) == pytest.approx(
        1, abs=0.05
    )


def test_a_column_that_was_constant_or_a_copy_comes_into_use():
    X, y = draw(1500)
    early = np.column_stack([X, np.zeros(len(X)), 3 - 2 * X[:, 0]])
    late = np.column_stack([X, np.ones(len(X)), X[::-1, 0]])[:500]
    model = PALMRegressor(trend="gp").fit(early, y)
    assert_allclose(model.centers_[:, 3], 3 - 2 * model.centers_[:, 0])
    model.partial_fit(late, y[:500] + 5)
    assert metrics.rmse(y, model.predict(early)) < 0.05
    assert metrics.rmse(y[:500] + 5, model.predict(late)) < 0.05


@pytest.mark.filterwarnings("ignore:Many of the new rows")
@pytest.mark.parametrize("first", [370, 1500])
def test_rows_that_looked_like_outliers_return_when_they_have_company(first):
    t = np.arange(first + 8.0)[:, None]
    y = np.random.default_rng(0).normal(np.sin(t[:, 0] / 30) + 10 * (t[:, 0] >= first), 0.05)
    model, counts = PALMRegressor().fit(t[:first], y[:first]), []
    for i in range(first, len(t)):
        counts.append(model.partial_fit(t[[i]], y[[i]]).summary()["outliers"])
    assert (counts[0], counts[-1], len(model._model.ensemble.data())) == (1, 0, len(t))
    assert model.predict(t[-2:-1]) == pytest.approx(y[-2], abs=2)


def test_codes_for_no_data_in_an_update_are_set_aside():
    (X, y), (queries, truth) = draw(2000), draw(500, 1)
    y[-4:] = -9999
    model = PALMRegressor().fit(X[:1200], y[:1200]).partial_fit(X[1200:], y[1200:])
    assert model.summary()["outliers"] == 4
    assert metrics.rmse(truth, model.predict(queries)) < 0.04


@pytest.mark.parametrize("change", ["constant", "exact", "noisier", "trend"])
def test_settings_that_no_longer_hold_are_learned_again(change):
    (X, y), (new, values) = draw(1200, noise=0 if change == "exact" else 0.02), draw(1000, 1, 0.1)
    new[:, 0] += change != "exact"
    model = PALMRegressor(LocalGP("matern52"), trend="gp" if change == "trend" else None)
    model.fit(X, 0 * y if change == "constant" else y).partial_fit(new[:600], values[:600])
    assert metrics.coverage(values[600:], *model.predict(new[600:], True)) > 0.85


def test_a_few_surprising_rows_get_a_warning():
    (X, y), new = draw(3000), 0.1 * draw(40, 1)[0]
    with pytest.warns(UserWarning, match="far from what the model expects"):
        PALMRegressor().fit(X, y).partial_fit(new, surface(new) + 0.3)


class Fussy(Expert):
    def fit(self, X, y, context):
        if y.max() > 50:
            raise OverflowError("too high")
        self.mean = y.mean()
        return self

    def predict(self, X):
        return np.full(len(X), self.mean), np.ones(len(X))


def test_a_failed_update_leaves_the_model_as_it_was():
    X, y = draw(600)
    model = PALMRegressor(Fussy()).fit(X, y)
    before = model.predict(X, True)
    for arguments, message in (
        (([[0.5, 0.5]], [1e3]), "too high"),
        (([[0.5, np.nan]], [0]), "NaN"),
        (([[0.5]], [0]), "expecting 2 features"),
        (([[0.5, 0.5]], [[0, 0]]), "y has 2 columns"),
        (([[0.5, 0.5]], [0], 0.1), "fitted without noise_var"),
    ):
        with pytest.raises((RuntimeError, ValueError), match=message):
            model.partial_fit(*arguments)
        assert_array_equal(model.predict(X, True), before)
