"""Bad input gets an error that names the cause."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from palmgp import LocalGP, LocalPolynomial, PALMRegressor

X = np.random.default_rng(0).random((30, 2))
y = X.sum(axis=1)
frame = pd.DataFrame(X, columns=["east", "depth"])


def spoiled(array, value, where=(17, 1)):
    array = array.copy()
    array[where[: array.ndim]] = value
    return array


@pytest.mark.parametrize(
    ("inputs", "target", "error", "message"),
    [
        (spoiled(X, np.nan), y, ValueError, r"X has NaN in column 1 \(at row 17\)"),
        (spoiled(X, -np.inf), y, ValueError, "X has infinity in column 1"),
        (spoiled(X, 1.7e308), y, ValueError, "X has values beyond"),
        (X, spoiled(y, np.nan), ValueError, r"y has NaN \(at row 17\)"),
        (X, spoiled(y, np.inf), ValueError, "y has infinity"),
        (frame.assign(depth=spoiled(y, np.nan)), y, ValueError, "NaN in column 'depth'"),
        (
            frame.assign(depth=pd.array([1, None] * 15)),
            y,
            ValueError,
            r"'depth' \(15 rows, first at row 1\)",
        ),
        (frame.assign(depth=pd.Series([1.5, pd.NA] * 15)), y, ValueError, "NaN in column 'depth'"),
        (frame, pd.Series([1.5, pd.NA] * 15), ValueError, "y has NaN"),
        (frame.assign(site=[f"P{i}" for i in range(30)]), y, ValueError, "a text of their own"),
        (frame.assign(lead=["1.5"] * 29 + ["<0.5"]), y, ValueError, "numbers with text.*'<0.5'"),
        (frame.assign(day=pd.to_datetime([None, "2020"] * 15)), y, ValueError, "NaN in.* 'day'"),
        (pd.DataFrame({"soil": ["clay", "sand"] * 15}), y, ValueError, "Every column of X holds"),
        (frame, pd.Series(pd.date_range("2020", periods=30)), TypeError, "y holds dates"),
        (np.ma.masked_equal(spoiled(X, -9), -9), y, ValueError, "X has NaN in column 1"),
        (X, np.ma.masked_equal(spoiled(y, -9), -9), ValueError, "y has NaN"),
        (X[:, 0], y, ValueError, "Expected 2D array"),
        (X[:, :, None], y, ValueError, "dim 3"),
        (X[:0], y[:0], ValueError, "0 sample"),
        (X[:, :0], y, ValueError, "0 feature"),
        (X, y[:29], ValueError, "X has 30 rows and y has 29"),
        (X, None, ValueError, "requires y"),
        (X + 1j, y, ValueError, "Complex"),
        (np.ones((2, 5000)), y[:2], ValueError, "5000 columns, and the limit is 256"),
    ],
)
def test_bad_data(inputs, target, error, message):
    with pytest.raises(error, match=message):
        PALMRegressor().fit(inputs, target)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"expert": "forest"}, ValueError, "'forest'"),
        ({"expert": 3}, TypeError, "expert must be"),
        ({"expert": LocalGP("cubic")}, ValueError, "kernel must be one of .*'cubic'"),
        ({"expert": LocalGP(design="best")}, ValueError, "design must be"),
        ({"expert": LocalGP(noise=-1)}, ValueError, "noise must be"),
        ({"expert": LocalGP(noise="loud")}, ValueError, "noise must be"),
        ({"expert": LocalGP(noise=np.nan)}, ValueError, "noise must be"),
        ({"expert": LocalGP(lengthscale=0)}, ValueError, "lengthscale must be"),
        ({"expert": LocalGP(lengthscale=[1, 2, 3])}, ValueError, "each of the 2 inputs"),
        ({"n_experts": 0}, ValueError, "n_experts must be"),
        ({"n_experts": 2.5}, TypeError, "n_experts must be an integer"),
        ({"n_experts": 31}, ValueError, "n_experts=31 is more than the 30"),
        ({"expert_size": 10**9}, ValueError, "expert_size must be .* to 4096"),
        ({"power": -1}, ValueError, "power must be"),
        ({"power": np.inf}, ValueError, "power must be"),
        ({"recipe": "best"}, ValueError, "recipe must be"),
        ({"recipe": "paper", "n_experts": 10**6}, ValueError, "allows 5000"),
        ({"recipe": "paper", "expert": LocalGP(noise="varying")}, ValueError, "pools one noise"),
        ({"expert": LocalGP}, TypeError, "Add parentheses"),
        ({"expert": LocalPolynomial(-1)}, ValueError, "degree must be"),
        ({"centers": [[1.0]]}, ValueError, "centers has 1 columns and X has 2"),
        ({"centers": [[1.0, np.nan]]}, ValueError, "centers has NaN"),
        ({"centers": [[1.0, 1.0]], "n_experts": 2}, ValueError, "but there are 1 centers"),
        ({"trend": "cubic"}, ValueError, "trend must be"),
        ({"power": "best"}, ValueError, "power must be"),
        ({"covariates": [2]}, ValueError, "covariates must be .* positions below 2"),
        ({"covariates": [1, -1]}, ValueError, "covariates must be distinct"),
        ({"covariates": ["depth"]}, ValueError, "covariates must be"),
        ({"covariates": 0.5}, ValueError, "covariates must be"),
        ({"covariates": [0, 1]}, ValueError, "Leave at least one"),
        ({"covariates": [1], "lonlat": (0, 1)}, ValueError, "names a covariate"),
        ({"warp": "exp"}, ValueError, "warp must be"),
        ({"warp": "auto", "expert": LocalGP(noise=0.1)}, ValueError, "warp must be named"),
        ({"bounds": 0}, ValueError, "bounds must be"),
        ({"bounds": (1, 0)}, ValueError, "bounds must be"),
        ({"bounds": (np.nan, 9)}, ValueError, "bounds must be"),
        ({"bounds": (None, 0)}, ValueError, r"above its upper bound, 0 \(30 rows, first at row 0"),
        ({"n_jobs": 0}, ValueError, "n_jobs must be"),
        ({"n_jobs": "all"}, TypeError, "n_jobs must be"),
        ({"random_state": -1}, ValueError, "random_state must be"),
        ({"verbose": "loud"}, ValueError, "verbose must be"),
    ],
)
def test_bad_options(options, error, message):
    with pytest.raises(error, match=message):
        PALMRegressor(**options).fit(X, y)


@pytest.mark.parametrize(
    ("noise_var", "message"),
    [
        (spoiled(y, -1), "noise_var is negative"),
        (y[:5], "noise_var has 5"),
        (np.nan, "noise_var has NaN"),
    ],
)
def test_bad_noise_var(noise_var, message):
    with pytest.raises(ValueError, match=message):
        PALMRegressor().fit(X, y, noise_var=noise_var)


@pytest.mark.parametrize(
    ("queries", "message"),
    [
        (spoiled(X, np.nan), "X has NaN in column 1"),
        (spoiled(X, np.inf), "X has infinity"),
        (X[:, :1].copy(), "X has 1 features, but PALMRegressor is expecting 2"),
        (X[0], "Expected 2D array"),
        (X[:0], "0 sample"),
    ],
)
def test_bad_queries(queries, message):
    model = PALMRegressor().fit(X, y)
    for method in (model.predict, model.weights):
        with pytest.raises(ValueError, match=message):
            method(queries)


def test_columns_in_another_order_are_named():
    with pytest.raises(ValueError, match=r"Got \['depth', 'east'\]. Pass X\[\['east', 'depth'\]\]"):
        PALMRegressor().fit(frame, y).predict(frame[["depth", "east"]])


def test_a_failed_fit_leaves_the_earlier_one():
    model = PALMRegressor().fit(frame, y)
    before = model.predict(frame)
    with pytest.raises(ValueError, match="NaN"):
        model.fit(np.ones((30, 5)), spoiled(y, np.nan))
    assert_array_equal(model.predict(frame), before)
