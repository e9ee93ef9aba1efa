"""A kernel from `palmgp.kernels` among a file's options."""

from __future__ import annotations

from typing import Any

from .._learning.written import joined
from ..kernels import Category, Kernel, Matern, Periodic, Slope, Wendland

_KINDS = {kind.__name__: kind for kind in (Category, Matern, Periodic, Slope, Wendland)}


def describe(kernel: Kernel) -> dict[str, Any]:
    def of(factor: Kernel) -> dict[str, Any]:
        kind = next(name for name, own in _KINDS.items() if isinstance(factor, own))
        return {"type": kind} | vars(factor)

    return {"$kernel": [[of(factor) for factor in term] for term in kernel.terms]}


def revive(node: dict[str, Any]) -> Kernel:
    def of(entries: dict[str, Any]) -> Any:
        return _KINDS[entries["type"]](**{k: v for k, v in entries.items() if k != "type"})

    return joined([[of(factor) for factor in term] for term in node["$kernel"]])
