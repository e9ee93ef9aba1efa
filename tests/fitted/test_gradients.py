"""Analytic gradients against central differences."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import BayesianRidge, LinearRegression

from palmgp import Expert, LocalGP, PALMRegressor, SklearnExpert
from palmgp.testing import datasets

KERNELS = ["auto", "gaussian", "matern12", "matern32", "matern52", "matern72", "wendland"]


def assert_matches_differences(model, queries, widths=1.0, include_noise=True):
    def predict(points):
        return np.array(model.predict(points, True, include_noise=include_noise))

    got = np.array(model.predict_gradient(queries, True, include_noise=include_noise)) * widths
    # Rounding spoils a short step and curvature a long one, so the best of several is taken.
    errors = []
    for size in (1e-4, 1e-5, 1e-6, 1e-7):
        steps = size * widths * np.eye(queries.shape[1])
        slopes = [(predict(queries + h) - predict(queries - h)) / (2 * size) for h in steps]
        errors.append(np.abs(np.stack(slopes, axis=-1) - got))
    scale = np.abs(got).max(axis=2, keepdims=True) + 1e-2 * np.abs(got).mean()
    assert np.max(np.min(errors, axis=0) / scale) < 1e-3


@pytest.mark.parametrize("recipe", ["auto", "paper"])
@pytest.mark.parametrize("expert", ["gp", "polynomial", "linear"])
@settings(max_examples=15)
@given(st.data(), st.sampled_from(KERNELS), st.booleans())
def test_gradients_match_central_differences(expert, recipe, data, kernel, include_noise):
    X, y = data.draw(datasets(max_inputs=3 if expert == "polynomial" else 8))
    rng = np.random.default_rng(0)
    y = y + rng.normal(0, 0.02, len(y))
    model = PALMRegressor(LocalGP(kernel) if expert == "gp" else expert, recipe=recipe)
    model.set_params(n_experts=9, expert_size=33).fit(X, y)
    queries = 0.5 + rng.choice([0.5, 1, 4], (45, 1)) * rng.uniform(-1, 1, (45, X.shape[1]))
    assert_matches_differences(model, queries, include_noise=include_noise)


@pytest.mark.parametrize("trend", [None, "gp", LinearRegression()])
def test_gradients_are_in_the_users_units_and_include_trends(wavy, trend):
    widths = np.array([-300, 0.01])
    X, y = 7 + wavy[0] * widths, 1000 * (wavy[1] + 9 * wavy[0][:, 0])
    model = PALMRegressor(trend=trend).fit(X[:1500], y[:1500])
    assert_matches_differences(model, np.vstack([X[-30:], 7 + [[2.9, 0.4]] * widths]), widths)


def test_the_gradient_is_near_that_of_the_true_surface(wavy):
    a, b = (points := np.random.default_rng(0).uniform(0.1, 0.9, (200, 2))).T
    truth = np.column_stack([7 * np.cos(7 * a) * np.cos(5 * b), -5 * np.sin(7 * a) * np.sin(5 * b)])
    assert np.std(PALMRegressor().fit(*wavy).predict_gradient(points) - truth) < 0.1 * truth.std()


def test_the_gradient_on_the_sphere_is_per_degree(wavy):
    widths = np.array([170, 360])
    X = (wavy[0] - 0.5) * widths
    model = PALMRegressor(lonlat=(1, 0)).fit(X[:1200], wavy[1][:1200])
    assert_matches_differences(model, X[-30:], widths)


def test_a_rough_kernel_has_a_finite_gradient_at_its_own_rows(wavy):
    model = PALMRegressor(LocalGP("matern12", noise=0)).fit(*wavy)
    together = np.array(model.predict_gradient(wavy[0], True))
    assert np.isfinite(together).all()
    assert_array_equal(model.predict_gradient(wavy[0][[7]], True), together[:, [7]])
    assert np.isfinite(model.predict_gradient([[1e300, 0], [-1e9, 1e9]], True)).all()


class Plane(Expert):
    def fit(self, X, y, context):
        self.center, self.mean = context.center, y.mean()
        return self

    def predict(self, X):
        return self.mean + X.sum(axis=1), 1 + np.sum((X - self.center) ** 2, axis=1)

    def gradient(self, X):
        Plane.asked = True
        return np.ones_like(X), 2 * (X - self.center)


@pytest.mark.parametrize("expert", [Plane(), SklearnExpert(BayesianRidge())])
def test_a_plugin_has_a_gradient_with_or_without_its_own(wavy, expert):
    Plane.asked = False
    model = PALMRegressor(expert, n_experts=8).fit(wavy[0] * [1, 5], wavy[1])
    assert_matches_differences(model, wavy[0][:20] * [1, 5])
    assert Plane.asked == isinstance(expert, Plane)


def test_the_example_finds_the_minimum_of_herbies_tooth():
    found = runpy.run_path(Path(__file__).parents[2] / "examples/minimize_herbie.py")["main"]()
    assert_allclose(found.x, [-1.0408, -1.0408], atol=0.002)
    assert found.fun == pytest.approx(-1.1269, abs=1e-4)
