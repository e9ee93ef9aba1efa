"""What people are told while files are read, fitted and written.

It goes to stderr, which leaves stdout to results, unless a caller is listening.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

#: Takes a message, and whether it is routine.
Listener = Callable[[str, bool], None]

_MOST_LISTED = 12


def _print(message: str, _is_routine: bool) -> None:
    print(message, file=sys.stderr, flush=True)


_listener: ContextVar[Listener] = ContextVar("listener", default=_print)


def say(message: str) -> None:
    """Of something that was assumed or left out, and that could make the result wrong."""
    _listener.get()(message, False)


def report(message: str) -> None:
    """Of a routine step."""
    _listener.get()(message, True)


@contextmanager
def heard_by(listener: Listener) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def without_repeats() -> Iterator[None]:
    """For work that reads one table twice."""
    outer, heard = _listener.get(), set[str]()

    def listen(message: str, is_routine: bool) -> None:
        if message not in heard:
            heard.add(message)
            outer(message, is_routine)

    with heard_by(listen):
        yield


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def quoted(value: object) -> str:
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(names: Sequence[object], word: Callable[[Any], str] = quoted) -> str:
    more = len(names) - _MOST_LISTED
    return ", ".join(map(word, names[:_MOST_LISTED])) + (f" and {more:,} more" if more > 0 else "")
