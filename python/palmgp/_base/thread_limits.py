"""What the process's surroundings say about threads: the environment, Dask and threadpoolctl."""

from __future__ import annotations

import os
import sys
import threading
from functools import cache
from pathlib import Path

import threadpoolctl
from joblib import cpu_count

from .. import _core

_OPENMP = "OMP_NUM_THREADS"
#: threadpoolctl asks that a limit hold for the calling thread alone, as OpenMP's does.
_this_thread = threading.local()


def cores() -> int:
    """Those that affinity and container limits allow."""
    return _cores(os.getpid())


@cache
def _cores(_process: int) -> int:
    return int(cpu_count())


def default_threads() -> int:
    return min(getattr(_this_thread, "limit", None) or _from_environment(), cores())


def worker_threads() -> int:
    """In a task on a Dask worker, that worker's threads, and otherwise 0.

    Its tasks share one of our pools, so a number meant for each task is multiplied by this.
    """
    try:
        return int(sys.modules["distributed.worker"].get_worker().state.nthreads)
    except (AttributeError, KeyError, ValueError):
        return 0


def _from_environment() -> int:
    tasks = worker_threads()
    openmp = tasks * _count(os.environ.get(_OPENMP)) if tasks else _count(_openmp_setting())
    return min(filter(None, [cores(), openmp, _count(os.environ.get("RAYON_NUM_THREADS"))]))


def _count(setting: str | None) -> int:
    first = (setting or "").split(",")[0].strip()
    return int(first) if first.isdecimal() else 0


#: The user's own setting, when it was last seen.
_seen: dict[str, str | None] = {}


def _openmp_setting() -> str | None:
    """To start workers Dask sets it, if unset, in the client's own environment, and leaves it."""
    if not _has_dasks_environment():
        _seen[_OPENMP] = os.environ.get(_OPENMP)
    elif _OPENMP not in _seen:
        # Dask depends on psutil, which reads the environment that the process started with.
        _seen[_OPENMP] = sys.modules["psutil"].Process().environ().get(_OPENMP)
    return _seen[_OPENMP]


def _has_dasks_environment() -> bool:
    if "distributed.nanny" not in sys.modules or "psutil" not in sys.modules:
        return False
    settings = sys.modules["dask"].config.get("distributed.nanny.pre-spawn-environ", {})
    names = ["PYTHONHASHSEED", *(name for name, value in settings.items() if value is not None)]
    is_same = os.environ.get(_OPENMP) == str(settings.get(_OPENMP))
    return is_same and all(name in os.environ for name in names)


class _Controller(threadpoolctl.LibController):
    user_api = internal_api = "palmgp"
    filename_prefixes = (Path(_core.__file__).name.lower(),)

    def get_num_threads(self) -> int:
        return default_threads()

    def set_num_threads(self, num_threads: int) -> None:
        # A limit is lifted by setting the number that there was before it.
        _this_thread.limit = None if num_threads == _from_environment() else max(1, num_threads)

    def get_version(self) -> None:
        return None


threadpoolctl.register(_Controller)
# Now, in case a cluster is started before the first fit.
_openmp_setting()
