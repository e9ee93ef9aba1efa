"""Threads and progress for calls into the core."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .. import _core
from .thread_limits import cores, default_threads, worker_threads

#: With ``verbose="auto"``, the seconds of work after which a bar appears.
_PATIENCE = 2.0
#: More threads than this only exhaust the operating system.
_MOST_THREADS = 1024


def thread_count(n_jobs: int | None) -> int:
    """``None`` is every core allowed; a negative number counts back from all, as in joblib."""
    if n_jobs is None:
        return default_threads()
    if n_jobs <= 0:
        return max(1, cores() + 1 + int(n_jobs))
    threads = min(int(n_jobs), _MOST_THREADS)
    return max(threads, min(threads * worker_threads(), cores()))


class Progress:
    """A stretch of a progress bar, which hands out jobs that fill it."""

    def __init__(self, threads: int, bar: Any = None, start: float = 0, end: float = 1) -> None:
        self.threads, self._bar, self._start, self._end = threads, bar, start, end

    def part(self, start: float, end: float) -> Progress:
        """The stretch between two fractions of this one."""
        return Progress(self.threads, self._bar, self._at(start), self._at(end))

    @property
    def job(self) -> _core.Job:
        if self._bar is None:
            return _core.Job(self.threads)
        self.report(0)
        return _core.Job(self.threads, self.report)

    def report(self, done: float) -> None:
        if self._bar is not None:
            self._bar.update(max(0.0, self._at(done) - self._bar.n))

    def _at(self, fraction: float) -> float:
        return self._start + (self._end - self._start) * fraction


@contextmanager
def working(label: str, n_jobs: int | None, verbose: bool | str) -> Iterator[Progress]:
    """Progress for one task, shown always, never, or (``"auto"``) when someone is waiting."""
    threads = thread_count(n_jobs)
    if not verbose or (verbose == "auto" and not is_watched()):
        yield Progress(threads)
        return
    # Imported late: it is slow, and probes for a notebook.
    from tqdm import tqdm

    automatic = verbose == "auto"
    with tqdm(
        desc=label,
        total=1.0,
        delay=_PATIENCE if automatic else 0,
        leave=not automatic,
        miniters=0,
        bar_format="{desc}: {percentage:3.0f}%|{bar}| {elapsed}",
    ) as bar:
        progress = Progress(threads, bar)
        yield progress
        progress.report(1)


def is_watched() -> bool:
    in_terminal = getattr(sys.stderr, "isatty", lambda: False)()
    return bool(in_terminal) or "ipykernel" in sys.modules
