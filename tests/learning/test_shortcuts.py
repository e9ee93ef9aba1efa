"""Work that is skipped or shared gives what the long way gives."""

from dataclasses import replace

import numpy as np
import pytest
from fields import matern_field
from numpy.testing import assert_allclose

from palmgp import _core
from palmgp._base.covariance import Covariance
from palmgp._base.jobs import Progress
from palmgp._base.rows import as_rows
from palmgp._base.settings import GpLearner, Rescale
from palmgp._learning.constraints import Constraints
from palmgp._learning.likelihood import Likelihood, best
from palmgp._learning.sites import Sites


@pytest.mark.parametrize("nu", [0.5, 1.5, np.inf])
@pytest.mark.parametrize("noise", [0, 0.2])
def test_giving_up_on_a_losing_kernel_leaves_the_winner(nu, noise):
    rng = np.random.default_rng(0)
    X = rng.random((3000, 2))
    data = _core.Dataset(X, rng.normal(matern_field(rng, [0.1, 0.2], nu)(X), noise))
    likelihood = Likelihood.of(Sites.of(data, Constraints(), 0, Progress(1)))
    first = likelihood.fit(Covariance.of("matern12", np.full(2, 0.3), 0.01), "oblique")
    patient, hasty = (likelihood.climb(first, "oblique", needs) for needs in (True, False))
    assert best(hasty) == best(patient)
    assert hasty[-1].cost >= patient[-1].cost


def test_a_search_that_cannot_win_stops_short():
    rng = np.random.default_rng(0)
    X = rng.random((300, 2))
    data = _core.Dataset(X, matern_field(rng, [0.1, 0.2])(X))
    likelihood = Likelihood.of(Sites.of(data, Constraints(), 0, Progress(1)))
    start = Covariance.of("matern32", np.full(2, 30.0), 10)
    whole = likelihood.fit(start)
    assert likelihood.fit(start, rival=whole.cost + 1) == whole
    assert likelihood.fit(start, rival=whole.cost - 1e9).cost > whole.cost + 1


@pytest.mark.parametrize("constant_mean", [False, True])
def test_amplitudes_tried_together_are_those_tried_apart(constant_mean):
    rng, job = np.random.default_rng(0), _core.Job(2)
    X = rng.random((200, 2)).round(1)
    data = _core.Dataset(X, rng.normal(size=200)).merged(job)
    rows, asked = as_rows([np.arange(40), np.arange(30, 90)]), as_rows([[3, 50], [5, 60]])
    learner = GpLearner(Covariance.of("matern32", np.full(2, 0.3), 0.1), constant_mean)
    rescales = [Rescale(6, 0.5, True), Rescale(20, 1, False)]
    together = _core.trial(job, learner, data, X[:2], rows, asked, rescales).reshape(2, 2, 2, 4)
    for k, rescale in enumerate(rescales):
        apart = _core.trial(job, replace(learner, rescale=rescale), data, X[:2], rows, asked)
        assert_allclose(together[:, k].reshape(4, 4), apart, rtol=1e-14)
