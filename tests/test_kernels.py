"""`palmgp.kernels`, against dense formulas and with the rest of the estimator."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from fields import matern_field
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.gaussian_process import kernels as reference

import palmgp
from palmgp import LocalGP, PALMRegressor, SequentialBooster, metrics
from palmgp.kernels import Category, Matern, Periodic, Slope, Wendland
from palmgp.testing import assert_continuous


def experiments(rows, seed=0):
    """Each solvent has its own best heat, and the yield follows the hour of the day."""
    rng = np.random.default_rng(seed)
    solvent, heat, hour = rng.integers(3, size=rows), rng.random(rows), rng.uniform(0, 200, rows)
    truth = 5 * np.exp(-20 * (heat - np.array([0.2, 0.5, 0.8])[solvent]) ** 2)
    truth += np.sin(2 * np.pi * hour / 24)
    X = pd.DataFrame({"solvent": np.array(["a", "b", "c"])[solvent], "heat": heat, "hour": hour})
    return X, rng.normal(truth, 0.1), truth


WRITTEN = Matern(2.5, "heat") * Category("solvent") + Periodic("hour", 24)


def test_products_of_sums_are_multiplied_out_and_print_as_they_are_written():
    kernel = (Matern(0.5, ["x", "y"]) + Periodic(2, 7)) * Category("farm")
    text = "Matern(0.5, ['x', 'y']) * Category('farm') + Periodic(2, 7) * Category('farm')"
    assert repr(kernel) == text
    pickled = pickle.dumps(kernel)
    assert pickle.loads(pickled) == kernel
    assert b"_Sum" not in pickled


def test_a_stated_kernel_gives_the_exact_gp():
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.random((90, 2)) * [-40, 3], rng.integers(3, size=90)])
    y = rng.normal(size=60)
    kernel = (
        Matern(1.5, [0, 1], variance=2, lengthscale=[9, 0.8], shear=0.6)
        + Periodic(0, 11, variance=0.5, lengthscale=2) * Matern(math.inf, 1, lengthscale=2)
        + Category(2, variance=0.3) * Matern(0.5, 1, lengthscale=1.5)
    )
    model = PALMRegressor(LocalGP(kernel, noise=0.1)).fit(X[:60], y)
    slanted = X[:, :2] / [9, 0.8] @ np.linalg.cholesky([[1, 0.6], [0.6, 1]])
    periodic = reference.ExpSineSquared(2 * np.pi * 2 / 11, 11)(X[:, :1])
    K = 2 * reference.Matern(1, nu=1.5)(slanted) + 0.5 * periodic * reference.RBF(2)(X[:, 1:2])
    K += 0.3 * (X[:, 2:] == X[:, 2]) * reference.Matern(1.5, nu=0.5)(X[:, 1:2])
    # Ordinary kriging, with a multiplier for the unknown mean.
    system = np.block([[K[:60, :60] + 0.1 * np.eye(60), np.ones((60, 1))], [np.ones(60), 0]])
    links = np.vstack([K[:60, 60:], np.ones(30)])
    weights = np.linalg.solve(system, links)
    mean, cov = model.predict(X[60:], return_cov=True, include_noise=False)
    assert_allclose(mean, y @ weights[:60], atol=1e-8)
    assert_allclose(cov, K[60:, 60:] - links.T @ weights, atol=1e-8)
    first = model.kernel_.terms[0][0]
    assert_allclose([first.variance, *first.lengthscale, *first.shear], [2, 9, 0.8, 0.6])


def test_a_slope_is_a_covariate_times_a_kernel():
    rng = np.random.default_rng(0)
    X = rng.random((700, 2)) * [10, 500]
    truth = np.sin(X[:, 0]) * (X[:, 1] - 250) / 100
    kernel = Matern(1.5) + Slope(1) * Matern(math.inf)
    model = PALMRegressor(LocalGP(kernel)).fit(X[:300], rng.normal(truth[:300], 0.1))
    mean, std = model.predict(X[300:], True, include_noise=False)
    assert metrics.rmse(truth[300:], mean) < 0.04
    assert metrics.coverage(truth[300:], mean, std) > 0.85
    assert 0.3 < model.kernel_.terms[1][0].variance * 100**2 < 10


def test_a_season_is_carried_across_a_long_outage():
    rng, day = np.random.default_rng(0), np.arange(1800.0)[:, None]
    season = 5 * np.cos(2 * np.pi * day[:, 0] / 365.25) ** 5
    y, lost = season + matern_field(rng, [3], 0.5)(day), np.abs(day[:, 0] - 730) < 80
    model = PALMRegressor(LocalGP(Periodic(0, 365.25) + Matern(0.5))).fit(day[~lost], y[~lost])
    assert model.n_experts_ > 1
    assert metrics.rmse(season[lost], model.predict(day[lost])) < 0.8


@pytest.mark.parametrize(
    "options", [{}, {"lonlat": (0, 1)}, {"expert": LocalGP("wendland")}], ids=range(3)
)
def test_a_learned_kernel_gives_the_same_fit_again(wavy, options):
    X, y = wavy[0][:150] @ [[30, 9], [0, -20]], wavy[1][:150]
    first = PALMRegressor(**options).fit(X, y)
    again = clone(first).set_params(expert=LocalGP(first.kernel_)).fit(X, y)
    assert_allclose(again.predict(X + 0.1), first.predict(X + 0.1), atol=0.01)
    assert isinstance(first.kernel_.terms[0][0], Wendland if "expert" in options else Matern)


def test_other_experts_have_no_kernel(wavy):
    assert PALMRegressor("linear").fit(wavy[0][:50], wavy[1][:50]).kernel_ is None


@pytest.mark.parametrize("covariates", [None, []])
def test_a_category_that_reshapes_the_response_gets_its_own_surfaces(covariates):
    X, y, truth = experiments(700)
    X, y = X.drop(columns="hour"), y - np.sin(2 * np.pi * X.hour / 24)
    model = PALMRegressor(covariates=covariates).fit(X[:200], y[:200])
    assert "Category('solvent')" in repr(model.kernel_)
    assert metrics.rmse(y[200:], model.predict(X[200:])) < 0.12
    new, missing = (model.predict(X[:50].assign(solvent=label), True)[1] for label in ("d", None))
    assert min(new.min(), missing.min()) > 0.3 * truth.std()


def test_a_category_that_only_shifts_the_response_stays_a_covariate(wavy):
    X, y = pd.DataFrame(wavy[0][:300], columns=["a", "b"]), wavy[1][:300]
    kind = np.resize(["clay", "sand", "peat"], 300)
    model = PALMRegressor().fit(X.assign(soil=kind), y + (kind == "clay"))
    assert "soil=clay" in model.summary()["covariates"]


@pytest.mark.parametrize(
    ("expert", "options", "rows"),
    [
        (LocalGP(WRITTEN), {}, 200),
        (LocalGP(WRITTEN), {"warp": "sqrt", "bounds": (0, None), "expert_size": 60}, 400),
        (LocalGP(WRITTEN, noise="varying"), {"trend": "gp"}, 300),
        (LocalGP(Matern(2.5) * Category("solvent")), {"covariates": ["hour"]}, 200),
        (LocalGP(), {"covariates": [], "expert_size": 60}, 400),
    ],
    ids=range(5),
)
def test_it_is_stored_updated_sampled_and_boosted(expert, options, rows, tmp_path):
    X, y, _ = experiments(rows + 30)
    X.loc[:5, "solvent"], y = None, y + 2
    model, queries = PALMRegressor(expert, **options).fit(X[:rows], y[:rows]), X[rows:]
    expected = np.array(model.predict(queries, True))
    model.save(tmp_path / "model")
    for twin in (palmgp.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        assert_array_equal(twin.predict(queries, True), expected)
        assert (twin.expert.kernel, twin.kernel_) == (expert.kernel, model.kernel_)
    assert_allclose(model.sample_y(queries, 1500, include_noise=True).std(1), expected[1], rtol=0.1)
    rise = model.predict(queries.assign(heat=queries.heat + 1e-6)) - expected[0]
    gradient = model.predict_gradient(queries)
    assert_allclose(gradient[:, 1], rise / 1e-6, rtol=1e-3, atol=1e-2)
    assert not gradient[:, 0].any()
    assert np.isfinite(model.leave_out()).all()
    grown = SequentialBooster(model, max_experts=model.n_experts_ + 1, warm_start=True)
    assert np.isfinite(grown.fit(X[:rows], y[:rows]).predict(queries)).all()
    model.partial_fit(queries.assign(solvent="new"), y[rows:])
    assert len(model.leave_out()[0]) == rows + 30


def test_the_surface_of_a_product_is_continuous():
    X, y, _ = experiments(300)
    X = np.column_stack([X.heat, X.hour, X.solvent.map(ord)])
    kernel = Matern(1.5, 0) * Category(2) + Periodic(1, 24) * Matern(0.5, 1)
    model = PALMRegressor(LocalGP(kernel), expert_size=40).fit(X, y)
    assert_continuous(model, np.array([0, 0, 98.0]), np.array([1, 200, 98.0]))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Matern(1), "nu must be 0.5, 1.5"),
        (lambda: Matern(0.5, []), "needs an input"),
        (lambda: Matern(0.5, lengthscale=[1, -1]), "lengthscale must be a number, positive"),
        (lambda: Matern(0.5, variance=math.nan), "variance must be a number"),
        (lambda: Periodic("day", None), "period must be a number"),
        (lambda: Category(1.5), "position or name"),
    ],
)
def test_a_bad_value_is_refused_where_it_is_written(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize(
    ("expert", "options", "message"),
    [
        (LocalGP(Matern(0.5, "time")), {}, "names no column of X"),
        (LocalGP(Matern(0.5, "solvent")), {}, "needs numbers.*Use Category"),
        (LocalGP(Category("solvent")), {}, "does not say which rows are near"),
        (LocalGP(Matern(0.5, [1, "heat"])), {}, "one column twice"),
        (LocalGP(Matern(0.5) + Category("heat")), {}, "fractions"),
        (LocalGP(Matern(0.5, lengthscale=[1, 2, 3])), {}, "has 2 inputs"),
        (LocalGP(Matern(0.5, shear=0.5)), {}, "needs a lengthscale"),
        (LocalGP(Matern(0.5), lengthscale=1), {}, "holds its own lengthscales"),
        (LocalGP(WRITTEN), {"covariates": ["hour"]}, "names a covariate"),
        (LocalGP(WRITTEN), {"lonlat": ("hour", "heat")}, "longitude or latitude alone"),
        (LocalGP(Matern(0.5)), {"recipe": "paper"}, "takes a kernel by name"),
        ("linear", {"covariates": []}, "only expert='gp'"),
        ("gp", {"covariates": ["heat", "hour"]}, "Leave one of numbers"),
    ],
)
def test_a_kernel_that_does_not_fit_the_columns_is_refused(expert, options, message):
    with pytest.raises(ValueError, match=message):
        PALMRegressor(expert, **options).fit(*experiments(40)[:2])
