"""Tiled fits beside single fits of the same rows. Each claim must hold for every seed."""

import os
import pickle
from unittest import mock

import dask
import dask.array as da
import numpy as np
import pytest
from fields import matern_field
from numpy.testing import assert_allclose, assert_array_equal
from soils import rmse

from palmgp import LocalGP, PALMRegressor, metrics
from palmgp.distributed import _learning, _sharing, fit, load, predict
from palmgp.kernels import Category, Matern, Periodic

pytestmark = [pytest.mark.xdist_group("processes"), pytest.mark.usefixtures("client")]
seeds = pytest.mark.parametrize("seed", range(2))
#: Before the tests' fixture replaces it.
SAMPLE_SIZE = _learning.sample_size


def on_tiles(estimator, X, y):
    return fit(estimator, da.from_array(X, (len(X) // 2 + 1, -1)), y)


def answers(tiled, queries):
    return np.array(dask.compute(*predict(tiled, queries, True)))


def compared(estimator, X, y, queries, truth, readings, allowed):
    """Both models, once the tiled and the collected have shown no more than the `allowed` error."""
    tiled, single = on_tiles(estimator, X, y), estimator.fit(X, y)
    usual = single.predict(queries, True)
    collected = pickle.loads(pickle.dumps(tiled.collect()))
    for found in (answers(tiled, queries), collected.predict(queries, True)):
        ratio = rmse(truth, found[0]) / rmse(truth, usual[0])
        covered = metrics.coverage(readings, *found), metrics.coverage(readings, *usual)
        assert ratio < allowed
        assert covered[0] > min(covered[1], 0.95) - 0.025
    return tiled, single


def assert_saved_whole(tiled, queries, folder):
    tiled.save(folder)
    assert_array_equal(answers(load(folder), queries), answers(tiled, queries))


def dense(seed):
    rng = np.random.default_rng(seed)
    X = rng.random((42_000, 2))
    truth = np.sin(5 * X[:, 0]) * np.cos(4 * X[:, 1])
    y = rng.normal(truth, 0.1 * 5 ** X[:, 0])
    return X[2000:], y[2000:], X[:2000], truth[:2000], y[:2000]


@seeds
def test_dense_rows_whose_noise_varies_are_pooled(seed, tmp_path):
    X, y, queries, *expected = dense(seed)
    tiled, single = compared(PALMRegressor(LocalGP("matern52")), X, y, queries, *expected, 1.2)
    whole, sites = tiled.collect(), len(single._model.ensemble.data())
    assert len(whole._model.ensemble.data()) <= 1.5 * sites < len(y) / 4
    assert_allclose(answers(tiled, queries)[1], single.predict(queries, True)[1], rtol=0.25)
    assert_saved_whole(tiled, queries, tmp_path)
    assert rmse(expected[0], whole.partial_fit(queries, expected[1]).predict(queries)) < 0.03


def test_a_worker_that_dies_with_pools_on_it_changes_nothing(tmp_path, monkeypatch):
    X, y, queries = dense(0)[:3]
    estimator, marker = PALMRegressor(LocalGP("matern52", noise="constant")), tmp_path / "died"
    expected = answers(on_tiles(estimator, X, y), queries)

    def hand_out_or_die(*arguments):
        from palmgp.distributed._sharing import hand_out

        try:
            marker.touch(exist_ok=False)
        except FileExistsError:
            return hand_out(*arguments)
        os._exit(1)

    monkeypatch.setattr(_sharing, "hand_out", hand_out_or_die)
    again = on_tiles(estimator, X, y)
    assert_array_equal(answers(again, queries), expected)
    assert marker.exists()
    assert again._template.records["recipe"].pooled


@seeds
def test_no_border_shows_in_a_void_or_beyond_the_edge(seed, quick, tmp_path):
    rng = np.random.default_rng(seed)
    X, field = rng.random((16_000, 2)), matern_field(rng, [0.3, 0.3])
    y, is_void = rng.normal(field(X), 0.02), np.hypot(*(X - 0.5).T) < 0.25
    hidden = X[is_void], field(X[is_void]), y[is_void]
    tiled, _ = compared(quick(), X[~is_void], y[~is_void], *hidden, 1.2)

    steps = np.linspace(0.35, 0.65, 61)
    lines = [np.column_stack([steps, 0 * steps + at]) for at in (-0.2, 0.42, 0.58, 1.2)]
    queries = np.vstack([*lines, *(own[:, ::-1] for own in lines)])

    def bending(moments):
        return np.abs(np.diff(np.reshape(moments, (2, 8, -1)), 2)).max(axis=(1, 2))

    # The collected model has the same kernel, and one plate.
    ratios = bending(answers(tiled, queries)) / bending(tiled.collect().predict(queries, True))
    assert ratios.max() < 1.5
    assert_saved_whole(tiled, queries, tmp_path)


@seeds
def test_outages_are_filled_from_other_stations(seed, quick, tmp_path):
    rng, (station, day) = np.random.default_rng(seed), np.divmod(np.arange(64 * 160), 160)
    X = np.column_stack([rng.random((64, 2))[station], day])
    level, exposure = rng.normal([0, 1], [1, 0.4], (64, 2))[station].T
    truth = level + exposure * matern_field(rng, [1, 1, 1.5])(X)
    y, out = rng.normal(truth, 0.1), (day - 7 * station) % 160 < 10
    tiled, _ = compared(quick(), X[~out], y[~out], X[out], truth[out], y[out], 1.15)
    assert_saved_whole(tiled, X[out], tmp_path)


@seeds
def test_a_tracks_offset_is_the_same_in_every_tile(seed, quick, client):
    rng, (track, step) = np.random.default_rng(seed), np.divmod(np.arange(6000), 200)
    ends, field = rng.random((30, 2))[track], matern_field(rng, [0.4, 0.4], 2.5)
    X = np.column_stack([step / 200, ends[:, 0] + step / 200 * (ends[:, 1] - ends[:, 0])])
    X, queries = np.where(track[:, None] % 2, X, X[:, ::-1]), rng.uniform(0.1, 0.9, (1000, 2))
    y = rng.normal(field(X) + rng.normal(0, 0.4, 30)[track], 0.03)
    truth = field(queries) + np.mean(y - field(X))
    tiled, _ = compared(quick(), X, y, queries, truth, rng.normal(truth, 0.4), 1.2)
    held = client.gather(client.map(lambda tile: tile.model.offsets.values, tiled._tiles))
    # The track in which the first block ends counts as two.
    assert len(np.unique(np.concatenate(held))) == 31


@seeds
def test_a_written_kernel_reaches_over_tiles(seed):
    rng = np.random.default_rng(seed)
    X = np.column_stack([rng.uniform(0, 200, 5000), rng.integers(2, size=5000)])
    truth = np.exp(np.sin(2 * np.pi * X[:, 0])) + np.sin(X[:, 0] / 3 + 2 * X[:, 1])
    y, kernel = rng.normal(truth, 0.2), Periodic(0, 1) + Matern(2.5, 0) * Category(1)
    estimator = PALMRegressor(LocalGP(kernel), expert_size=64)
    compared(estimator, X[1000:], y[1000:], X[:1000], truth[:1000], y[:1000], 1.1)


@seeds
def test_a_noisy_simulator_gets_its_polynomial(seed, tmp_path, monkeypatch):
    # It takes over a thousand withheld rows to see a better surface through the noise.
    monkeypatch.setattr(_learning, "sample_size", lambda rows: 2 * rows // 3)
    rng = np.random.default_rng(seed)
    X = rng.random((6000, 4))
    truth = np.exp(X[:, 0] * X[:, 1]) + 4 * X[:, 2] ** 2 * X[:, 3]
    y, fitted, asked = rng.normal(truth, 0.1), slice(1000, None), slice(1000)
    hidden = X[asked], truth[asked], y[asked]
    tiled, single = compared(PALMRegressor(), X[fitted], y[fitted], *hidden, 1.2)
    assert single._output.effects.polynomial
    assert_saved_whole(tiled, X[:1000], tmp_path)


def test_few_rows_give_the_very_settings_of_one_machine(quick, table):
    X, y = table[["lon", "lat"]].to_numpy()[:4000], table.z.to_numpy()[:4000]
    with mock.patch.object(_learning, "sample_size", SAMPLE_SIZE):
        whole = on_tiles(quick(), X, y).collect()._model
    single = quick().fit(X, y)._model
    assert (whole.learner, whole.blend) == (single.learner, single.blend)
