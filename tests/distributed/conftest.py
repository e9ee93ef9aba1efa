import gc
import os
from functools import partial
from unittest import mock

import dask
import forks
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from distributed.utils import get_mp_context

from palmgp import LocalGP, PALMRegressor
from palmgp.distributed import _learning


@pytest.fixture(scope="package")
def client():
    """Two worker processes, of two threads each."""
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 2}
    settings = {
        "distributed.worker.multiprocessing-method": forks.METHOD,
        # Dask's watching of itself would cost more than the fits.
        "distributed.worker.profile.enabled": False,
        "distributed.admin.tick.interval": "1s",
        "distributed.admin.system-monitor.interval": "10s",
        "distributed.admin.system-monitor.gil.enabled": False,
        "distributed.worker.memory.monitor-interval": "10s",
    }
    # Starting workers changes the environment.
    with dask.config.set(settings), mock.patch.dict(os.environ):
        # Dask chooses its own imports on the first call, so ours must come after.
        get_mp_context()
        forks.context()
        with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
            client.run(gc.freeze)
            yield client


@pytest.fixture(scope="package", autouse=True)
def _sampled():
    """The settings come from a sample, as they do with far more rows than a test can have."""
    with mock.patch.object(_learning, "sample_size", lambda rows: rows // 4):
        yield


@pytest.fixture(scope="package")
def quick():
    """Makes an estimator that has few settings to choose."""
    return partial(PALMRegressor, LocalGP("matern52"), expert_size=40)


@pytest.fixture(scope="package")
def table():
    """A smooth z with a spike at row 3210, and a kept column that leaves 0, 1 or all of a file."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(80 * rng.random((8400, 2)), columns=["lon", "lat"])
    table["truth"] = np.sin(table.lon / 9) * np.cos(table.lat / 11)
    table["z"] = table.truth + rng.normal(0, 0.05, 8400) + 30 * (table.index == 3210)
    table["kept"] = ~np.isin(table.index // 1400, [0, 3, 5]) | (table.index == 4200)
    return table.assign(remark="none", spare=0.0)


@pytest.fixture(scope="package")
def parquet(table, tmp_path_factory):
    """A folder that holds the table in six files."""
    folder = tmp_path_factory.mktemp("parquet")
    for number in range(6):
        table[1400 * number :][:1400].to_parquet(folder / f"{number}.parquet")
    return folder
