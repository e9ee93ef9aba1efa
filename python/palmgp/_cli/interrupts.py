"""Ctrl-C while libraries load, and the signals that ask a program to end."""

from __future__ import annotations

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

#: The last is Ctrl-Break, on Windows.
_ENDINGS = ("SIGTERM", "SIGHUP", "SIGBREAK")


@contextmanager
def exit_at_once() -> Iterator[None]:
    """For imports, which may print a KeyboardInterrupt, swallow it, or turn it into another error.

    Nothing is cleaned up, so no file may be half written inside this.
    """
    if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    try:
        signal.signal(signal.SIGINT, lambda number, _: os._exit(128 + number))
    except ValueError:  # Only the main thread receives signals.
        yield
        return
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


class Ended(KeyboardInterrupt):
    """Its argument is the signal's number."""


@contextmanager
def ending_tidily() -> Iterator[None]:
    """These signals unwind as Ctrl-C does, which removes any file that is half written."""

    def end(number: int, _: object) -> None:
        raise Ended(number)

    numbers = [getattr(signal, name) for name in _ENDINGS if hasattr(signal, name)]
    with ExitStack() as stack:
        for number in numbers if threading.current_thread() is threading.main_thread() else ():
            # Under nohup, SIGHUP is ignored.
            if signal.getsignal(number) is signal.SIG_DFL:
                stack.callback(signal.signal, number, signal.signal(number, end))
        yield
