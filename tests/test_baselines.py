import json
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from paper_equations import kernel
from sklearn.utils.estimator_checks import parametrize_with_checks

from palmgp import _core, metrics
from palmgp.baselines import LAGP, AveragedGP, PartitionGP
from palmgp.testing import assert_continuous


@parametrize_with_checks([LAGP(size=15), PartitionGP(), AveragedGP()])
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


def chosen_rows(model, site):
    job = _core.Job(1)
    return (
        model._models[0]
        .layout(job)
        .select(job, model._models[0].design, model._models[0].units.encode(site))
        .arrays()[1]
    )


@pytest.mark.parametrize("case", [0, 1])
@pytest.mark.parametrize("design", ["alc", "nearest"])
def test_lagp_matches_the_r_package(shared, design, case):
    reference = json.loads((shared / "reference" / "lagp.json").read_text())[case]
    model = LAGP(
        design=design, theta=reference["theta"], nugget=reference["nugget"], center_y=False
    )
    model.fit(reference["X"], reference["y"])
    for site in reference["sites"]:
        x, expected = np.array([site["x"]]), site[design]
        rows = chosen_rows(model, x)
        assert set(rows) == set(expected["rows"])
        if design == "alc":
            assert list(rows[6:]) == expected["rows"][6:]
        mean, std = model.predict(x, return_std=True)
        assert_allclose(
            (mean[0], std[0] ** 2), (expected["mean"], expected["s2"]), atol=1e-7, rtol=0
        )


def test_lagp_matches_greedy_refitting(wavy):
    (X, y), site, theta = (a[:150] for a in wavy), np.array([[0.4, 0.6]]), np.array([0.05, 0.1])

    def posterior(rows):
        solved = np.linalg.solve(
            kernel(X[rows], X[rows], theta) + 0.01 * np.eye(len(rows)), kernel(X[rows], site, theta)
        )
        return y[rows] @ solved, -(kernel(site, X[rows], theta) @ solved).item()

    rows = list(np.argsort(np.linalg.norm(X - site, axis=1))[:6])
    while len(rows) < 20:
        rows.append(min(set(range(150)) - set(rows), key=lambda row: posterior([*rows, row])[1]))
    model = LAGP(20, theta=theta, nugget=0.01, center_y=False).fit(X, y)
    assert list(chosen_rows(model, site)) == rows
    assert_allclose(model.predict(site), posterior(rows)[0], rtol=1e-9)


@pytest.mark.parametrize(
    ("model", "jumps"), [(LAGP(20), True), (PartitionGP(), True), (AveragedGP(), False)]
)
def test_each_fits_and_only_averaging_is_continuous(wavy, model, jumps):
    X, y = wavy
    mean = model.fit(X[200:], y[200:]).predict(X[:200])
    assert metrics.rmse(y[:200], mean) < 0.065
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(X[:200]), mean)
    if jumps:
        with pytest.raises(AssertionError, match="jumps"):
            assert_continuous(model, [0.1, 0.2], [0.9, 0.7])
    else:
        assert_continuous(model, [0.1, 0.2], [0.9, 0.7])


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (LAGP(0), "size"),
        (LAGP(theta=[1, -1]), "theta"),
        (LAGP(design="x"), "design"),
        (PartitionGP(9999), "n_experts"),
    ],
)
def test_bad_options(wavy, model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(*wavy)
