"""The rows that every writer takes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
import pyarrow as pa

from ...._base.types import Floats


@dataclass(frozen=True)
class Block:
    """Rows to write: the user's cells, those of their columns read as numbers, and new columns."""

    cells: pd.DataFrame
    numbers: dict[int, Floats]
    added: Sequence[Floats]
    decimal: str = "."


def python_values(cells: pd.Series) -> list[Any]:
    """Cells as Python values, with None for a null."""
    if cells.dtype == pd.ArrowDtype(pa.float32()):
        # Widened directly, 0.1 would come back as 0.10000000149011612.
        cells = pa.array(cells).cast(pa.string()).cast(pa.float64())
        return list(cells.to_pylist())
    values: list[Any] = cells.tolist() if cells.dtype == object else pa.array(cells).to_pylist()
    return values
