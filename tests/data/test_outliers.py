"""Codes for no data do no harm, doubtful rows little, and real peaks survive."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from palmgp import PALMRegressor, metrics
from palmgp.testing import assert_continuous


def rain(rows=500):
    rng = np.random.default_rng(1)
    X = rng.random((rows, 2))
    y = np.maximum(np.sin(8 * X[:, 1]) - 0.4, 0) * 3
    y[:3] += [45, 70, 120]
    return X, y


@pytest.mark.filterwarnings("error:Rows far from")
@pytest.mark.parametrize("sign", [1, -1])
def test_a_peak_on_the_long_side_of_skewed_data_survives(sign):
    X, y = rain()
    model = PALMRegressor().fit(X, sign * y)
    assert model.summary()["outliers"] == 0
    assert np.all(sign * model.predict(X[:3]) > 0.5 * y[:3])


@pytest.mark.parametrize("code", [-9999, 9999, -999.9, 32767, 1.70141e38])
@pytest.mark.parametrize(("rows", "count"), [(25, 1), (300, 30)])
def test_a_code_does_no_harm_however_few_the_rows_or_many_the_codes(code, rows, count):
    X, y = rain(rows)
    spoilt = np.append(y, [code] * count)
    places = np.vstack([X, np.random.default_rng(2).random((count, 2))])
    with pytest.warns(UserWarning, match=f"{count} in all, at row {rows}.*noise='constant'"):
        model = PALMRegressor().fit(places, spoilt)
    assert_allclose(model.predict(places, True), PALMRegressor().fit(X, y).predict(places, True))


def test_a_value_that_only_looks_like_a_code_is_kept():
    X = np.linspace(0, 1, 40)[:, None]
    assert PALMRegressor().fit(X, np.minimum(1200 * X[:, 0], 999)).summary()["outliers"] == 0


@pytest.mark.parametrize("rows", [300, 1500])
def test_a_doubtful_row_gets_a_little_weight(wavy, rows):
    X, y = wavy[0][:rows], wavy[1][:rows]
    spoilt, clean = (
        y + 9 * (np.arange(rows) == 7),
        PALMRegressor().fit(np.delete(X, 7, 0), np.delete(y, 7)),
    )
    with pytest.warns(UserWarning, match="1 in all, at row 7"):
        model = PALMRegressor().fit(X, spoilt)
    assert abs(model.predict(X[[7]])[0] - clean.predict(X[[7]])[0]) < 0.05
    weights = 1 / model._model.ensemble.data().noise()[:, 0]
    assert weights[-1] == pytest.approx(5 * 0.05**2 / 9**2, rel=0.5)
    assert metrics.rmse(clean.predict(X), model.predict(X)) < 0.01
    assert model.summary()["held_out_rmse"] < 0.08


def simulator(X):
    return np.cos(2 * X[:, 0] + X[:, 1]) - 3 * np.exp(-np.sum((X - 0.3) ** 2, axis=1) / 4e-4)


def test_a_simulator_keeps_its_best_run_and_its_accuracy_elsewhere():
    X, queries = np.split(np.random.default_rng(0).random((1000, 2)), [250])
    X[7] = 0.302
    y = np.where(np.arange(250) == 20, -9999, simulator(X))
    with pytest.warns(UserWarning, match="kept as narrow peaks.*at row .*7"):
        model = PALMRegressor().fit(X, y)
    assert np.abs(model.predict(X) - simulator(X)).max() < 1e-3
    far = queries[np.hypot(*(queries - 0.3).T) > 0.15]
    assert np.abs(model.predict(far) - simulator(far)).max() < 1e-3
    assert model.summary()["outliers"] == 1
    assert abs(model.leave_out()[0][7] - y[7]) > 2
    assert model.predict([[0.315, 0.302]], True)[1] > 0.1
    assert_continuous(model, [0.1, 0.1], [0.5, 0.5])


def test_a_best_run_that_is_added_later_is_kept():
    X = np.random.default_rng(0).random((400, 2))
    X = X[np.hypot(*(X - 0.3).T) > 0.08]
    model, best = PALMRegressor(expert_size=60).fit(X, simulator(X)), np.full((1, 2), 0.3)
    assert model.partial_fit(best, simulator(best)).predict(best) == pytest.approx(simulator(best))


def test_a_run_that_its_replicate_contradicts_is_no_peak():
    X = np.random.default_rng(0).random((250, 2))[np.r_[:250, 7]]
    y = np.cos(2 * X[:, 0] + X[:, 1])
    model = PALMRegressor().fit(X, y + 5 * (np.arange(251) == 7))
    assert model.predict(X[7:8]) == pytest.approx(y[7], abs=1e-3)
