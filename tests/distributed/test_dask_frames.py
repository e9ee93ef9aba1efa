"""Frames read from several Parquet files, and other shapes in which rows come."""

import os
import queue
import warnings
from unittest import mock

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from soils import rmse

from palmgp import LocalGP, PALMRegressor
from palmgp.distributed import _experts, _partitions, fit, predict
from palmgp.kernels import Category, Matern

pytestmark = pytest.mark.xdist_group("processes")
PLACE = ["lon", "lat"]


@pytest.fixture(scope="module")
def frame(parquet):
    frame = dd.read_parquet(parquet)
    return frame[frame.kept]


@pytest.fixture(scope="module")
def fitted(client, quick, frame):
    """The model, and the warnings of its fit."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        model = fit(quick(lonlat=PLACE), frame[PLACE], frame.z)
    return model, [one for one in said if issubclass(one.category, UserWarning)]


@pytest.fixture(scope="module")
def ordinary(table):
    return PALMRegressor(LocalGP("matern52")).fit(table[PLACE][:100], table.z[:100])


def test_predictions_line_up_with_the_partitions(fitted, frame, table):
    mean, std = predict(fitted[0], frame[PLACE], return_std=True)
    assert mean.chunks == std.chunks == ((0, 1400, 1400, 1, 1400, 0),)
    assert rmse(mean.compute(), table.truth[table.kept]) < 0.02
    held = frame.persist()
    both = held.assign(mean=predict(fitted[0], held[PLACE])).compute()
    assert rmse(both["mean"], both.truth) < 0.02


def test_outliers_are_named_once_by_their_row(fitted, table):
    (warning,) = fitted[1]
    row = table.kept[:3210].sum()
    assert f"set aside as outliers: 1 in all, at row {row}." in str(warning.message)
    assert (warning.message.rows, warning.filename) == ((row,), __file__)


def test_a_fit_that_finds_nothing_says_so_once(client, quick, table):
    X, y = table[PLACE][:4000], np.random.default_rng(0).normal(size=4000)
    with pytest.warns(UserWarning, match="no better than the mean") as said:
        fit(quick(), X, y)
    assert sum("no better" in str(one.message) for one in said) == 1


def test_a_worker_that_dies_mid_fit_changes_nothing(
    fitted, frame, table, quick, tmp_path, monkeypatch
):
    queries, marker = table[PLACE][:1400], tmp_path / "died"
    expected = dask.compute(*predict(fitted[0], queries, True))

    def fit_or_die(*arguments):
        from palmgp.distributed._experts import fit_tile

        try:
            marker.touch(exist_ok=False)
        except FileExistsError:
            return fit_tile(*arguments)
        os._exit(1)

    monkeypatch.setattr(_experts, "fit_tile", fit_or_die)
    again = fit(quick(lonlat=PLACE), frame[PLACE], frame.z)
    assert_array_equal(dask.compute(*predict(again, queries, True)), expected)
    assert marker.exists()


def test_errors_name_the_column_and_the_block(fitted, table):
    frame = dd.from_pandas(table[[*PLACE, "z"]], npartitions=1)
    with pytest.raises(ValueError, match="same order"):
        predict(fitted[0], frame[["lat", "lon"]]).compute()
    gappy = frame[["lon"]].assign(lat=frame.lat.where(frame.lon < 79))
    message = r"block that starts at row \d+: X has NaN in column 'lat'"
    with pytest.raises(ValueError, match=message):
        fit(PALMRegressor(), gappy, frame.z)
    with pytest.raises(ValueError, match=message):
        predict(fitted[0], gappy).compute()


def test_selected_columns_keep_their_partitions(ordinary, parquet, table):
    frame = dd.read_parquet(parquet)
    with dask.config.set(scheduler="sync"):
        mean = predict(ordinary, frame[PLACE])
        assert mean.chunks == ((1400,) * 6,)
        assert_array_equal(mean.compute(), ordinary.predict(table[PLACE]))
        nothing = predict(ordinary, frame[frame.lon < 0][PLACE])
        assert (nothing.chunks, nothing.compute().shape) == (((0,) * 6,), (0,))


def test_other_columns_are_not_read(parquet):
    part = _partitions.of_inputs(dd.read_parquet(parquet)[PLACE]).parts[0]
    reads = [key for key in dict(part.dask) if key[0].startswith("read_parquet")]
    assert list(dask.get(dict(part.dask), reads[0]).columns) == PLACE


@pytest.mark.parametrize(
    "form",
    [
        lambda frame, _: frame.z,
        lambda frame, _: frame[["z"]],
        lambda frame, _: frame.z.repartition(npartitions=3),
        lambda frame, _: frame.z.to_dask_array(),
        lambda _, z: da.from_array(z.to_numpy(), ((0, 1, 4000, 0, 200),)),
        lambda _, z: z,
        lambda _, z: z.tolist(),
    ],
)
def test_y_is_cut_as_x_is(frame, table, form):
    z = table.z[table.kept]
    with dask.config.set(scheduler="sync"):
        inputs = _partitions.of_inputs(frame[PLACE]).filled()
        parts = dask.compute(*_partitions.beside(inputs, "y", form(frame, z)))
    assert [len(part) for part in parts] == [1400, 1400, 1, 1400]
    assert_array_equal(np.concatenate(parts).ravel(), z)


def test_an_unknown_number_of_columns_is_found_and_guesses_are_announced(client, quick, table):
    side = table.lat > 40
    wide = da.from_array(np.column_stack([table.lon, table.spare, side])[:4000], (4000, 2))
    X, y = wide[:, wide.std(axis=0) > 0], (np.sin(table.lon / 9) + side)[:4000]
    model = fit(quick(), X, y + np.random.default_rng(0).normal(0, 0.05, 4000), 0.05**2)
    assert np.isnan(X.shape[1])
    assert rmse(predict(model, X).compute(), y) < 0.02

    heard = queue.Queue()
    with mock.patch("warnings.warn", lambda message, **_: heard.put(message)):
        predict(model, [[40, 0.5]]).compute()
        assert "inputs [1] took only two values" in heard.get(timeout=60)


@pytest.mark.parametrize("X", [da.ones(9), dd.from_pandas(pd.Series(np.ones(9)), npartitions=2)])
def test_x_needs_two_axes(ordinary, X):
    with pytest.raises(ValueError, match=r"shape \(n_samples, n_features\); got \(9,\)"):
        predict(ordinary, X)


@pytest.mark.parametrize("kernel", ["matern52", Matern(2.5, "heat") * Category("solvent")], ids=str)
def test_a_category_may_have_a_surface_of_its_own(client, kernel):
    rng = np.random.default_rng(0)
    solvent, heat = rng.integers(2, size=4000), rng.random(4000)
    truth = np.sin(8 * heat + 3 * solvent)
    X = pd.DataFrame({"solvent": np.array(["oil", "water"])[solvent], "heat": heat})
    rows = dd.from_pandas(X.assign(z=rng.normal(truth, 0.1)), npartitions=2)
    estimator = PALMRegressor(LocalGP(kernel), covariates=[], expert_size=40)
    model = fit(estimator, rows[[*X]], rows.z, tile_rows=1000)
    assert rmse(truth, np.asarray(predict(model, rows[[*X]]).compute())) < 0.04
