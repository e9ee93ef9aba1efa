"""How fitting and predicting behave towards the rest of the process."""

import io
import os
import subprocess
import sys
import textwrap
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from palmgp import PALMRegressor
from palmgp._base import jobs

posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and POSIX signals")
linux = pytest.mark.skipif(sys.platform != "linux", reason="reads thread names from /proc")

PRELUDE = """
import os, signal, threading, time
import numpy as np
from palmgp import LocalGP, PALMRegressor
rng = np.random.default_rng(0)
X = rng.random((3000, 2))
y = np.sin(6 * X).sum(axis=1) + rng.normal(0, 0.1, len(X))
"""


def run(script, **environment):
    command = [sys.executable, "-c", PRELUDE + textwrap.dedent(script)]
    inherited = {k: v for k, v in os.environ.items() if not k.endswith("_NUM_THREADS")}
    done = subprocess.run(
        command, capture_output=True, text=True, timeout=120, env=inherited | environment
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@posix
@pytest.mark.parametrize(
    "work",
    [
        # Left alone, each would run for many minutes.
        "model.set_params(expert_size=2000, n_experts=20_000).fit(many, many.sum(axis=1))",
        "model.predict(np.tile(many, (10, 1))[:, :2].copy())",
    ],
)
def test_ctrl_c_stops_long_work_and_leaves_the_model_usable(work):
    output = run(f"""
        signal.signal(signal.SIGINT, signal.default_int_handler)
        model = PALMRegressor(LocalGP("matern32"), n_experts=6, expert_size=2000).fit(X, y)
        before, many = model.predict(X[:9]), rng.random((400_000, 3))
        threading.Timer(1.5, os.kill, (os.getpid(), signal.SIGINT)).start()
        try:
            {work}
        except KeyboardInterrupt:
            print("interrupted", np.array_equal(model.predict(X[:9]), before))
    """)
    assert output == ["interrupted", "True"]


@posix
def test_a_forked_child_can_fit_and_predict():
    output = run("""
        model = PALMRegressor().fit(X, y)
        expected = model.predict(X)
        if (child := os.fork()) == 0:
            signal.alarm(60)
            results = model.predict(X), PALMRegressor().fit(X, y).predict(X)
            os._exit(0 if all(np.array_equal(result, expected) for result in results) else 1)
        print(os.waitpid(child, 0)[1], np.array_equal(model.predict(X), expected))
    """)
    assert output == ["0", "True"]


@linux
@pytest.mark.parametrize(
    ("n_jobs", "environment", "expected"),
    [
        (1, {}, 1),
        (3, {"OMP_NUM_THREADS": "1"}, 3),
        (None, {"OMP_NUM_THREADS": "1"}, 1),
        (None, {"RAYON_NUM_THREADS": "1"}, 1),
        (None, {"OMP_NUM_THREADS": "junk", "RAYON_NUM_THREADS": "0"}, jobs.cpu_count()),
    ],
)
def test_n_jobs_sets_the_number_of_threads(n_jobs, environment, expected):
    script = f"""
        import pickle
        from glob import glob
        names = lambda: [open(path).read() for path in glob("/proc/self/task/*/comm")]
        before = len(names())
        model = PALMRegressor(n_jobs={n_jobs}, expert_size=30).fit(X[:300], y[:300])
        # A pickle forgets a number of threads that is more than the cores.
        (pickle.loads(pickle.dumps(model)) if {expected <= jobs.cpu_count()} else model).predict(X)
        print(len(names()) - before, sum(name.startswith("palmgp") for name in names()))
    """
    assert run(script, **environment) == [str(expected)] * 2


def test_threads_share_a_fitted_model(wavy):
    model = PALMRegressor().fit(*wavy)
    batches = np.split(np.random.default_rng(0).random((40_000, 2)), 16)
    with ThreadPoolExecutor(8) as pool:
        results = list(pool.map(lambda batch: model.predict(batch, True), batches))
    assert_array_equal(np.hstack(results), model.predict(np.vstack(batches), True))


def test_the_gil_is_released_inside_the_core(wavy):
    model, queries = PALMRegressor().fit(*wavy)._model, np.tile(wavy[0], (30, 1))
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
    PALMRegressor(verbose=verbose).fit(wavy[0][:300], wavy[1][:300]).predict(wavy[0])
    output = sys.stderr.getvalue()
    assert ("Fitting" in output, "Predicting" in output) == (shown, shown)
