"""Tiles on a cluster of worker processes, against one machine."""

import pickle

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from soils import rmse, survey

from palmgp import LocalGP, PALMRegressor, metrics
from palmgp.distributed import _predict, _tiling, fit, load, predict
from palmgp.testing import assert_continuous

pytestmark = pytest.mark.xdist_group("processes")


@pytest.fixture(scope="module")
def data():
    """A rough field with a hole where tiles meet, sorted so that each block is a strip."""
    rng = np.random.default_rng(0)
    X = rng.random((24_000, 2))
    frequencies = rng.normal(size=(2, 200)) / np.sqrt(rng.chisquare(2, 200) / 2) / 0.1
    y = np.cos(X @ frequencies + rng.uniform(0, 7, 200)).sum(axis=1) + rng.normal(0, 0.5, len(X))
    train = np.flatnonzero(np.linalg.norm(X[:20_000] - 0.5, axis=1) > 0.04)
    train = train[X[train, 0].argsort()]
    return X[train], y[train], X[20_000:], y[20_000:]


@pytest.fixture(scope="module")
def tiled(client, data):
    X, y = da.from_array(data[0], (4000, 1)), da.from_array(data[1], 7000)
    return fit(PALMRegressor(), X, y, tile_rows=4000)


class Eager:
    def __init__(self, model):
        self.model = model

    def predict(self, X, return_std=True):
        return dask.compute(*predict(self.model, X, return_std))


def test_tiles_are_as_good_as_one_machine_and_can_be_collected(client, tiled, data):
    X, y, queries, truth = data
    allowed = 1.02 * metrics.rmse(truth, PALMRegressor().fit(X, y).predict(queries))
    lazy = predict(tiled, da.from_array(queries, (1500, 2)), return_std=True)
    assert [part.chunks for part in lazy] == [((1500, 1500, 1000),)] * 2
    mean, std = dask.compute(*lazy)
    assert metrics.rmse(truth, mean) < allowed
    assert 0.93 < metrics.coverage(truth, mean, std) < 0.97
    held = client.gather(client.map(lambda tile: len(tile.model.ensemble.data()), tiled._tiles))
    assert tiled.n_tiles_ == 5
    assert max(held) < 0.55 * len(y)

    whole = pickle.loads(pickle.dumps(tiled.collect()))
    assert (whole.n_experts_, len(whole._model.ensemble.data())) == (tiled.n_experts_, len(y))
    assert metrics.rmse(truth, whole.predict(queries)) < allowed
    assert np.median(np.abs(whole.predict(queries) - mean)) < 1e-9


class Gathered:
    """Runs the tasks of a prediction in this process, which is quicker for many small ones."""

    def __init__(self, model, client):
        self.router = _predict._Router.of(model)
        self.tiles = client.gather(model._tiles)

    def predict(self, X, return_std=True):
        shares = zip(self.tiles, self.router.route(X, 0), strict=True)
        return _predict._blend([_predict._answer(*pair, True, None) for pair in shares], len(X))


def test_the_surface_is_continuous_across_borders(client, tiled, data):
    model = Gathered(tiled, client)
    assert_array_equal(model.predict(data[2]), Eager(tiled).predict(data[2]))
    assert_continuous(model, [0.4, 0.42], [0.62, 0.6])
    assert_continuous(model, [-0.5, 0.1], [1.5, 0.8])


def test_tile_weights_are_a_continuous_partition_of_unity():
    rng = np.random.default_rng(0)
    sample = np.column_stack([rng.random(2000), rng.integers(3, size=2000), np.zeros(2000)])
    cut = _tiling.with_halos(_tiling.plan(sample, np.eye(3), 7), sample, np.eye(3), 10)
    cut = _tiling.with_voids(cut, np.column_stack([sample[:9], rng.random(9)]), np.eye(3))
    line = np.linspace([-1, -1, 0], [2, 3, 1], 200_001)
    weights = np.zeros((7, len(line)))
    for own, (rows, values) in zip(weights, _tiling.shares(cut, line, np.eye(3)), strict=True):
        own[rows] = values
    assert_allclose(weights.sum(axis=0), 1)
    assert np.abs(np.diff(weights)).max() < 0.01


def test_an_ordinary_model_predicts_lazily(client, wavy):
    X, y = wavy[0][:300], wavy[1][:300]
    model = PALMRegressor(LocalGP("matern52")).fit(X, np.column_stack([y, X[:, 0]]))
    assert_array_equal(Eager(model).predict(da.from_array(X, 70)), model.predict(X, True))


@pytest.mark.parametrize(
    ("options", "rows", "message"),
    [
        ({"recipe": "paper"}, (5000, 5000), "Tiles need recipe='auto'"),
        ({}, (100, 100), "too few to be cut into tiles"),
        ({}, (5000, 4000), "Give one value of y per row"),
    ],
)
def test_what_cannot_be_tiled_is_refused(client, options, rows, message):
    with pytest.raises(ValueError, match=message):
        fit(PALMRegressor(**options), da.ones((rows[0], 2)), da.ones(rows[1]))


@pytest.mark.parametrize("kind", ["tracks", "batches", "stations"])
def test_tiles_keep_offsets_and_levels(client, quick, kind, tmp_path):
    rng, (group, step) = np.random.default_rng(0), np.divmod(np.arange(6000), 150)
    starts, ends = rng.random((2, 40, 2))[:, group]
    X = {
        "tracks": starts + (ends - starts) * step[:, None] / 150,
        "batches": rng.random((6000, 2)),
        "stations": np.column_stack([starts, step / 150]),
    }[kind]
    surface, offsets = np.sin(3 * X).sum(axis=1), rng.normal(0, 0.5, 40)[group]
    y, asked = surface + offsets + rng.normal(0, 0.05, 6000), (step % 30 == 9)
    labels = da.from_array(group[~asked].astype(str), 3000) if kind == "batches" else None
    tiled = fit(quick(), da.from_array(X[~asked], 2900), da.from_array(y[~asked]), groups=labels)
    whole = pickle.loads(pickle.dumps(tiled.collect()))
    tiled.save(tmp_path)
    assert_array_equal(load(tmp_path).collect().predict(X, True), whole.predict(X, True))
    for model in (Eager(tiled), whole):
        mean, std = model.predict(X[asked], return_std=True)
        assert np.std(mean - (surface if kind == "batches" else y)[asked]) < 0.12
        assert metrics.coverage(y[asked], mean, std) > 0.85
    with pytest.raises(ValueError, match="does not record the order of its rows"):
        whole.leave_out()


def test_covariates_and_a_warp_on_tiles(client, quick, tmp_path):
    (X, y), (queries, truth) = survey(4000), survey(500, seed=1)
    X = X.assign(height=X.height.where(X.index % 50 > 0), y=np.exp(y)).sort_values("soil")
    frame = dd.from_pandas(X.reset_index(drop=True), npartitions=3)
    estimator = quick(covariates=["height", "soil"], warp="log")
    tiled = fit(estimator, frame.drop(columns="y"), frame.y)
    queries.loc[0, "soil"], queries.loc[1, "height"] = "peat", np.nan
    mean, std = Eager(tiled).predict(dd.from_pandas(queries, npartitions=2))
    tiled.save(tmp_path)
    assert_array_equal(Eager(load(tmp_path)).predict(queries), [mean, std])
    assert rmse(np.log(mean[2:]), truth[2:]) < 0.11
    assert std[0] / mean[0] > 5 * np.median(std / mean) < 4 * std[1] / mean[1]
    whole = pickle.loads(pickle.dumps(tiled.collect()))
    assert_allclose(whole.predict(queries, True), [mean, std], rtol=0.1)
    assert rmse(np.log(whole.partial_fit(queries, np.exp(truth)).predict(queries)), truth) < 0.11
