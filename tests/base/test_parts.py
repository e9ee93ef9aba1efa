"""Passes that are shared among threads give what NumPy gives."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from palmgp import _core
from palmgp._base.parts import in_parts, taken


@pytest.mark.parametrize("rows", [1, 700, 200_001])
def test_rows_are_sorted_and_taken_as_by_numpy(rows):
    rng, job = np.random.default_rng(0), _core.Job(2)
    keys, ties = rng.normal(size=rows).round(2), rng.normal(size=rows).round()
    order = _core.order(job, keys, ties)
    assert_array_equal(order, np.lexsort([ties, keys]))
    for values in (keys.astype(str), np.asfortranarray(np.c_[keys, ties]), keys.astype(object)):
        assert_array_equal(taken(values, order, job), values[order])


def test_an_error_in_one_part_is_raised():
    with pytest.raises(ZeroDivisionError):
        in_parts(_core.Job(2), 10, lambda some: 1 / (some.start - 6), 2)
