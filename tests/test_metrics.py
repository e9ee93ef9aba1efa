"""The scores against scikit-learn, SciPy and numerical integration."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.stats import norm
from sklearn.metrics import mean_absolute_error, mean_pinball_loss, mean_squared_error

from palmgp import metrics

POINT = [metrics.rmse, metrics.mae]
INTERVAL = [metrics.interval_score, metrics.coverage]
PROBABILISTIC = [metrics.crps, metrics.score, *INTERVAL]
EVERY = POINT + PROBABILISTIC
ARGUMENTS = [(f, name) for f in EVERY for name in ("y", "mean")]
ARGUMENTS += [(f, "std") for f in PROBABILISTIC]


def call(metric, y=(1, 2, 4), mean=(1, 3, 1), std=(1, 2, 1)):
    return metric(y, mean) if metric in POINT else metric(y, mean, std)


def calibrated(n):
    rng = np.random.default_rng(0)
    mean, std = rng.normal(size=n), rng.uniform(0.2, 3.0, n)
    return rng.normal(mean, std), mean, std


def test_point_scores_match_scikit_learn():
    y, mean, _ = calibrated(200)
    assert metrics.rmse(y, mean) == pytest.approx(mean_squared_error(y, mean) ** 0.5)
    assert metrics.mae(y, mean) == pytest.approx(mean_absolute_error(y, mean))


@pytest.mark.parametrize("metric", POINT)
def test_a_perfect_prediction_has_no_error(metric):
    assert metric([1.0, 2.0], [1.0, 2.0]) == 0.0


def test_crps_matches_its_defining_integral():
    def integral(y, mean, std):
        below = quad(lambda t: norm.cdf(t, mean, std) ** 2, -np.inf, y)[0]
        above = quad(lambda t: norm.sf(t, mean, std) ** 2, y, np.inf)[0]
        return below + above

    rows = calibrated(6)
    assert metrics.crps(*rows) == pytest.approx(np.mean(list(map(integral, *rows))))


def test_crps_of_a_certain_prediction_is_its_absolute_error():
    assert metrics.crps([3.0, -1.0], [1.0, 0.0], [1e-320, 1e-200]) == pytest.approx(1.5)


@pytest.mark.parametrize("level", [0.5, 0.8, 0.95, 0.999])
def test_interval_score_is_the_scaled_pinball_loss_of_both_ends(level):
    y, mean, std = calibrated(500)
    tail = (1 - level) / 2
    losses = [mean_pinball_loss(y, norm.ppf(q, mean, std), alpha=q) for q in (tail, 1 - tail)]
    assert metrics.interval_score(y, mean, std, level=level) == pytest.approx(sum(losses) / tail)


@pytest.mark.parametrize("level", [0.5, 0.8, 0.95])
def test_calibrated_predictions_cover_at_their_level(level):
    assert metrics.coverage(*calibrated(100_000), level=level) == pytest.approx(level, abs=0.005)


def test_intervals_hold_95_percent_by_default():
    assert metrics.coverage([-1.961, -1.959, 1.959, 1.961], np.zeros(4), np.ones(4)) == 0.5
    assert metrics.interval_score([0], [0], [1]) == pytest.approx(2 * 1.959964)


def test_score_follows_the_log_density():
    y, mean, std = calibrated(200)
    expected = 2 * norm.logpdf(y, mean, std).mean() + np.log(2 * np.pi)
    assert metrics.score(y, mean, std) == pytest.approx(expected)


@pytest.mark.parametrize("factor", [0.8, 1.25])
def test_the_true_spread_scores_best(factor):
    y, mean, std = calibrated(50_000)
    assert metrics.crps(y, mean, std) < metrics.crps(y, mean, factor * std)
    assert metrics.interval_score(y, mean, std) < metrics.interval_score(y, mean, factor * std)
    assert metrics.score(y, mean, std) > metrics.score(y, mean, factor * std)


@given(exponent=st.integers(-250, 250))
def test_scores_follow_a_change_of_units(exponent):
    unit = 10.0**exponent
    rows = calibrated(20)
    scaled = [unit * column for column in rows]
    for metric in (metrics.rmse, metrics.mae, metrics.crps, metrics.interval_score):
        assert call(metric, *scaled) / unit == pytest.approx(call(metric, *rows))
    assert metrics.coverage(*scaled) == metrics.coverage(*rows)
    assert metrics.score(*scaled) == pytest.approx(metrics.score(*rows) - 2 * np.log(unit))


@pytest.mark.parametrize("metric", EVERY)
@pytest.mark.parametrize("convert", [list, np.float32, np.uint8, pd.Series])
def test_any_real_array_like_gives_the_same_float(metric, convert):
    result = call(metric, convert([1, 2, 4]), convert([1, 3, 1]), convert([1, 2, 1]))
    assert type(result) is float
    assert result == call(metric)


@pytest.mark.parametrize(("metric", "name"), ARGUMENTS)
@pytest.mark.parametrize(
    ("values", "error", "message"),
    [
        ([1, np.nan, np.nan], ValueError, r"has NaN \(2 of 3 rows, first at row 1\)"),
        ([1, 1, np.inf], ValueError, "has infinity .* row 2"),
        (np.ma.array([1, 1, 1], mask=[0, 1, 0]), ValueError, "has masked values"),
        (np.ones((3, 1)), ValueError, r"must have shape \(m,\), but has shape \(3, 1\)"),
        (1.0, ValueError, r"must have shape \(m,\), but has shape \(\)"),
        ([1.0], ValueError, "has length 1"),
        (["a", "b", "c"], TypeError, "must be an array of real numbers"),
        ([1j, 1, 1], TypeError, "must be an array of real numbers"),
        ([[1, 2], [1], 1], TypeError, "must be an array of real numbers"),
    ],
)
def test_a_bad_argument_is_named(metric, name, values, error, message):
    with pytest.raises(error, match=f"{name} {message}"):
        call(metric, **{name: values})


@pytest.mark.parametrize("metric", EVERY)
def test_empty_input_is_refused(metric):
    with pytest.raises(ValueError, match="y is empty"):
        call(metric, [], [], [])


@pytest.mark.parametrize("metric", PROBABILISTIC)
@pytest.mark.parametrize("bad", [0.0, -1.0])
def test_std_must_be_positive(metric, bad):
    with pytest.raises(ValueError, match=r"std is zero or negative .* row 1"):
        call(metric, std=[1.0, bad, 1.0])


@pytest.mark.parametrize("metric", INTERVAL)
@pytest.mark.parametrize(
    ("level", "error"),
    [(0, ValueError), (1, ValueError), (95, ValueError), (np.nan, ValueError), ("95%", TypeError)],
)
def test_level_must_be_a_probability(metric, level, error):
    with pytest.raises(error, match=r"level must be .* level=0\.95"):
        metric([0], [0], [1], level=level)
