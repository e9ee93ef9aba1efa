"""How fitting and predicting behave towards the rest of the process."""

import io
import os
import pickle
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from forks import apart
from joblib import cpu_count
from numpy.testing import assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

from palmgp import LocalGP, PALMRegressor
from palmgp._base import jobs, thread_limits

pytestmark = pytest.mark.xdist_group("processes")
posix = pytest.mark.skipif(os.name != "posix", reason="needs fork")
linux = pytest.mark.skipif(sys.platform != "linux", reason="reads thread names from /proc")


def quick(**options):
    return PALMRegressor(LocalGP("matern52", noise="constant"), expert_size=30, **options)


@pytest.fixture(scope="module")
def fitted(wavy):
    return PALMRegressor().fit(wavy[0][:1200], wavy[1][:1200])


def interrupted(X, y):
    signal.signal(signal.SIGINT, signal.default_int_handler)
    expert = LocalGP("matern32", lengthscale=0.3, noise=0.01)
    model = PALMRegressor(expert, n_experts=3, expert_size=1200, n_jobs=1).fit(X, y)
    before, many = model.predict(X[:9]), np.random.default_rng(0).random((400_000, 3))
    queries, is_usable = np.tile(many[:, :2], (10, 1)), []
    # Left alone, each would run for many minutes.
    for work in (
        lambda: model.predict(queries),
        lambda: model.set_params(expert_size=2000, n_experts=20_000).fit(many, many.sum(axis=1)),
    ):
        threading.Timer(1, signal.raise_signal, (signal.SIGINT,)).start()
        with pytest.raises(KeyboardInterrupt):
            work()
        is_usable.append(np.array_equal(model.predict(X[:9]), before))
    return is_usable


def test_ctrl_c_stops_long_work_and_leaves_the_model_usable(wavy):
    assert apart(interrupted, wavy[0][:1500], wavy[1][:1500]) == [True, True]


def forked(X, y):
    model = quick().fit(X, y)
    expected = model.predict(X)
    if (child := os.fork()) == 0:
        signal.alarm(60)
        results = model.predict(X), quick().fit(X, y).predict(X)
        os._exit(0 if all(np.array_equal(result, expected) for result in results) else 1)
    return os.waitpid(child, 0)[1], np.array_equal(model.predict(X), expected)


@posix
def test_a_forked_child_can_fit_and_predict(wavy):
    assert apart(forked, wavy[0][:1200], wavy[1][:1200]) == (0, True)


def threads_started(X, y, n_jobs, limit):
    def names():
        return [path.read_text() for path in Path("/proc/self/task").glob("*/comm")]

    with threadpool_limits(limit):
        before = len(names())
        model = quick(n_jobs=n_jobs).fit(X, y)
        # A pickle forgets a number of threads that is more than the cores.
        (pickle.loads(pickle.dumps(model)) if (n_jobs or 0) <= cpu_count() else model).predict(X)
        return len(names()) - before, sum(name.startswith("palmgp") for name in names())


@linux
@pytest.mark.parametrize(
    ("n_jobs", "environment", "limit", "expected"),
    [
        (1, {}, None, 1),
        (3, {"OMP_NUM_THREADS": "1"}, None, 3),
        (None, {"OMP_NUM_THREADS": "1"}, None, 1),
        (None, {"RAYON_NUM_THREADS": "1"}, None, 1),
        (None, {"OMP_NUM_THREADS": "junk", "RAYON_NUM_THREADS": "0"}, None, cpu_count()),
        (None, {}, 1, 1),
    ],
)
def test_n_jobs_sets_the_number_of_threads(wavy, n_jobs, environment, limit, expected):
    X, y = wavy[0][:300], wavy[1][:300]
    assert apart(threads_started, X, y, n_jobs, limit, **environment) == (expected, expected)


def test_a_threadpoolctl_limit_ends_with_its_block(monkeypatch):
    monkeypatch.setattr(thread_limits, "_cores", lambda _: 8)
    monkeypatch.delenv("RAYON_NUM_THREADS", raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", "6")
    with threadpool_limits(3, "palmgp"):
        with threadpool_limits(1):
            assert (jobs.thread_count(None), jobs.thread_count(2)) == (1, 2)
        with threadpool_limits(1, "blas"):
            assert jobs.thread_count(None) == 3
        assert {one["num_threads"] for one in threadpool_info() if one["user_api"] == "palmgp"} == {
            3
        }
    assert jobs.thread_count(None) == 6
    monkeypatch.setenv("OMP_NUM_THREADS", "7")
    assert jobs.thread_count(None) == 7


def test_threads_share_a_fitted_model(fitted):
    batches = np.split(np.random.default_rng(0).random((40_000, 2)), 16)
    with ThreadPoolExecutor(8) as pool:
        results = list(pool.map(lambda batch: fitted.predict(batch, True), batches))
    assert_array_equal(np.hstack(results), fitted.predict(np.vstack(batches), True))


def test_the_gil_is_released_inside_the_core(fitted, wavy):
    model, queries = fitted._model, np.tile(wavy[0], (30, 1))
    coding, job = model.units.coding(), jobs.Progress(1).job
    events, go = [], threading.Event()
    other = threading.Thread(target=lambda: (go.wait(), events.append("other thread")))
    other.start()
    interval = sys.getswitchinterval()
    # With no switching, the other thread can run only if the core lets go of the GIL.
    sys.setswitchinterval(1000)
    try:
        go.set()
        model.ensemble.predict(job, coding, queries, model.blend, True)
        events.append("core returned")
    finally:
        sys.setswitchinterval(interval)
    other.join()
    assert events == ["other thread", "core returned"]


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("verbose", "stream", "patience", "shown"),
    [
        (True, io.StringIO, 1000, True),
        (False, Terminal, 0, False),
        ("auto", Terminal, 0, True),
        ("auto", Terminal, 1000, False),
        ("auto", io.StringIO, 0, False),
    ],
)
def test_progress_shows_on_long_work_that_someone_watches(
    wavy, monkeypatch, verbose, stream, patience, shown
):
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setattr(jobs, "_PATIENCE", patience)
    quick(verbose=verbose).fit(wavy[0][:300], wavy[1][:300]).predict(wavy[0])
    output = sys.stderr.getvalue()
    assert ("Fitting" in output, "Predicting" in output) == (shown, shown)
