from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from rasters import clouds, coverage, dates, field, rmse
from sklearn.linear_model import BayesianRidge

from palmgp import fill_gaps
from palmgp._raster import blocks, drafts, stack

SHAPE = (30, 36)
TRUTH, SEEN = dates(4, SHAPE)
GAPS = np.isnan(SEEN)


@pytest.fixture(scope="module", autouse=True)
def small_samples():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(blocks, "THOROUGH", replace(blocks.THOROUGH, blocks=16, size=48, rounds=3))
        patch.setattr(stack, "ROUGH", replace(stack.ROUGH, blocks=8, size=32))
        yield


@pytest.fixture
def xr():
    return pytest.importorskip("xarray")


@pytest.fixture(scope="module")
def stacked():
    return fill_gaps(SEEN, layers=0)


@pytest.fixture(scope="module")
def borrowed():
    return fill_gaps(SEEN[0], covariates=SEEN[1:])


def test_an_image_borrows_from_others_that_have_gaps(borrowed):
    filled, std = borrowed
    assert_array_equal(filled[~GAPS[0]], SEEN[0][~GAPS[0]])
    assert_array_equal(std > 0, GAPS[0])
    alone = fill_gaps(SEEN[0])[0]
    assert rmse(TRUTH[0], filled, GAPS[0]) < 0.4 * rmse(TRUTH[0], alone, GAPS[0])


def test_layers_borrow_and_are_less_sure_where_no_date_was_seen(stacked):
    filled, std = stacked
    never, once = np.broadcast_to(GAPS.all(axis=0), GAPS.shape), GAPS & (GAPS.sum(axis=0) == 1)
    assert rmse(TRUTH, filled, once) < 0.2
    assert 0.9 < coverage(TRUTH, filled, std, GAPS) < 0.995
    assert std[never].mean() > 2 * std[once].mean()


def test_a_cube_with_a_time_dimension_borrows_unasked_in_any_order(xr, stacked):
    coords = {"time": pd.date_range("2024", periods=4), "x": np.arange(SHAPE[1])}
    cube = xr.DataArray(SEEN, dims=("time", "y", "x"), coords=coords, name="heat")
    mixed = cube.isel(time=[2, 0, 3, 1], x=np.roll(coords["x"], 5)).transpose("y", "time", "x")
    filled, std = fill_gaps(mixed)
    assert (filled.dims, std.name) == (mixed.dims, "heat_std")
    found = [each.sortby(["time", "x"]).transpose(*cube.dims) for each in (filled, std)]
    assert_allclose(found, stacked, rtol=1e-6)


def test_labelled_covariates_are_matched_by_their_coordinates(xr, borrowed):
    coords = {"y": 0.1 * np.arange(SHAPE[0]), "x": np.arange(SHAPE[1])}
    cube = xr.DataArray(SEEN, dims=("band", "y", "x"), coords=coords)
    others = cube[1:, ::-1].transpose("x", "band", "y")
    others = others.assign_coords(y=others.y.astype(np.float32)).to_dataset("band")
    assert_allclose(fill_gaps(cube[0], covariates=others), borrowed, rtol=1e-4)
    with pytest.raises(ValueError, match="other coordinates than the array along 'x'"):
        fill_gaps(cube[0], covariates=cube[1].assign_coords(x=cube.x + 1))
    with pytest.raises(ValueError, match="which lack 'y'"):
        fill_gaps(cube[0], covariates=cube[1].rename(y="row"))


def test_units_and_useless_covariates_change_nothing(borrowed):
    useless = [np.full(SHAPE, np.nan), np.ones(SHAPE), SEEN[0]]
    others = [*np.ma.masked_invalid(1e-9 * SEEN[1:]), *useless]
    filled, std = fill_gaps(1e12 * SEEN[0], covariates=others)
    assert_allclose([filled / 1e12, std / 1e12], borrowed, rtol=1e-3)


def test_an_exact_relation_is_found():
    image = 3 - 2 * TRUTH[1]
    filled, std = fill_gaps(np.where(GAPS[0], np.nan, image), covariates=TRUTH[1])
    assert_allclose(filled, image, atol=1e-3)
    assert std.max() < 1e-3


def test_a_slope_may_change_over_the_map():
    shape = (40, 100)
    height = field(shape, 5, 1.5)
    truth, gaps = np.linspace(-0.5, 2, shape[1]) * height, clouds(shape, 1, 0.15)
    filled, _ = fill_gaps(np.where(gaps, np.nan, truth), covariates=height)
    assert rmse(truth, filled, gaps) < 0.25


ROUGH = field(SHAPE, 5, 1.5)
CLASSES = np.digitize(ROUGH, [-1, 0, 1])
WILD = (np.arange(ROUGH.size).reshape(SHAPE) % 150 == 0) & ~GAPS[0]


@pytest.mark.parametrize(
    ("covariate", "effect"),
    [
        (ROUGH, np.abs(ROUGH)),
        (CLASSES, np.array([0, 2, -1, 1])[CLASSES]),
        (np.where(WILD, -999, np.tanh(ROUGH)), np.tanh(ROUGH)),
    ],
    ids=["curve", "classes", "wild cells"],
)
def test_an_effect_need_not_be_straight(covariate, effect):
    truth = effect + np.arange(SHAPE[1]) / 20
    filled, _ = fill_gaps(np.where(GAPS[0], np.nan, truth), covariates=covariate)
    assert rmse(truth, filled, GAPS[0]) < 0.2 * effect.std()


def test_intervals_are_wider_where_the_covariate_is_busy():
    shape, rng = (60, 60), np.random.default_rng(0)
    is_busy, gaps = np.indices(shape)[1] % 20 < 10, clouds(shape, 0)
    other, own = np.where(is_busy, 1, 0.1) * rng.normal(size=(2, *shape))
    truth = 3 * other + own
    filled, std = fill_gaps(np.where(gaps, np.nan, truth), covariates=other)
    assert np.median(std[gaps & is_busy]) > 2 * np.median(std[gaps & ~is_busy])
    assert coverage(truth, filled, std, gaps) > 0.9


def test_a_covariate_under_the_same_cloud_gives_no_false_confidence():
    shape = (60, 60)
    other, gaps = field(shape, 2, 2.2), clouds(shape, 0)
    truth = other + 0.1 * field(shape, 1)
    seen = np.where(np.roll(gaps, 1, axis=0), np.nan, other)
    assert coverage(truth, *fill_gaps(np.where(gaps, np.nan, truth), seen), gaps) > 0.9


def test_a_date_under_the_same_cloud_gives_way_to_a_clear_one():
    cube = np.where([np.roll(GAPS[0], 1, axis=0), GAPS[0], np.zeros(SHAPE)], np.nan, TRUTH[:3])
    with_both, with_clear = fill_gaps(cube, layers=0)[0][1], fill_gaps(cube[1], cube[2])[0]
    assert rmse(TRUTH[1], with_both, GAPS[0]) < 1.5 * rmse(TRUTH[1], with_clear, GAPS[0])


def test_each_layer_may_have_a_covariate_of_its_own():
    models = np.array([field(SHAPE, seed, 1.0) for seed in (7, 8)])
    truth = 2 * models + TRUTH[:2] - TRUTH[2]
    cube = np.where(GAPS[:2], np.nan, truth)
    filled, _ = fill_gaps(cube.T, covariates=[models.T, TRUTH[2].T], layers=-1)
    assert rmse(truth, filled.T, GAPS[:2]) < 0.3


@pytest.mark.parametrize("known", [0, 3])
def test_a_date_that_was_not_seen_lies_between_its_neighbours(known):
    truth = TRUTH[0] + np.sin(np.arange(9) / 3)[:, None, None] * field(SHAPE, 3)
    cube = truth.copy()
    cube[4].flat[known:] = np.nan
    filled, std = fill_gaps(cube, layers=0)
    assert rmse(truth, filled, np.isnan(cube)) < 0.02
    assert coverage(truth, filled, std, np.isnan(cube)) > 0.9
    assert std.max() < 0.1


def test_each_date_is_drafted_twice_from_a_few_others_and_drafts_may_lie_on_disk(monkeypatch):
    _, seen = dates(6, (10, 12), 0.1)
    lenders, learn = [], stack.learn
    monkeypatch.setattr(stack, "learn", lambda *a: lenders.append(len(a[2])) or learn(*a))
    monkeypatch.setattr(stack, "_SPAN", 2)
    monkeypatch.setattr(stack, "_DRAFT_SPAN", 2)
    expected = fill_gaps(seen, layers=0)
    assert (len(lenders), max(lenders)) == (2 * 5, 2)
    monkeypatch.setattr(drafts, "_MEMORY", 0)
    assert_array_equal(fill_gaps(seen, layers=0), expected)


@pytest.mark.parametrize("shape", [(20,), (200,), (3, 4, 5)])
def test_covariates_help_in_any_number_of_dimensions(shape):
    other = np.random.default_rng(0).normal(size=shape)
    truth = 2 * other + np.indices(shape).sum(axis=0) / 20
    array = truth.copy()
    array.flat[3::7], other.flat[1] = np.nan, np.nan
    assert_allclose(fill_gaps(array, covariates=other)[0], truth, atol=0.3)


def test_an_estimator_gets_what_each_layer_borrows_as_columns():
    cube = np.array([np.where(GAPS[0], np.nan, 2 * TRUTH[1] + np.arange(SHAPE[1])), TRUTH[1]])
    filled, _ = fill_gaps(cube, layers=0, estimator=BayesianRidge())
    assert_allclose(filled[0], 2 * TRUTH[1] + np.arange(SHAPE[1]), atol=1e-3)
    assert_allclose(fill_gaps(cube[0], cube[1], estimator=BayesianRidge())[0], filled[0], atol=1e-3)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"layers": 3}, ValueError, "an axis from 0 to 2; got 3"),
        ({"layers": "time"}, ValueError, "an axis from 0 to 2; got 'time'"),
        ({"layers": True}, ValueError, "an axis from 0 to 2"),
        ({"layers": 0, "covariates": np.ones((36, 30))}, ValueError, r"or \(30, 36\), or be a"),
        ({"covariates": "dem.tif"}, TypeError, "covariates must hold real numbers"),
        ({"covariates": np.full(SEEN.shape, np.inf)}, ValueError, "covariates has infinity"),
    ],
)
def test_bad_options_are_explained(options, error, message):
    with pytest.raises(error, match=message):
        fill_gaps(SEEN, **options)
