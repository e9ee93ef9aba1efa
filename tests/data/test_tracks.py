"""Tracks among more rows than are searched whole."""

import numpy as np
import pytest

from palmgp import _core
from palmgp._data.tracks import find_tracks
from palmgp._data.units import Units


@pytest.mark.parametrize("count", [2**17 + 1, 200_000, 2**18 + 1])
def test_lines_are_told_from_scattered_rows(count):
    rng, (line, along) = np.random.default_rng(0), np.divmod(np.arange(count), 5000)
    for X, expected in ((rng.random((count, 2)), None), (np.c_[along, 90.0 * line], line)):
        found = find_tracks(X, Units.robust(X, np.zeros(1), None), _core.Job(1))
        assert np.array_equal(found, expected)
