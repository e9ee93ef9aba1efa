import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures
from toys import design, ishigami

from palmgp import PALMRegressor, metrics

X, ASKED = design(1100, 3), design(1000, 3, 1)


@pytest.fixture(scope="module")
def model():
    return PALMRegressor().fit(X, ishigami(X))


def test_a_smooth_simulator_gains_and_its_intervals_hold(model):
    assert "global polynomial" in model.summary()["structure"]
    mean, std = model.predict(ASKED, return_std=True)
    error = metrics.rmse(ishigami(ASKED), mean)
    plain = PALMRegressor(expert_size=128).fit(X, ishigami(X)).predict(ASKED)
    assert error < 0.1 * metrics.rmse(ishigami(ASKED), plain)
    assert metrics.coverage(ishigami(ASKED), mean, std) > 0.9
    assert 0.3 < model.summary()["held_out_rmse"] / error < 3
    assert 0.3 < metrics.rmse(ishigami(X), model.leave_out()[0]) / error < 3


def test_noise_is_averaged_over_all_the_rows():
    rng, runs, asked = np.random.default_rng(0), design(8000, 8), design(1000, 8, 1)
    truth = [own @ np.arange(8) + 8 * own[:, 0] * own[:, 1] * own[:, 2] for own in (runs, asked)]
    model = PALMRegressor().fit(runs, y := rng.normal(truth[0], 1))
    mean, std = model.predict(asked, return_std=True, include_noise=False)
    cubic = make_pipeline(PolynomialFeatures(3), LinearRegression()).fit(runs, y)
    assert metrics.rmse(truth[1], mean) < metrics.rmse(truth[1], cubic.predict(asked))
    assert metrics.coverage(truth[1], mean, std) > 0.85
    assert model.summary()["noise_std"] == pytest.approx(1, rel=0.05)


def test_beyond_the_box_it_levels_off_and_says_that_it_is_unsure(model):
    far = ASKED[:200] + np.outer(np.geomspace(0.1, 1e6, 200), [0, 1, 0])
    mean, std = model.predict(far, return_std=True)
    assert np.abs(mean).max() < 50
    assert metrics.coverage(ishigami(far), mean, std) > 0.8
    for edge in (1.005, 1.05, 1.15):
        near = np.c_[np.full(200, edge), ASKED[:200, 1:]]
        assert metrics.coverage(ishigami(near), *model.predict(near, return_std=True)) > 0.88


def test_its_gradient_is_the_functions_and_it_takes_more_rows(model):
    asked, steps = 0.1 + 0.8 * ASKED[:5], 1e-6 * np.eye(3)
    exact = [(ishigami(asked + step) - ishigami(asked - step)) / 2e-6 for step in steps]
    assert_allclose(model.predict_gradient(asked), np.transpose(exact), atol=1e-2)
    assert_array_equal(model.predict(asked[:1], True), np.array(model.predict(asked, True))[:, :1])
    grown = pickle.loads(pickle.dumps(model)).partial_fit(ASKED[:20], ishigami(ASKED[:20]))
    assert_allclose(grown.predict(ASKED), ishigami(ASKED), atol=1e-3)
    assert len(grown.leave_out()[0]) == 1120


def test_it_is_not_used_for_a_bump_or_where_the_rows_leave_their_box_empty():
    bump = np.exp(-60 * np.sum((X - 0.4) ** 2, axis=1))
    wedge = np.sort(X, axis=1)
    for runs, y in ((X, bump), (wedge, ishigami(wedge))):
        assert "polynomial" not in str(PALMRegressor().fit(runs, y).summary()["structure"])
