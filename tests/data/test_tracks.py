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


@pytest.mark.parametrize("seed", range(6))
def test_tracks_that_cross_every_few_rows_are_found(seed):
    rng, (line, step) = np.random.default_rng(seed), np.divmod(np.arange(25_000), 250)
    along, ends = step / 250, rng.random((100, 2))[line]
    X = np.c_[along, ends[:, 0] + along * (ends[:, 1] - ends[:, 0])]
    X = np.where(line[:, None] % 2, X, X[:, ::-1])
    assert np.array_equal(find_tracks(X, Units.robust(X, np.zeros(1), None), _core.Job(1)), line)
