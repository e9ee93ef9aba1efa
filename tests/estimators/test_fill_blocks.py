from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from rasters import clouds, coverage, dates, field, rmse
from scipy.interpolate import griddata
from scipy.spatial.distance import cdist
from scipy.special import ndtri

from palmgp import _core
from palmgp._base.covariance import Covariance
from palmgp._base.jobs import Progress
from palmgp._base.settings import GpLearner
from palmgp._raster import blocks, kriging, windows
from palmgp._raster.drafts import Draft
from palmgp._raster.experts import Experts
from palmgp._raster.lattice import Lattice
from palmgp._raster.reach import Reach
from palmgp._raster.scene import Scene
from palmgp._raster.survey import survey
from palmgp._raster.trend import Trend


def image(values):
    return lambda rows, columns: values[rows, columns]


def scene_of(*layers, **options):
    y, x = (np.arange(float(size)) for size in layers[0].shape)
    return replace(Scene([image(layer) for layer in layers], y, x), **options)


def fill(scene, progress=None):
    results = np.full((2, len(scene.layers), *scene.shape), -7.0)
    for layer, rows, columns, *found in blocks.fill_blocks(scene, progress or Progress(1)):
        results[:, layer, rows, columns] = found
    return results.squeeze()


def krige(values, plan, threads=1):
    found, progress = np.zeros((2, *values.shape)), Progress(threads)
    found[0] = values
    seen = replace(survey(image(values), values.shape, None, progress), mean=0.0, scale=1.0)
    lattice = Lattice.of(scene_of(values))
    for area, (places, mean, std) in kriging.krige(seen, lattice, plan, None, progress):
        found[0][area].flat[places], found[1][area].flat[places] = mean, std
    return found


@pytest.mark.parametrize("width", [0, 2])
def test_the_core_gives_the_dense_kriging_formula(width):
    rng = np.random.default_rng(0)
    y, x = np.cumsum(rng.uniform(0.5, 2, 8)), -np.arange(16.0)
    values, features = rng.normal(size=(8, 16)), 0.3 * rng.normal(size=(128, width))
    values[3:5, 1:] = np.nan
    pyramid, window = (
        _core.Pyramid(_core.Grid(y, x, None), False, width),
        ((0, 0), values, features),
    )
    pyramid.add(window)
    filler = _core.Filler(GpLearner(Covariance.of("matern32", np.array([3.0, 5.0]), 0.1)), 128)
    places, found = filler.fill(_core.Job(1), pyramid, window, (0, 8, 0, 16), np.ones(128, bool))

    points = np.stack(np.meshgrid(y / 3, x / 5, indexing="ij"), axis=-1).reshape(-1, 2)
    r = np.sqrt(3) * cdist(points, points)
    K = (1 + r) * np.exp(-r) + features @ features.T + 0.1 * np.eye(128)
    known = np.flatnonzero(~np.isnan(values))
    system = np.pad(K[np.ix_(known, known)], (0, 1), constant_values=1)
    system[-1, -1] = 0
    cross = np.vstack([K[np.ix_(known, places)], np.ones(len(places))])
    weights = np.linalg.solve(system, cross)
    assert len(places) == 30
    assert_allclose(found[:, 0], values.flat[known] @ weights[:-1], atol=1e-9)
    assert_allclose(found[:, 1], K[places, places] - (weights * cross).sum(axis=0), atol=1e-9)


def test_windows_and_threads_leave_no_trace(monkeypatch):
    shape = (20, 640)
    truth, other = dates(2, shape)[0] - 280
    values = np.where(clouds(shape, 0, 0.1) | (np.arange(640) > 400), np.nan, truth)
    draft = Draft(None, image(other), image(0.1 * clouds(shape, 1)))
    trend = Trend([draft], np.array([[0.7, 0.1, -0.1, 0.2]]), np.array([0.1]), np.ones((1, 1)))
    experts = Experts(Covariance.of("matern12", np.full(2, 50.0), 0.1), has_slopes=True)
    expected = krige(values, kriging.Plan(trend, experts, 48))
    monkeypatch.setattr(windows, "SIDE", 96)
    assert_array_equal(krige(values, kriging.Plan(trend, experts, 48), threads=3), expected)


@settings(max_examples=4)
@given(st.integers(0, 10**6), st.sampled_from(["matern12", "matern32"]), st.floats(0.4, 0.9))
def test_mean_and_std_do_not_jump_where_patches_meet(seed, kernel, share):
    """Deep in a gap both are smooth, so a jump would stand out in their second differences."""
    rows, columns = np.indices((70, 100))
    depth = 100 * share - np.hypot(rows - seed % 70, columns - seed % 7)
    experts = Experts(Covariance.of(kernel, np.full(2, 15.0), 1e-3))
    values = np.where(depth > 0, np.nan, field(depth.shape, seed))
    mean, std = krige(values, kriging.Plan(Trend(), experts, 64))
    for axis, inner in enumerate([np.s_[1:-1], np.s_[:, 1:-1]]):
        for surface in (mean, std):
            bends = np.abs(np.diff(surface, 2, axis)) / np.maximum(std[inner], 1e-9)
            assert bends[depth[inner] > 8].max() < 0.15


SHAPE = (70, 80)
ROWS, COLUMNS = np.indices(SHAPE)
RANDOM = np.random.default_rng(0).random(SHAPE)
LAND = field(SHAPE, 1, 4, 20)


@pytest.mark.parametrize(
    ("truth", "gaps", "most"),
    [
        (LAND, clouds(SHAPE, 0), 1),
        (LAND, (ROWS + COLUMNS // 9) % 16 < 4, 1),
        (LAND, RANDOM < 0.3, 1),
        (LAND, RANDOM < 0.94, 1),
        (np.round(2 * LAND), clouds(SHAPE, 1), 1),
        (np.sin(ROWS / 20) + 0.3 * ndtri(RANDOM), clouds(SHAPE, 2), 0.9),
        (np.sin(ROWS / 20) * COLUMNS / 100, clouds(SHAPE, 3, 0.1), 0.01),
    ],
    ids=["cloud", "stripes", "speckle", "nearly empty", "whole numbers", "noisy", "exact"],
)
def test_every_kind_of_scene_beats_triangles_and_has_honest_intervals(truth, gaps, most):
    filled, std = fill(scene_of(np.where(gaps, np.nan, truth)))
    assert_array_equal(filled[~gaps], truth[~gaps])
    assert_array_equal(std > 0, gaps)
    linear = truth.copy()
    linear[gaps] = griddata(np.argwhere(~gaps), truth[~gaps], np.argwhere(gaps))
    inside = gaps & ~np.isnan(linear)
    assert rmse(truth, filled, inside) < most * rmse(truth, linear, inside)
    assert 0.9 < coverage(truth, filled, std, gaps) < 0.99


@pytest.mark.parametrize("known", [[5], [5, 5, 5], [1, 2], [0, 0, 0, 1e30], list(range(20))])
def test_a_few_cells_or_equal_ones_are_enough(known):
    values = np.full((9, 40), np.nan, np.float32)
    values.flat[: 7 * len(known) : 7] = known
    filled, std = fill(scene_of(values))
    assert np.isfinite([filled, std]).all()
    assert_array_equal(std > 0, np.isnan(values))
    assert np.abs(filled - np.mean(known)).max() <= 2 * np.ptp(known)


def test_distance_on_a_globe_is_measured_on_it():
    lat, lon = np.linspace(89, 30, 30), np.arange(0.0, 360, 5)
    y, x = np.radians(np.meshgrid(lat, lon, indexing="ij"))
    truth = np.sin(4 * np.cos(y) * np.cos(x)) + np.cos(y) * np.sin(x)
    gaps = clouds(truth.shape, 0, 0.2) | (lat[:, None] > 84)
    filled, _ = fill(scene_of(np.where(gaps, np.nan, truth), y=lat, x=lon, geographic=True))
    assert rmse(truth, filled, gaps) < 0.01


@pytest.mark.parametrize(("geographic", "distance"), [(False, 0), (False, 50), (True, 3e6)])
def test_the_reach_is_the_distance_to_a_cell_of_any_layer(monkeypatch, geographic, distance):
    monkeypatch.setattr(windows, "SIDE", 16)
    y, x = 80 - 3.0 * np.arange(40), 8.0 * np.arange(45)
    layers = np.full((2, 40, 45), np.nan)
    layers[0, 3:9, :5], layers[1, 30, 20] = 1, 2
    mask = np.indices((40, 45))[0] != 4
    scene = scene_of(*layers, y=y, x=x, geographic=geographic, wanted=image(mask))
    lat, lon = (part.ravel() for part in np.meshgrid(y, x, indexing="ij"))
    known = ~np.isnan(layers).all(axis=0).ravel()
    apart = np.hypot(lat[:, None] - lat[known], lon[:, None] - lon[known])
    if geographic:
        lat, lon = np.radians([lat, lon])
        along = np.outer(np.cos(lat), np.cos(lat[known])) * np.cos(lon[:, None] - lon[known])
        apart = 6_371_009 * np.arccos(
            np.minimum(np.outer(np.sin(lat), np.sin(lat[known])) + along, 1)
        )
    expected, reach = mask & (apart.min(axis=1) <= distance).reshape(40, 45), Reach(scene, distance)
    for area in windows.blocks(scene.shape):
        assert_array_equal(reach(*area), expected[area])


def test_gaps_that_are_not_wanted_stay_empty():
    _, seen = dates(2, (12, 30))
    seen[:, :, 20:] = np.nan
    mask = np.indices((12, 30))[0] > 2
    filled, std = fill(scene_of(*seen, wanted=image(mask), max_distance=4.0))
    empty = np.isnan(filled)
    assert_array_equal(np.isnan(std), empty)
    assert_array_equal(empty[:, :3], np.isnan(seen[:, :3]))
    assert empty[:, :, 24:].all()
    assert not empty[:, 3:, :20].any()


class Bar:
    def __init__(self, limit):
        self.n, self.limit, self.steps = 0.0, limit, 0

    def update(self, step):
        self.n, self.steps = self.n + step, self.steps + (step > 0)
        if self.n > self.limit:
            raise KeyboardInterrupt


def test_progress_is_reported_and_can_be_interrupted():
    scene, bar = scene_of(*dates(2, (12, 12))[1]), Bar(2)
    fill(scene, Progress(1, bar))
    assert bar.n == pytest.approx(1)
    assert bar.steps > 6
    with pytest.raises(KeyboardInterrupt):
        fill(scene, Progress(1, Bar(0.5)))


@pytest.mark.parametrize(
    ("values", "message"), [([np.nan] * 2, "All cells are missing"), ([1, np.inf], "as gaps")]
)
def test_a_scene_that_cannot_be_filled_is_explained(values, message):
    with pytest.raises(ValueError, match=message):
        fill(scene_of(np.array([values])))


def test_a_plate_is_the_same_whatever_the_windows_and_threads(monkeypatch):
    values = field((200, 300), 0)
    values[np.hypot(*(np.indices(values.shape) - 128)) < 60] = values[:30, 250:] = np.nan
    experts = Experts(Covariance.of("matern12", np.full(2, 50.0), 0.1))
    plan = kriging.Plan(Trend(), experts, 48, is_smoothed=True)
    expected = krige(values, plan)
    assert not np.allclose(krige(values, replace(plan, is_smoothed=False)), expected)
    monkeypatch.setattr(windows, "SIDE", 64)
    assert_array_equal(krige(values, plan, threads=3), expected)
