"""Records as plain dicts and lists, so that a stored model does not depend on private modules."""

from __future__ import annotations

import math
from dataclasses import fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

import numpy as np

from ._expert import Expert

_hints = cache(get_type_hints)


def to_plain(value: Any) -> Any:
    if is_dataclass(value) and not isinstance(value, Expert):
        entries = {field.name: to_plain(getattr(value, field.name)) for field in fields(value)}
        return {"kind": type(value).__name__} | entries
    if isinstance(value, tuple):
        return [to_plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def from_plain(value: Any, hint: Any, name: str) -> Any:
    """The value as the type `hint`, which it is checked to be in every part."""
    options = get_args(hint) if get_origin(hint) in (Union, UnionType) else (hint,)
    kind = next((option for option in options if _fits(value, option)), None)
    if kind is None:
        raise ValueError(f"{name} cannot be {value!r:.60}.")
    if get_origin(kind) is tuple:
        parts = get_args(kind)
        parts = parts[:1] * len(value) if parts[-1] is ... else parts
        return tuple(from_plain(*pair, name) for pair in zip(value, parts, strict=True))
    if isinstance(kind, type) and is_dataclass(kind):
        entries = {key: item for key, item in value.items() if key != "kind"}
        return kind(**{k: from_plain(v, _hints(kind)[k], k) for k, v in entries.items()})
    return value


def _fits(value: Any, hint: Any) -> bool:
    if get_origin(hint) is Literal:
        return isinstance(value, str) and value in get_args(hint)
    if get_origin(hint) is tuple:
        return isinstance(value, list)
    if isinstance(hint, type) and is_dataclass(hint):
        return isinstance(value, dict) and value.get("kind") == hint.__name__
    if hint is float:
        return type(value) in (int, float) and not math.isnan(value)
    if hint in (int, bool, str, NoneType):
        return type(value) is hint
    return isinstance(value, hint)
