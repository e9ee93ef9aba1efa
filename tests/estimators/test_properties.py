"""What must hold for any data."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from palmgp import LocalGP, PALMRegressor, SequentialBooster
from palmgp._storage.states import from_state, to_state
from palmgp.testing import assert_continuous, datasets, segments

gps = st.builds(
    LocalGP,
    st.sampled_from(["auto", "gaussian", "matern12", "matern32", "matern52", "wendland"]),
    design=st.sampled_from(["auto", "alc", "alc_twice", "nearest"]),
)
sizes = st.sampled_from([12, 33, 50])
auto = st.builds(PALMRegressor, gps, expert_size=sizes)
paper = st.builds(
    PALMRegressor, gps, recipe=st.just("paper"), n_experts=st.integers(2, 20), expert_size=sizes
)
estimators = auto | paper


def scattered(X, count=300):
    """Training rows, then points among, around and very far from them."""
    rng = np.random.default_rng(0)
    reach = 10.0 ** rng.choice([-0.5, 0, 1, 4, 12, 200], (count, 1))
    return np.vstack([X[:40], 0.5 + reach * rng.normal(size=(count, X.shape[1]))])


def check_segments(model, X, data):
    for _ in range(4):
        assert_continuous(model, *data.draw(segments(X)))


@given(datasets(), auto, st.data())
def test_mean_and_std_are_continuous(dataset, estimator, data):
    assert estimator.fit(*dataset).n_experts_ > 1
    check_segments(estimator, dataset[0], data)


@pytest.mark.parametrize("most_inputs", [1, 8])
@settings(max_examples=20)
@given(paper, st.data())
def test_the_paper_recipe_is_continuous(most_inputs, estimator, data):
    X, y = data.draw(datasets(max_inputs=most_inputs))
    check_segments(estimator.fit(X, y), X, data)


@pytest.mark.parametrize("recipe", ["auto", "paper"])
@pytest.mark.parametrize("expert", ["gp", "polynomial", "linear", "inducing", "vecchia"])
@settings(max_examples=8)
@given(st.booleans(), st.data())
def test_every_expert_is_continuous_boosted_or_not(expert, recipe, boosted, data):
    X, y = data.draw(datasets(max_inputs=3 if expert == "polynomial" else 8))
    model = PALMRegressor(expert, recipe=recipe, n_experts=6, expert_size=30)
    model = (SequentialBooster(model, max_experts=8) if boosted else model).fit(X, y)
    check_segments(model, X, data)
    assert model.predict(scattered(X), True)[1].min() > 0


class Levels:
    """Shows the continuity check a quantile and a chance, in place of the mean and the std."""

    def __init__(self, model, limit):
        self.model, self.limit = model, limit

    def predict(self, X, return_std):
        chance = self.model.predict_exceedance(X, self.limit)
        return self.model.predict_quantiles(X, [0.8])[:, 0], 1 + chance


@settings(max_examples=12)
@given(
    datasets(max_inputs=3),
    st.sampled_from([None, "log", "sqrt", "auto"]),
    st.sampled_from([None, (0.1, 30)]),
    st.sampled_from([None, 33]),
    st.data(),
)
def test_covariates_warps_and_bounds_are_continuous(dataset, warp, bounds, size, data):
    (X, y), rng = dataset, np.random.default_rng(0)
    more = rng.random((len(X), 2))
    y = (y - y.mean()) / (y.std() or 1) + np.sin(6 * more[:, 0]) + 2 * more[:, 1] * X[:, 0]
    y, X = np.clip(np.exp(y + rng.normal(0, 0.1, len(y))), 0.1, 30), np.c_[X, more]
    gappy = np.where(rng.random(X.shape) < [0] * (X.shape[1] - 1) + [0.1], np.nan, X)
    model = PALMRegressor(covariates=[-2, -1], warp=warp, bounds=bounds, expert_size=size)
    model.fit(gappy, y)
    for view in (model, Levels(model, np.median(y))):
        assert_continuous(view, *data.draw(segments(X)))
    mean, std = model.predict(scattered(X), True)
    assert np.isfinite([mean, std]).all()


class NearestExpertOnly:
    def __init__(self, model):
        state = to_state(model._output)
        state["model"]["structure"] |= {"routing": "nearest"}
        state["model"]["stiffness"] = 0.0
        self.model = clone(model)
        self.model.n_features_in_ = model.n_features_in_
        self.model._models = (from_state(state),)

    def predict(self, X, return_std):
        return self.model.predict(X, return_std)


@given(datasets(min_rows=150))
def test_the_continuity_check_catches_a_nearest_expert_predictor(dataset):
    X, y = dataset
    y = y + np.random.default_rng(0).normal(0, 0.05, len(y))
    model = PALMRegressor(expert_size=12).fit(X, y)
    start, end = X[X[:, 0].argmin()], X[X[:, 0].argmax()]
    assert_continuous(model, start, end)
    with pytest.raises(AssertionError, match="jumps by"):
        assert_continuous(NearestExpertOnly(model), start, end)


@given(datasets(), estimators)
def test_weights_are_a_partition_of_unity_and_variances_positive(dataset, estimator):
    model, queries = estimator.fit(*dataset), scattered(dataset[0])
    weights = model.weights(queries)
    assert weights.shape == (len(queries), model.n_experts_)
    assert weights.data.min() >= 0
    assert_allclose(weights.sum(axis=1), 1, atol=1e-12)
    for include_noise in (True, False):
        mean, std = model.predict(queries, True, include_noise=include_noise)
        assert np.isfinite(mean).all()
        assert np.isfinite(std).all()
        assert std.min() > 0


@given(datasets(), estimators)
def test_a_prediction_does_not_depend_on_its_batch(dataset, estimator):
    model, queries = estimator.fit(*dataset), scattered(dataset[0])
    together = np.array(model.predict(queries, True))
    for chosen in ([0], [77], [5, 5, 200], np.random.default_rng(0).permutation(len(queries))[:99]):
        assert_array_equal(model.predict(queries[chosen], True), together[:, chosen])


@given(datasets(max_rows=700), estimators)
def test_one_seed_gives_one_model_at_any_thread_count(dataset, estimator):
    queries = scattered(dataset[0])
    one, three = (clone(estimator).set_params(n_jobs=n).fit(*dataset) for n in (1, 3))
    assert_array_equal(one.centers_, three.centers_)
    assert_array_equal(one.predict(queries, True), three.predict(queries, True))


@given(datasets(), estimators, st.integers(0, 2**32 - 1))
def test_a_change_of_units_changes_nothing_else(dataset, estimator, seed):
    (X, y), rng = dataset, np.random.default_rng(seed)
    inputs = X.shape[1]
    scales = rng.choice([-1, 1], inputs + 1) * 10 ** rng.uniform(-9, 9, inputs + 1)
    shifts = scales * rng.uniform(-30, 30, inputs + 1)
    queries = rng.uniform(-0.2, 1.2, (100, inputs))
    mean, std = clone(estimator).fit(X, y).predict(queries, True)
    other = clone(estimator).fit(X * scales[1:] + shifts[1:], y * scales[0] + shifts[0])
    other_mean, other_std = other.predict(queries * scales[1:] + shifts[1:], True)
    # Without noise the matrices are singular to working precision, and amplify rounding.
    allowed = 1e-6 * y.std() + 0.01 * std
    assert np.all(np.abs((other_mean - shifts[0]) / scales[0] - mean) <= allowed)
    assert np.all(np.abs(other_std / abs(scales[0]) - std) <= allowed)
