"""Ctrl-C while libraries load."""

from __future__ import annotations

import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager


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
