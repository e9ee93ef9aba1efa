"""Categories' sparse flags, against the dense columns that they stand for."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from palmgp import PALMRegressor, _core
from palmgp._base.covariance import Covariance
from palmgp._recipes.covariates import whitening
from palmgp._recipes.covariates.regressors import Regressors


@pytest.mark.parametrize("rows", [60, 900])
def test_whitened_flags_are_the_whitened_columns(rows):
    rng, job = np.random.default_rng(0), _core.Job(2)
    x, y, numbers = rng.random((rows, 2)), rng.normal(size=rows), rng.normal(size=(rows, 2))
    first, second, mix = (
        rng.integers(7, size=rows),
        rng.integers(40, size=rows),
        rng.random((47, 9)),
    )
    flags = Regressors.of(numbers).with_flags(first, 7).with_flags(second, 40).flags
    columns = Regressors(numbers, flags, sparse.csr_array(mix))
    dense = np.c_[numbers, np.c_[np.eye(7)[first], np.eye(40)[second]] @ mix]
    kernel = Covariance.of("matern32", np.full(2, 0.3), 0.05)

    white, left = whitening.regressors(columns, _core.Dataset(x, y), kernel, 0, job)
    found = whitening.across_scales(_core.Dataset(x, y, None, dense).rounded(job), kernel, 0, job)
    H, weights = found[:, :-1], rng.normal(size=11)
    assert_allclose(left, found[:, -1], atol=1e-12)
    assert_allclose(white.gram(), H.T @ H, atol=1e-4)
    assert_allclose(white @ weights, H @ weights, atol=1e-6)
    assert_allclose(white.against(left), H.T @ left, atol=1e-5)
    assert_allclose(columns.columns([0, 4]), dense[:, [0, 4]])


def test_many_categories_need_no_column_for_each():
    rng, rows = np.random.default_rng(0), 40_000
    frame = pd.DataFrame(rng.random((rows, 2)), columns=["east", "north"])
    shop, effects = rng.integers(600, size=rows), rng.normal(size=600)
    y = np.sin(5 * frame["east"]) + effects[shop] + rng.normal(0, 0.1, rows)
    frame["shop"] = pd.Categorical(shop)
    tracemalloc.start()
    model = PALMRegressor(covariates=["shop"]).fit(frame, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * rows * 600
    assert np.std(model.predict(frame[:2000]) - y[:2000]) < 0.105


def test_many_covariates_with_gaps_are_filled_nearly_as_well_by_quick_models(monkeypatch):
    rng = np.random.default_rng(0)
    places = rng.random((3500, 2))
    whole = np.sin(places @ rng.normal(0, 8, (2, 5))) + rng.normal(0, 0.1, (3500, 5))
    y = np.sin(5 * places[:, 0]) + whole.sum(axis=1) + rng.normal(0, 0.05, 3500)
    X, errors = np.c_[places, np.where(rng.random(whole.shape) < 0.2, np.nan, whole)], []
    for few in (3, 5):
        monkeypatch.setattr("palmgp._recipes.covariates.cokriging._FEW", few)
        model = PALMRegressor(covariates=[2, 3, 4, 5, 6]).fit(X[:2000], y[:2000])
        mean, std = model.predict(X[2000:], return_std=True)
        errors.append(np.std(mean - y[2000:]))
        assert 0.92 < np.mean(np.abs(mean - y[2000:]) < 1.96 * std) < 0.98
    assert errors[0] < 1.03 * errors[1]
