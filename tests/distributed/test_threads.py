"""Dask sets OMP_NUM_THREADS=1 for its workers, and in doing so for the client."""

import os

import dask
import pytest
from forks import apart

from palmgp._base import jobs, thread_limits

pytestmark = pytest.mark.xdist_group("processes")


def test_a_workers_tasks_have_all_its_threads(client):
    def counts():
        from unittest import mock

        with mock.patch.object(thread_limits, "_cores", return_value=8):
            return os.environ["OMP_NUM_THREADS"], [jobs.thread_count(n) for n in (None, 1, 3, 5)]

    assert client.submit(counts).result() == ("1", [2, 2, 6, 8])


def around_a_cluster():
    from distributed import LocalCluster

    thread_limits._cores = lambda _: 8
    os.environ["OPENBLAS_NUM_THREADS"] = "2"
    before = jobs.thread_count(None)
    with (
        dask.config.set({"distributed.worker.multiprocessing-method": "fork"}),
        LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None),
    ):
        during = os.environ["OMP_NUM_THREADS"], jobs.thread_count(None)
    after = jobs.thread_count(None)
    os.environ["OMP_NUM_THREADS"] = "5"
    return before, during, after, jobs.thread_count(None)


@pytest.mark.skipif(os.name != "posix", reason="needs fork")
@pytest.mark.parametrize(("environment", "own"), [({}, 8), ({"OMP_NUM_THREADS": "1"}, 1)])
def test_the_client_keeps_its_own_threads(environment, own):
    assert apart(around_a_cluster, **environment) == (own, ("1", own), own, 5)
