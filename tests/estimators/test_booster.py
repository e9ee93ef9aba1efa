import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.utils.estimator_checks import parametrize_with_checks

from palmgp import Linear, PALMRegressor, SequentialBooster, datasets, metrics
from palmgp._recipes.boosting.grower import _furthest_point
from palmgp._recipes.boosting.residuals import Residuals


@pytest.fixture(scope="module")
def bump():
    X, y, X_test, _ = datasets.make_dataset("gramacy_lee", n_samples=10_000)
    return X, y, X_test, datasets.gramacy_lee(X_test)


def booster(recipe="paper", expert="gp", n_experts=5, **options):
    start = PALMRegressor(expert, recipe=recipe, n_experts=n_experts, expert_size=50)
    return SequentialBooster(start, **options)


@parametrize_with_checks([SequentialBooster(max_experts=6)])
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    ("recipe", "expert", "ratio"),
    [("paper", "gp", 0.8), ("auto", "gp", 0.9), ("auto", "polynomial", 1)],
)
def test_experts_go_where_the_surface_is_hard(bump, recipe, expert, ratio):
    X, y, X_test, truth = bump
    ratios = []
    for seed in range(3):
        model = booster(recipe, expert, max_experts=15).set_params(estimator__random_state=seed)
        even = clone(model.estimator).set_params(n_experts=15)
        errors = [metrics.rmse(truth, one.fit(X, y).predict(X_test)) for one in (model, even)]
        ratios.append(errors[0] / errors[1])
    # The first five cubics are too broad for the bump, and go on voting, so they gain little.
    assert np.median(ratios) < ratio
    added = model.estimator_.centers_[5:]
    assert np.mean(added.max(axis=1) < 2.5) >= 0.7
    assert [entry["n_experts"] for entry in model.history_] == list(range(5, 16))
    assert_array_equal(np.vstack([entry["centers"] for entry in model.history_[1:]]), added)
    assert model.stopped_by_ == "max_experts"


class Counted(Linear):
    fits = 0

    def fit(self, X, y, context):
        Counted.fits += 1
        self.level = y.mean()
        return self

    def predict(self, X):
        return np.full(len(X), self.level), np.ones(len(X))


@pytest.mark.parametrize("recipe", ["auto", "paper"])
def test_adding_an_expert_refits_no_other(bump, recipe):
    Counted.fits = 0
    model = booster(recipe, Counted(), max_experts=12, experts_per_round=3).fit(*bump[:2])
    assert [entry["n_experts"] for entry in model.history_] == [5, 8, 11, 12]
    assert Counted.fits == 12


def test_a_boosted_paper_model_equals_one_fitted_at_its_centres(bump):
    X, y, X_test, _ = bump
    model = booster(max_experts=9, cycles=2).fit(X, y)
    direct = PALMRegressor(recipe="paper", centers=model.estimator_.centers_).fit(X, y)
    assert_allclose(model.predict(X_test, True), direct.predict(X_test, True), atol=1e-6)


@pytest.mark.parametrize("recipe", ["auto", "paper"])
def test_resuming_after_a_pickle_equals_one_run(bump, recipe):
    X, y, X_test, _ = bump
    part = pickle.loads(pickle.dumps(booster(recipe, max_experts=7, warm_start=True).fit(X, y)))
    part.set_params(max_experts=9).fit(X, y)
    assert_array_equal(
        part.predict(X_test, True), booster(recipe, max_experts=9).fit(X, y).predict(X_test, True)
    )
    assert len(part.history_) == 5
    with pytest.raises(ValueError, match="same data"):
        part.fit(X, y + 1)


def test_it_stops_when_time_is_up(bump):
    model = booster(max_time=0).fit(*bump[:2])
    assert (model.stopped_by_, model.estimator_.n_experts_) == ("max_time", 5)


def test_it_stops_when_the_held_out_score_stalls_and_keeps_the_best(wavy):
    model = booster("auto", n_experts=30, max_experts=500, patience=2).fit(*wavy)
    scores = [entry["score"] for entry in model.history_]
    assert model.stopped_by_ == "patience"
    assert np.argmax(scores) == len(scores) - 3
    assert model.estimator_.n_experts_ == model.history_[-3]["n_experts"]


def test_cycling_moves_idle_experts_and_never_raises_the_error(bump):
    model = booster(n_experts=12, max_experts=12, cycles=6).fit(*bump[:2])
    errors = [entry["rmse"] for entry in model.history_]
    assert model.estimator_.n_experts_ == 12
    assert errors == sorted(errors, reverse=True)
    assert errors[-1] < 0.75 * errors[0]


def test_weighing_variance_explores_the_flat_region(bump):
    def share_outside(weight):
        model = booster(max_experts=15, variance_weight=weight).fit(*bump[:2])
        return np.mean(model.estimator_.centers_[5:].max(axis=1) > 2.5)

    assert share_outside(1) >= share_outside(0) + 0.2


def test_an_empty_box_gets_its_middle():
    point = _furthest_point(
        np.zeros(2), np.ones(2), np.array([[9.0, 9.0]]), np.random.default_rng(0)
    )
    assert_allclose(point, 0.5, atol=0.03)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_experts": 4}, "below the estimator's"),
        ({"max_experts": 10**6}, "allows 5000"),
        ({"variance_weight": 2}, "variance_weight"),
    ],
)
def test_bad_options(wavy, options, message):
    with pytest.raises(ValueError, match=message):
        booster(**options).fit(*wavy)


def test_a_round_in_a_large_model_predicts_only_what_it_changes(wavy, monkeypatch):
    start, asked = PALMRegressor(n_experts=300, expert_size=32).fit(*wavy), []
    measure = Residuals._measure
    monkeypatch.setattr(
        Residuals, "_measure", lambda *given: asked.append(len(given[2])) or measure(*given)
    )
    model = SequentialBooster(start, max_experts=308, experts_per_round=2, warm_start=True).fit(
        *wavy
    )
    assert asked[0] == len(wavy[1])
    assert max(asked[1:]) < 0.15 * asked[0]
    assert model.history_[-1]["rmse"] == pytest.approx(
        metrics.rmse(wavy[1], model.predict(wavy[0])), rel=1e-12
    )
    assert_array_equal(model.estimator_.centers_[:300], start.centers_)
    assert start.n_experts_ == 300


def test_a_fitted_start_needs_its_own_rows(wavy):
    start = PALMRegressor(n_experts=5).fit(wavy[0][:300], wavy[1][:300])
    with pytest.raises(ValueError, match="X has others"):
        SequentialBooster(start, warm_start=True).fit(*wavy)
    with pytest.raises(ValueError, match="patience needs rows"):
        SequentialBooster(start, warm_start=True, patience=1).fit(*wavy)
