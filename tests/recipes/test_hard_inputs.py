"""Inputs that break other libraries, each with its right result."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from palmgp import LocalGP, PALMRegressor, metrics

NOISE = 0.05


@pytest.fixture(params=["gp", "polynomial", "linear"])
def expert(request):
    return request.param


@pytest.fixture(params=["auto", "paper"])
def model(request, expert):
    return PALMRegressor(expert, recipe=request.param)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def surface(X):
    return np.sin(4 * X[:, 0]) * np.cos(3 * X[:, 1])


@pytest.fixture
def data(rng):
    X = rng.random((1500, 2))
    return X, surface(X) + rng.normal(0, NOISE, len(X)), rng.uniform(0.02, 0.98, (600, 2))


_plain_fits = {}


@pytest.fixture
def plain(model, data):
    """The model fitted to the data as it is, which many tests compare with."""
    if (key := (model.expert, model.recipe)) not in _plain_fits:
        _plain_fits[key] = clone(model).fit(*data[:2])
    return _plain_fits[key]


def error(model, X, y, queries, truth):
    return metrics.rmse(truth, model.fit(X, y).predict(queries))


@pytest.mark.parametrize("value", [0.0, -7.5, 1e12])
def test_constant_y(model, data, value):
    X, _, queries = data
    mean, std = model.fit(X, np.full(len(X), value)).predict(queries, True)
    assert_allclose(mean, value, rtol=1e-12, atol=1e-12)
    assert np.all((std > 0) & np.isfinite(std))


def test_y_constant_over_one_region(model, plain, data):
    X, y, queries = data
    flat, rest = queries[queries[:, 0] < 0.2], queries[queries[:, 0] > 0.6]
    usual = metrics.rmse(surface(rest), plain.predict(rest))
    assert error(model, X, np.where(X[:, 0] < 0.4, 0.3, y), rest, surface(rest)) < 1.4 * usual
    mean, std = model.predict(flat, True)
    assert metrics.rmse(np.full(len(flat), 0.3), mean) < 0.01
    assert np.all((std > 0) & np.isfinite(std))


@pytest.mark.parametrize(("rows", "inputs"), [(1, 1), (2, 1), (3, 2), (4, 9)])
def test_very_few_rows(model, expert, rng, rows, inputs):
    X, y = rng.random((rows, inputs)), 5 + rng.random(rows)
    if expert != "gp":
        with pytest.raises(ValueError, match=f"too many for the {rows} rows"):
            model.fit(X, y)
        return
    mean, std = model.fit(X, y).predict(X, True)
    assert np.all(np.abs(mean - y) <= 3 * std + 1e-12)
    assert np.all((mean > y.min() - 0.1) & (mean < y.max() + 0.1) & (std > 0) & np.isfinite(std))


def test_more_experts_than_rows(model, data):
    with pytest.raises(ValueError, match="n_experts=99 is more than the 40 distinct rows"):
        model.set_params(n_experts=99).fit(data[0][:40], data[1][:40])


@pytest.mark.parametrize(
    "extra", [lambda X: np.full(len(X), 3.0), lambda X: X[:, 0], lambda X: 32 - 1.8 * X[:, 1]]
)
def test_a_constant_or_copied_column_changes_nothing(model, plain, data, extra):
    X, y, queries = data
    expected = plain.predict(queries, True)
    model.fit(np.column_stack([X, extra(X)]), y)
    assert_allclose(model.predict(np.column_stack([queries, extra(queries)]), True), expected)


def test_every_site_repeated(model, expert, rng):
    sites = rng.random((300, 2))
    truth = surface(sites) if expert == "gp" else sites @ [1, -2]
    model.fit(sites.repeat(200, axis=0), rng.normal(truth.repeat(200), 0.3))
    mean, std = model.predict(sites, True)
    assert metrics.rmse(truth, mean) < 1.5 * 0.3 / np.sqrt(200)
    assert np.median(std) == pytest.approx(0.3, rel=0.05)


def test_all_rows_at_one_site(model, rng):
    y = rng.normal(4, 0.3, 2000)
    mean, std = model.fit(np.full((2000, 2), 7.0), y).predict([[7.0, 7.0]], True)
    assert_allclose([mean[0], std[0]], [y.mean(), y.std()], rtol=0.01)


@pytest.mark.parametrize("apart", [0, 1e-12])
def test_duplicated_rows_do_not_collapse_the_noise(model, plain, data, rng, apart):
    X, y, queries = data
    usual = metrics.rmse(surface(queries), plain.predict(queries))
    usual_std = np.median(plain.predict(queries, True)[1])
    twice = np.vstack([X, X + apart * rng.choice([-1, 1], X.shape)])
    assert error(model, twice, np.tile(y, 2), queries, surface(queries)) < 1.15 * usual
    assert np.median(model.predict(queries, True)[1]) == pytest.approx(usual_std, rel=0.1)


@pytest.mark.parametrize(
    ("move", "y_scale"),
    [
        (lambda X: 1e13 + 100 * X, 1),
        (lambda X: (500 + X).astype(np.float32), 1),
        (np.copy, 1e-12),
        (np.copy, 1e12),
    ],
)
def test_awkward_units_are_as_good_as_plain_ones(model, plain, data, move, y_scale):
    X, y, queries = data
    usual = metrics.rmse(surface(queries), plain.predict(queries))
    assert (
        error(model, move(X), y_scale * y, move(queries), y_scale * surface(queries))
        < 1.15 * y_scale * usual
    )


def lines(rng):
    return np.column_stack([rng.random(3000), rng.integers(5, size=3000) / 4])


def clusters(rng):
    return rng.random((8, 2)).repeat(300, axis=0) + rng.normal(0, 0.004, (2400, 2))


@pytest.mark.parametrize("layout", [lines, clusters])
def test_intervals_are_honest_between_lines_and_clusters(model, data, rng, layout):
    if (model.recipe, model.expert, layout) == ("paper", "gp", clusters):
        pytest.skip("the paper's equations cap the variance at that of the rows, however few sites")
    X, queries = layout(rng), data[2]
    model.fit(X, surface(X) + rng.normal(0, NOISE, len(X)))
    assert (
        metrics.coverage(rng.normal(surface(queries), NOISE), *model.predict(queries, True)) > 0.85
    )
    assert model.n_experts_ <= 10 * len(X) / model.summary()["expert_size"]


def test_one_row_a_million_times_further_out(expert, data, rng):
    (X, y, queries), model = data, PALMRegressor(expert)
    usual = error(model, X, y, queries, surface(queries))
    assert (
        error(model, np.vstack([X, [1e6, 1e6]]), np.append(y, 0), queries, surface(queries))
        < 1.2 * usual
    )
    assert model.n_experts_ <= 10 * len(X) / model.summary()["expert_size"]
    between = np.outer([30, 1e3, 5e5], [1, 1])
    mean, std = model.predict(between, True)
    assert np.all(std > 0.5 * y.std())
    assert np.all(np.abs(mean) < 1 + 3 * std)


def test_gross_outliers_do_only_local_damage(model, rng):
    X = rng.random((6000, 2))
    y, queries = surface(X) + rng.normal(0, NOISE, len(X)), rng.random((1000, 2))
    usual = np.abs(model.fit(X, y).predict(queries) - surface(queries))
    y[:30] += rng.choice([-5, 5], 30)
    errors = np.abs(model.fit(X, y).predict(queries) - surface(queries))
    assert np.quantile(errors, 0.25) < 2 * np.quantile(usual, 0.25)
    assert np.median(errors) < NOISE / 2


@pytest.mark.parametrize("count", [1, 8])
def test_codes_for_no_data_are_set_aside_unless_the_noise_is_stated(data, count):
    X, y, queries = data
    spoilt, clean = (
        np.where(np.arange(len(y)) < count, -9999, y),
        PALMRegressor().fit(X[count:], y[count:]),
    )
    with pytest.warns(UserWarning, match=f"set aside as outliers: {count} in all"):
        model = PALMRegressor().fit(X, spoilt)
    assert (model.summary()["outliers"], clean.summary()["outliers"]) == (count, 0)
    assert_allclose(model.predict(queries, True), clean.predict(queries, True))
    assert model.set_params(expert__noise="constant").fit(X, spoilt).summary()["outliers"] == 0
    assert PALMRegressor().fit(X, y + 50 * (X.sum(axis=1) > 1)).summary()["outliers"] == 0


def test_a_rare_feature_among_irrelevant_inputs_is_no_outlier(rng):
    X = rng.random((900, 8))
    y = X[:, 0] + 10 * (X[:, 1] > 0.985) + rng.normal(0, NOISE, len(X))
    assert PALMRegressor(expert_size=64).fit(X, y).summary()["outliers"] == 0


def test_failing_to_interpolate_a_spike_is_reported(data):
    y = surface(data[0])
    y[7] += 5
    with pytest.warns(UserWarning, match="noise=0, but the fit misses a row"):
        PALMRegressor(LocalGP("gaussian", lengthscale=0.5, noise=0)).fit(data[0], y)


def test_a_gp_trend_is_doubted_far_from_the_data(data):
    X, y, queries = data
    model = PALMRegressor(trend="gp").fit(X, y)
    assert model.predict([[100, 100]], True)[1] > 0.95 * y.std()
    assert np.median(model.predict(queries, True)[1]) == pytest.approx(NOISE, rel=0.1)


def test_a_step_does_only_local_damage(model, rng):
    X, queries = rng.random((4000, 2)), rng.random((1500, 2))
    y, away = surface(X) + rng.normal(0, NOISE, len(X)), queries[np.abs(queries[:, 0] - 0.5) > 0.2]
    usual = error(model, X, y, away, surface(away))
    stepped = error(model, X, y + 3 * (X[:, 0] > 0.5), away, surface(away) + 3 * (away[:, 0] > 0.5))
    assert stepped < max(2 * usual, NOISE / 2)


@pytest.mark.parametrize("distance", [1e3, 1e30, 1e300])
def test_a_query_very_far_away(plain, data, distance):
    y = data[1]
    mean, std = plain.predict([[distance, -distance], [0.5, distance]], True)
    assert np.isfinite([mean, std]).all()
    assert std.min() > 0.95 * y.std()
