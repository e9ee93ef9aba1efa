"""Work that would not fit under a limit on memory is refused, and does not abort the process."""

import sys

import numpy as np
import pytest
from forks import apart

from palmgp import LocalGP, PALMRegressor
from palmgp._base import memory

pytestmark = pytest.mark.xdist_group("processes")
MB = 10**6


def test_the_machines_memory_is_found():
    psutil = pytest.importorskip("psutil")
    assert memory._physical() == pytest.approx(psutil.virtual_memory().total, rel=0.01)


def under_a_limit(X, y, name, used):
    import resource

    model = PALMRegressor(LocalGP("matern52"), n_jobs=1).fit(X, y)
    queries, kind, outcomes = (
        np.random.default_rng(0).random((2_000_000, 2)),
        getattr(resource, name),
        [],
    )
    limit = 1024 * memory._entries(memory._PROC / "status")[used] + 100 * MB
    resource.setrlimit(kind, (limit, resource.getrlimit(kind)[1]))
    for work in (
        lambda: model.predict(queries[:5000], return_cov=True),
        lambda: model.sample_y(queries[:1000], 20_000),
        lambda: model.sample_y(queries),
        lambda: model.predict(queries[:1000], return_cov=True)[1],
        lambda: model.sample_y(queries[:1000], 10),
    ):
        try:
            outcomes.append(work().shape)
        except MemoryError as error:
            outcomes.append(str(error).split(" would need")[0])
    return outcomes


@pytest.mark.skipif(sys.platform != "linux", reason="reads the memory in use from /proc")
@pytest.mark.parametrize("limit", [("RLIMIT_AS", "VmSize:"), ("RLIMIT_DATA", "VmData:")])
def test_ulimit(wavy, limit):
    outcomes = apart(under_a_limit, wavy[0][:50], wavy[1][:50], *limit)
    assert outcomes == ["return_cov", "sample_y", "sample_y", (1000, 1000), (1000, 10)]


V1, V2 = "cgroup cgroup rw,memory", "cgroup2 cgroup2 rw"
V1_FILES = {
    "memory.limit_in_bytes": 500 * MB,
    "memory.usage_in_bytes": 400 * MB,
    "memory.stat": f"total_active_file {40 * MB}\ntotal_inactive_file {60 * MB}",
}
V2_FILES = {
    "memory.max": 500 * MB,
    "memory.current": 400 * MB,
    "memory.stat": f"anon {300 * MB}\nactive_file {40 * MB}\ninactive_file {60 * MB}",
}


@pytest.mark.skipif(sys.platform != "linux", reason="control groups are Linux's")
@pytest.mark.parametrize(
    ("groups", "root", "system", "limited", "files"),
    [
        ("0::/", "/", V2, "", V2_FILES),
        ("0::/pod/job", "/", V2, "pod/job", V2_FILES),
        ("0::/pod/job", "/", V2, "pod", V2_FILES | {"job/memory.max": "max"}),
        ("5:cpu:/other\n4:memory:/pod/job\n0::/", "/", V1, "pod/job", V1_FILES),
        ("4:memory:/pod/job", "/", V1, "pod", V1_FILES | {"job/memory.limit_in_bytes": 2**63}),
        ("4:memory:/docker/abc", "/docker/abc", V1, "", V1_FILES),
    ],
)
def test_control_groups(tmp_path, monkeypatch, groups, root, system, limited, files):
    """Each leaves 200 MB, counting the cached files as free."""
    (tmp_path / "groups/pod/job").mkdir(parents=True)
    for name, text in files.items():
        (tmp_path / "groups" / limited / name).write_text(f"{text}\n")
    (tmp_path / "cgroup").write_text(groups)
    (tmp_path / "mountinfo").write_text(f"36 32 0:33 {root} {tmp_path}/groups rw - {system}\n")
    monkeypatch.setattr(memory, "_PROC", tmp_path)
    memory.check_memory("This", 140 * MB // 8, "Do less")
    with pytest.raises(MemoryError, match=r"there is 0\.20 GB\. Do less") as raised:
        memory.check_memory("This", 160 * MB // 8, "Do less")
    assert isinstance(raised.value, ValueError)


def fits_under_limits(megabytes):
    import resource

    rng = np.random.default_rng(0)
    X = rng.random((400_000, 2))
    y = np.abs(np.sin(60 * X[:, 0]) * np.cos(50 * X[:, 1]))
    model = PALMRegressor(LocalGP("matern32"), n_jobs=2).fit(X[:2000], y[:2000])
    before, (soft, hard), outcomes = (
        model.predict(X[:50]),
        resource.getrlimit(resource.RLIMIT_AS),
        [],
    )
    for room in megabytes:
        used = 1024 * memory._entries(memory._PROC / "status")["VmSize:"]
        resource.setrlimit(resource.RLIMIT_AS, (used + room * MB, hard))
        # So many large experts have gigabytes of row numbers, which no estimate foresees.
        greedy = model.set_params(n_experts=200_000, expert_size=2000)
        try:
            greedy.fit(X, y)
        except MemoryError:
            outcomes.append(np.array_equal(model.predict(X[:50]), before))
        resource.setrlimit(resource.RLIMIT_AS, (soft, hard))
    return outcomes


@pytest.mark.skipif(sys.platform != "linux", reason="reads the memory in use from /proc")
def test_a_fit_that_runs_out_of_memory_raises_and_leaves_the_earlier_one():
    assert apart(fits_under_limits, [5, 115, 130, 170]) == [True] * 4
