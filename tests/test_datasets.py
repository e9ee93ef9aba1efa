"""The test functions against known values, and the designs against their definitions."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import KDTree

from palmgp.datasets import borehole, gramacy_lee, herbie, make_dataset, michalewicz

DATA = Path(__file__).parents[2] / "shared" / "data"
FUNCTIONS = {f.__name__: f for f in (herbie, gramacy_lee, michalewicz, borehole)}


def test_herbie_matches_values_worked_by_hand():
    # The ripple vanishes at -0.1, which leaves exp(-1.21) + exp(-0.648).
    # At 1, the factor is 1 + exp(-3.2) - 0.05 sin(8.8).
    assert_allclose(herbie([[-0.1], [1.0]]), [-0.821288, -1.011516], atol=1e-6)
    assert_allclose(herbie([[-0.1, 1.0]]), [-0.821288 * 1.011516], atol=1e-6)


def test_gramacy_lee_has_its_extremes_where_calculus_puts_them():
    height = (2 * np.e) ** -0.5
    assert_allclose(gramacy_lee([[0.5**0.5, 0], [-(0.5**0.5), 0]]), [height, -height])
    _, y, _, _ = make_dataset("gramacy_lee", noise=0)
    assert height - 1e-3 < np.abs(y).max() <= height


@pytest.mark.parametrize(("d", "minimum"), [(2, -1.8013), (5, -4.687658), (10, -9.66015)])
def test_michalewicz_has_its_known_minimum(d, minimum):
    # The function is a sum over inputs, each term zero at zero, so each axis is minimised alone.
    ticks = np.linspace(0, np.pi, 50_001)
    best = [ticks[michalewicz(np.outer(ticks, axis)).argmin()] for axis in np.eye(d)]
    assert michalewicz([best])[0] == pytest.approx(minimum, abs=1e-5)


@pytest.mark.parametrize("m", [1, 2.25, 10])
def test_michalewicz_steepness_is_the_exponent(m):
    # At π/2 the six inner sines, squared, are 1/2, 1, 1/2, 0, 1/2 and 1; the last two are negative.
    assert_allclose(michalewicz(np.full((1, 6), np.pi / 2), m=m), [-2 - 3 * 0.5**m])


def test_borehole_has_its_known_range():
    driest = np.array([0, 1, 0, 0, 0, 1, 1, 0])
    assert_allclose(borehole([driest, 1 - driest]), [7.8197, 309.5756], atol=1e-4)


@pytest.mark.parametrize(
    ("name", "n", "m", "d", "bounds", "noise"),
    [
        ("herbie", 10_000, 9_801, 2, (-2, 2), 0.05),
        ("gramacy_lee", 40_000, 39_601, 2, (-2, 6), 0.01),
        ("michalewicz", 64_000, 59_319, 3, (0, np.pi), 0.05),
        ("borehole", 100_000, 20_000, 8, (0, 1), 0.0),
    ],
)
def test_defaults_are_as_documented(name, n, m, d, bounds, noise):
    X_train, y_train, X_test, y_test = data = make_dataset(name)
    assert [array.shape for array in data] == [(n, d), (n,), (m, d), (m,)]
    assert_allclose([X_train.min(), X_train.max()], bounds, atol=1e-5)
    for X, y in ((X_train, y_train), (X_test, y_test)):
        assert np.sqrt(np.mean((y - FUNCTIONS[name](X)) ** 2)) == pytest.approx(noise, rel=0.03)


def test_a_grid_is_tested_at_the_centres_of_its_cells():
    X_train, _, X_test, _ = make_dataset("herbie", n_samples=27)
    assert (len(X_train), len(np.unique(X_test, axis=0))) == (25, 16)
    assert_allclose(KDTree(X_train).query(X_test, k=4)[0], 0.5**0.5)


def test_a_latin_hypercube_has_one_row_in_each_slice_of_each_input():
    X_train, _, X_test, _ = make_dataset("borehole", n_samples=1000)
    for X in (X_train, X_test):
        for column in X.T:
            assert_array_equal(np.sort(np.floor(column * len(X))), np.arange(len(X)))
    assert_allclose(np.corrcoef(X_train.T), np.eye(8), atol=0.15)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_seed_decides_the_data(name):
    def responses(seed):
        return make_dataset(name, n_samples=64, random_state=seed)[1]

    assert_array_equal(responses(1), responses(1))
    assert_array_equal(responses(1), responses(np.random.default_rng(1)))
    assert not np.array_equal(responses(1), responses(2))
    assert not np.array_equal(responses(None), responses(None))


@pytest.mark.parametrize(
    ("file", "name", "noise"),
    [
        ("herbie_noisy", "herbie", 0.05),
        ("herbie_exact", "herbie", 0.0),
        ("gramacy_lee", "gramacy_lee", 0.01),
        ("michalewicz", "michalewicz", 0.05),
        ("borehole", "borehole", 0.0),
    ],
)
def test_benchmark_files_differ_only_by_their_noise(file, name, noise):
    path = DATA / f"{file}.npz"
    if not path.exists():
        pytest.skip(f"the benchmark file {path.name} is not distributed with the repository")
    with np.load(path) as stored:
        X, y, X_test = stored["X_train"], stored["y_train"], stored["X_test"]
    residual = np.sqrt(np.mean((y - FUNCTIONS[name](X)) ** 2))
    assert residual == pytest.approx(noise, rel=0.03, abs=1e-10)
    if name != "borehole":
        grid, _, centres, _ = make_dataset(name, n_samples=len(X))
        assert_allclose(grid, X, atol=1e-12)
        assert_allclose(centres, X_test, atol=1e-12)


@pytest.mark.parametrize(
    ("function", "X", "error", "message"),
    [
        (herbie, [0.0, 1.0], ValueError, r"shape \(n, d\), but has shape \(2,\)"),
        (herbie, np.empty((3, 0)), ValueError, r"shape \(n, d\)"),
        (gramacy_lee, np.zeros((4, 3)), ValueError, r"shape \(n, 2\), but has shape \(4, 3\)"),
        (borehole, np.zeros((4, 7)), ValueError, r"shape \(n, 8\)"),
        (borehole, np.full((1, 8), 100.0), ValueError, "outside the unit cube"),
        (michalewicz, [[0.0], [np.nan]], ValueError, "NaN or infinity .* row 1"),
        (michalewicz, [[np.inf]], ValueError, "NaN or infinity"),
        (herbie, [["a", "b"]], TypeError, "real numbers"),
        (herbie, [[1j, 0]], TypeError, "real numbers"),
    ],
)
def test_bad_inputs_are_refused(function, X, error, message):
    with pytest.raises(error, match=message):
        function(X)


def test_negative_steepness_is_refused():
    with pytest.raises(ValueError, match="m must be finite and not negative"):
        michalewicz([[1.0]], m=-1)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"name": "tooth"}, ValueError, "name must be one of 'herbie', .* but is 'tooth'"),
        ({"n_samples": 3}, ValueError, "n_samples must be at least 4"),
        ({"n_samples": 1e4}, TypeError, "n_samples must be an integer"),
        ({"noise": -0.1}, ValueError, "noise must be finite and not negative"),
        ({"noise": np.nan}, ValueError, "noise must be finite and not negative"),
        ({"noise": True}, TypeError, "noise must be a number"),
        ({"random_state": "seed"}, ValueError, "random_state must be"),
    ],
)
def test_bad_options_are_named(options, error, message):
    with pytest.raises(error, match=message):
        make_dataset(**{"name": "herbie", **options})
