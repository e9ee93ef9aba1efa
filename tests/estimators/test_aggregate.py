import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from palmgp import aggregate

MEANS, VARIANCES = [[1.0, 5.0], [4.0, 7.0]], [[1.0, 0.0], [4.0, 9.0]]


def test_independent_models_give_inverse_variance_weighting():
    assert_allclose(aggregate(MEANS, VARIANCES), [[1.6, 5], [0.8, 0]])


@pytest.mark.parametrize("convert", [np.array, sparse.csr_array])
def test_power_and_correlation(convert):
    mean, variance = aggregate(MEANS, VARIANCES, power=2, correlation=convert([[1, 0.5], [0.5, 1]]))
    assert_allclose([mean[0], variance[0]], [20 / 17, (16**2 + 2**2 + 16 * 2) / 17**2])


def test_extreme_variances_do_not_overflow():
    assert_allclose(aggregate([[1], [2]], [[1e-200], [1e200]], power=50), [[1], [1e-200]])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"variances": [[1.0, 1.0]]}, "one shape"),
        ({"variances": [[1, -1], [1, 1]]}, "must not be negative"),
        ({"means": [[1, np.nan], [1, 1]]}, "means has NaN"),
        ({"correlation": np.eye(3)}, r"shape \(2, 2\)"),
        ({"correlation": [[1, 0], [0.5, 1]]}, "symmetric"),
        ({"power": -1}, "power"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        aggregate(**{"means": MEANS, "variances": VARIANCES} | arguments)
