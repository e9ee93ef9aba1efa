import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from toys import design, pulse

import palmgp
from palmgp import PALMRegressor, metrics
from palmgp._cli import main

X, ASKED = design(60, 3), design(150, 3, 1)


@pytest.fixture(scope="module")
def model():
    return PALMRegressor(outputs="joint").fit(X, pulse(X))


def test_a_curve_follows_from_a_few_columns_as_well_as_from_all(model):
    assert len(model.summary()) < 15
    mean, std = model.predict(ASKED, return_std=True)
    some = np.s_[:, ::4]
    alone = PALMRegressor().fit(X, pulse(X)[some]).predict(ASKED)
    truth = pulse(ASKED)
    assert metrics.rmse(truth[some].ravel(), mean[some].ravel()) < 1.2 * np.std(truth[some] - alone)
    assert 0.85 < np.mean(np.abs(truth - mean) < 1.96 * std) < 0.995


def test_drawn_curves_err_as_real_ones_do(model):
    mean, std = model.predict(ASKED, return_std=True, include_noise=False)
    draws = model.sample_y(ASKED, 300)
    assert_allclose(np.median(draws.std(axis=2) / std), 1, atol=0.03)
    real, drawn = (pulse(ASKED) - mean) / std, (draws[..., 0] - mean) / std
    for lag in (1, 8):
        found = [np.mean(own[:, lag:] * own[:, :-lag]) / np.mean(own**2) for own in (real, drawn)]
        assert found[1] == pytest.approx(found[0], abs=0.2)


def test_every_answer_agrees_with_the_others(model):
    asked = ASKED[:4] * 0.2 + 0.7
    mean, std = model.predict(asked, return_std=True)
    covariance = model.predict(asked, return_cov=True, include_noise=False)[1]
    draws = model.sample_y(asked, 6000)
    assert_allclose(
        np.cov(draws[:, 20]), covariance[..., 20], atol=0.06 * covariance[..., 20].max()
    )
    quantiles = model.predict_quantiles(asked, [0.9])[..., 0]
    assert_allclose(quantiles, stats.norm(mean, std).ppf(0.9))
    assert_allclose(model.predict_exceedance(asked, quantiles[:, 7])[:, 7], 0.1)
    average, error = model.predict_average(asked)
    assert_allclose(average[0], mean.mean(axis=0))
    assert_allclose(np.median(error[0] / draws.mean(axis=0).std(axis=1)), 1, atol=0.15)
    step = np.array([0, 1e-3, 0])
    rises = np.subtract(*(model.predict(asked + s, return_std=True) for s in (step, -step))) / 2e-3
    for found, rise in zip(model.predict_gradient(asked, return_std=True), rises, strict=True):
        assert_allclose(found[:, 1], rise, atol=0.02 * np.abs(rise).max())
    left_out = model.leave_out()[0]
    assert 0.3 < np.std(left_out - pulse(X)) / np.std(model.predict(ASKED) - pulse(ASKED)) < 3
    assert model.sensitivity()["first"].shape == (3, 40)
    assert model.suggest(2).shape == (2, 3)


def test_it_is_stored_whole_and_takes_more_runs(model, tmp_path):
    model.save(tmp_path / "a")
    for again in (palmgp.load(tmp_path / "a"), pickle.loads(pickle.dumps(model))):
        assert_array_equal(again.sample_y(ASKED[:3]), model.sample_y(ASKED[:3]))
    again.partial_fit(ASKED[:30], pulse(ASKED[:30]))
    assert_allclose(again.predict(ASKED[:30]), pulse(ASKED[:30]), atol=2e-3)
    assert again.leave_out()[0].shape == (90, 40)
    assert main(["info", str(tmp_path / "a")]) == 1


def test_noise_is_no_reason_for_more_models_and_stays_in_the_intervals():
    rng = np.random.default_rng(0)
    model = PALMRegressor(outputs="joint").fit(X, rng.normal(pulse(X), 0.03))
    mean, std = model.predict(ASKED, return_std=True)
    assert len(model.summary()) < 12
    assert 0.88 < np.mean(np.abs(rng.normal(pulse(ASKED), 0.03) - mean) < 1.96 * std) < 0.99


def test_unrelated_and_constant_columns_lose_nothing():
    def waves(X):
        slopes = np.random.default_rng(0).normal(0, 2, (3, 10))
        return np.c_[np.sin(X @ slopes) * np.logspace(-5, 5, 10), np.full(len(X), 3)]

    joint, alone = (PALMRegressor(outputs=o).fit(X, waves(X)) for o in ("joint", "separate"))
    errors = [np.std(own.predict(ASKED) - waves(ASKED), axis=0) for own in (joint, alone)]
    assert (errors[0] <= 1.5 * errors[1] + 1e-12).all()


def test_a_few_warped_columns_keep_their_models_and_are_drawn_together():
    Y = pulse(X)[:, 20:22]
    joint, alone = (PALMRegressor(outputs=o, warp="log").fit(X, Y) for o in ("joint", "separate"))
    assert_array_equal(joint.predict(ASKED, True), alone.predict(ASKED, True))
    assert np.corrcoef(joint.sample_y(ASKED[:1], 300)[0])[0, 1] > 0.8


def test_a_clean_column_is_not_spoiled_by_noisy_ones():
    Y = np.c_[np.random.default_rng(0).normal(pulse(X), 0.1), np.sin(5 * X[:, 0] * X[:, 2])]
    joint, alone = PALMRegressor(outputs="joint").fit(X, Y), PALMRegressor().fit(X, Y[:, -1])
    assert len(joint.summary()) < 15
    assert_allclose(joint.predict(ASKED)[:, -1], alone.predict(ASKED), atol=1e-9)
