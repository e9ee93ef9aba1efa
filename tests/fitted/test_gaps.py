"""The surface in a gap is smooth, and not merely continuous."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from rasters import bending, rms, rough_ground, thin_plate

from palmgp import LocalGP, PALMRegressor, load
from palmgp._base.jobs import Progress

SIDE, RADIUS = 90, 28
CELLS = np.indices((SIDE, SIDE)).reshape(2, -1).T.astype(float)
AWAY = np.hypot(*(CELLS - SIDE / 2).T).reshape(SIDE, SIDE)
VOID, DEEP = AWAY < RADIUS, AWAY < RADIUS - 6


def fitted(ground, *expert, **options):
    return PALMRegressor(*expert, **options).fit(CELLS[~VOID.ravel()], ground[~VOID])


def without_plate(model, X):
    return replace(model._model, stiffness=0.0).predict(X, True, Progress(1).job)


@pytest.fixture(scope="module")
def model():
    return fitted(rough_ground(SIDE, 0))


@pytest.mark.parametrize(("seed", "expert"), [(0, "gp"), (1, "gp"), (2, "polynomial")])
def test_a_void_bends_no_more_than_a_minimum_curvature_fill(seed, expert):
    ground = rough_ground(SIDE, seed)
    model, least = fitted(ground, expert), bending(thin_plate(ground, VOID), DEEP)
    mean, std = (own.reshape(SIDE, SIDE) for own in model.predict(CELLS, True))
    blend = without_plate(model, CELLS)[0].reshape(SIDE, SIDE)
    assert bending(mean, DEEP) < bending(blend, DEEP) / 2
    if expert == "gp":
        assert bending(mean, DEEP) < 1.5 * least
        assert bending(std, DEEP) * RADIUS**2 / std[DEEP].mean() < 10


def test_the_ground_beyond_the_edge_has_no_streaks(model):
    beyond = np.column_stack([np.full(400, -15.0), np.linspace(0, SIDE, 400)])
    for ours, blend in zip(model.predict(beyond, True), without_plate(model, beyond), strict=True):
        assert rms(np.diff(ours, 2)) < rms(np.diff(blend, 2)) / 3


def test_the_rows_are_left_to_the_experts(model):
    rows = CELLS[~VOID.ravel()]
    assert_array_equal(model.predict(rows, True), without_plate(model, rows))


def test_the_gradient_is_that_of_the_plate(model):
    points = np.random.default_rng(0).uniform(-20, SIDE + 20, (300, 2))
    found = np.array(model.predict_gradient(points, return_std=True))
    for axis, step in enumerate(1e-5 * np.eye(2)):
        rise = np.subtract(*(model.predict(points + way * step, True) for way in (1, -1)))
        assert_allclose(found[:, :, axis], rise / 2e-5, atol=2e-3)


def test_a_stored_or_updated_model_draws_its_plate_again(model, tmp_path):
    model.save(tmp_path / "void.palm")
    copies = load(tmp_path / "void.palm"), pickle.loads(pickle.dumps(model))
    for copy in copies:
        assert_array_equal(copy.set_params(n_jobs=3).predict(CELLS), model.predict(CELLS))
    middle = np.full((1, 2), SIDE / 2)
    mean, std = model.predict(middle, True)
    after = copies[0].partial_fit(middle, mean + std).predict(middle + 0.01, True)
    assert_allclose(after[0], mean + std, atol=0.15 * std[0])
    assert after[1] < std / 3


def test_a_smooth_function_without_noise_keeps_its_digits():
    truth = (np.sin(CELLS[:, 0] / 25) * np.cos(CELLS[:, 1] / 30)).reshape(SIDE, SIDE)
    assert rms(fitted(truth).predict(CELLS[VOID.ravel()]) - truth[VOID]) < 1e-3


@pytest.mark.parametrize("middle", [(180, 0), (40, 90)])
def test_a_void_on_the_sphere_is_smooth_across_the_date_line_and_the_pole(middle):
    def in_space(X):
        lon, lat = np.radians(X).T
        return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])

    rng = np.random.default_rng(0)
    X = np.column_stack(
        [rng.uniform(0, 360, 4000), np.degrees(np.arcsin(rng.uniform(-1, 1, 4000)))]
    )
    X = X[in_space(X) @ in_space(np.array([middle]))[0] < np.cos(np.radians(35))]
    waves = rng.normal(size=(3, 300)) / rng.chisquare(3, 300) ** 0.5 * 6
    y = np.cos(in_space(X) @ waves + rng.uniform(0, 7, 300)).sum(axis=1)
    model = PALMRegressor(LocalGP("matern32", noise=0.01), lonlat=(0, 1)).fit(X, y)
    steps = np.linspace(-15, 15, 200)
    path = np.column_stack([180 + steps, steps / 2])
    path = np.column_stack([180.0 * (steps > 0), 90 - np.abs(steps)]) if middle[1] else path
    bends = [
        rms(np.diff(own[0], 2)) for own in (model.predict(path, True), without_plate(model, path))
    ]
    assert bends[0] < bends[1] / 2
