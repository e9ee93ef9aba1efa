"""Records as plain dicts and lists, so that a stored model does not depend on private modules."""

from __future__ import annotations

from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from . import _settings
from ._plugin import PluginLearner
from ._trend import Trend
from ._units import Units

_KINDS = {name: kind for name, kind in vars(_settings).items() if is_dataclass(kind)}
_KINDS |= {kind.__name__: kind for kind in (PluginLearner, Trend, Units)}


def to_plain(value: Any) -> Any:
    if type(value) in _KINDS.values():
        entries = {field.name: to_plain(getattr(value, field.name)) for field in fields(value)}
        return {"kind": type(value).__name__} | entries
    if isinstance(value, tuple):
        return [to_plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def from_plain(value: Any) -> Any:
    if isinstance(value, dict):
        entries = {name: from_plain(item) for name, item in value.items() if name != "kind"}
        kind: Any = _KINDS[value["kind"]]
        return kind(**entries)
    return tuple(map(from_plain, value)) if isinstance(value, list) else value
