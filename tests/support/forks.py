"""New processes that cost little: they are forked from one that has done the imports."""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor

METHOD = "forkserver" if os.name == "posix" else "spawn"


def context():
    found = multiprocessing.get_context(METHOD)
    if METHOD == "forkserver":
        # Any that are not installed are passed over.
        found.set_forkserver_preload(
            ["palmgp._estimators.loading", "palmgp.distributed", "dask.dataframe", "pytest"]
        )
    return found


def apart(function, *arguments, **environment):
    """Its result in a new process, where the `environment` holds the only limits on threads."""
    with ProcessPoolExecutor(1, context()) as pool:
        return pool.submit(_call, function, arguments, environment).result()


def _call(function, arguments, environment):
    # Dask may have left these behind.
    dasks = ("_NUM_THREADS", "MALLOC_TRIM_THRESHOLD_")
    for name in [name for name in os.environ if name.endswith(dasks)]:
        del os.environ[name]
    os.environ.update(environment)
    return function(*arguments)
