"""Optional dependencies."""

from __future__ import annotations

from importlib.util import find_spec


def require(module: str, extra: str) -> None:
    if find_spec(module) is None:
        raise ImportError(
            f'This needs {module}. In a clone of palmgp, run: pip install ".[{extra}]"'
        )
