import numpy as np
import pytest

from palmgp import PALMRegressor
from palmgp._data import codes

RNG = np.random.default_rng(0)
DEPTH, RAIN = RNG.uniform(15, 25, 200).round(2), RNG.gamma(1, 60, 200).round()


@pytest.mark.parametrize(
    "code",
    [9999, -9999, -99.99, 999.9, -99, 99, -999.25, -32768, 65535, -3.4e38, 1.70141e38, 1e31, -6999],
)
@pytest.mark.parametrize("precision", [np.float64, np.float32])
def test_a_code_is_found(code, precision):
    values = np.append(DEPTH, [code, code, np.nan]).astype(precision).astype(float)
    assert codes.find(values) == codes.Found([values[-2]], None)


def test_codes_of_one_digit_are_found_if_repeated():
    assert codes.find(np.append(DEPTH, [-88.88] * 3)).sure == [-88.88]
    assert codes.find(np.append(DEPTH, 88.88)).sure == []


def test_codes_are_found_together_singly_or_by_their_sign():
    assert sorted(codes.find(np.append(DEPTH, [-999, -9999, 9999])).sure) == [-9999, -999, 9999]
    assert codes.find(np.append(RAIN, -99)).sure == [-99]
    assert codes.find(np.append(DEPTH, [9999] * 500)).sure == [9999]


@pytest.mark.parametrize(
    "values",
    [
        np.tile(np.arange(1000), 3),
        np.tile(np.arange(-9, 100), 3),
        np.append(RNG.uniform(60, 99.8, 200), [99.9] * 9),
        np.append(RNG.lognormal(5, 1, 200), 999),
        np.append(RAIN, [0] * 400),
        np.repeat([1, 10, 99], 20),
        np.logspace(15, 30, 50),
        np.repeat([-1, 0, 1], 20),
    ],
    ids=range(8),
)
def test_real_values_are_left_alone(values):
    assert codes.find(values.astype(float)) == codes.Found([], None)


def test_a_repeated_value_that_could_be_real_is_doubtful():
    assert codes.find(np.append(DEPTH, [-200] * 5)) == codes.Found([], -200)
    assert codes.find(np.append(RNG.uniform(0, 8000, 200), [9999] * 9)) == codes.Found([], 9999)
    depths = np.append(RNG.uniform(-5000, 0, 200).round(), [-999] * 20)
    assert codes.find(depths) == codes.Found([], -999)


@pytest.mark.parametrize(("code", "sure"), [(-9, True), (-99, True), (-1, False), (-5, False)])
def test_the_only_negative_value_of_a_skewed_column_is_caught_or_doubted(code, sure):
    values = np.append(RNG.lognormal(3, 1.5, 300).round(1), [code] * 200)
    assert codes.find(values) == (codes.Found([code], None) if sure else codes.Found([], code))


def test_a_rare_code_is_found_among_millions():
    values = RNG.normal(20, 3, 2_000_000).astype(np.float32)
    values[[1, 1_000_002]] = -999.25, 32767
    assert sorted(codes.find(values).sure) == [-999.25, 32767]


def test_a_fit_keeps_what_would_leave_it_nothing():
    assert not codes.among(np.full(20, 9999.0)).any()
    assert not codes.among(np.repeat([0.0, 9999], 20)).any()


def test_a_fit_warns_of_a_doubtful_code():
    X = RNG.random((205, 1))
    with pytest.warns(UserWarning, match="repeats the value -200"):
        PALMRegressor().fit(X, np.append(DEPTH, [-200] * 5))


def test_a_sole_minus_nine_is_never_passed_over():
    for _ in range(50):
        found = codes.find(np.append(RNG.lognormal(6, 0.7, 60).round(), [-9] * 2))
        assert -9 in (*found.sure, found.doubtful)
