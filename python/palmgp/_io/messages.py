"""What the command line tells people. It goes to stderr, which leaves stdout to results."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import click

_MOST_LISTED = 12


def say(message: str) -> None:
    click.echo(message, err=True)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def quoted(value: object) -> str:
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(names: Sequence[object], word: Callable[[Any], str] = quoted) -> str:
    more = len(names) - _MOST_LISTED
    return ", ".join(map(word, names[:_MOST_LISTED])) + (f" and {more:,} more" if more > 0 else "")
