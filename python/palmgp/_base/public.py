"""Marks what `palmgp` exports."""

from collections.abc import Callable
from typing import Any, TypeVar

_T = TypeVar("_T", bound=Callable[..., Any])


def public(exported: _T) -> _T:
    """Makes pickles and reprs name it as ``palmgp.Name``, so that its module is free to move."""
    exported.__module__ = "palmgp"
    return exported
