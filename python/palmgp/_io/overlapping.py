"""Lets reading and writing go on in other threads, while the calling one predicts."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

_T = TypeVar("_T")


def ahead(items: Iterator[_T]) -> Iterator[_T]:
    """Each item is made while the one before it is used. None may be None."""
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = pool.submit(next, items, None)
            yield item


def behind(work: Callable[[_T], bytes], items: Iterable[_T]) -> Iterator[bytes]:
    """Each item is worked on while the one after it is made."""
    with ThreadPoolExecutor(1) as pool:
        going: Future[bytes] | None = None
        for item in items:
            done, going = going, pool.submit(work, item)
            if done:
                yield done.result()
        if going:
            yield going.result()
