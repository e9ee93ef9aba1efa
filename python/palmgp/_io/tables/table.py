"""A table of the user's own cells, with columns found by name."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import pandas as pd

from ..messages import listed, quoted
from .spelling import folded, tidy

#: The rows held in memory at once while streaming.
CHUNK_ROWS = 50_000


@dataclass(frozen=True)
class Dialect:
    """How a text file was written, so that the output can match it."""

    delimiter: str = ","
    encoding: str = "utf-8"
    newline: str = "\n"


@dataclass
class Table:
    """Cells as the file holds them, to be read once.

    A chunk's columns are positions, since names may be blank or repeated. Its index holds the
    line or row numbers that the user sees in an editor.
    """

    source: str
    header: list[str]
    chunks: Iterator[pd.DataFrame]
    dialect: Dialect | None = None
    names: list[str] = field(init=False)

    def __post_init__(self) -> None:
        self.names = [tidy(name) for name in self.header]

    def place(self, number: int) -> str:
        return f"{'line' if self.dialect else 'row'} {number}"

    def matches(self, name: str) -> list[int]:
        """The columns called `name`, ignoring letter case unless that tells them apart."""
        exact = [i for i, own in enumerate(self.names) if own == tidy(name)]
        return (
            exact
            or [i for i, own in enumerate(self.names) if folded(own) == folded(name)]
            or [i for i, own in enumerate(self.names) if _letters(own) == _letters(name)]
        )

    def find(self, name: str, cure: str = "") -> int:
        found = self.matches(name)
        if not found:
            raise ValueError(
                f"{self.source} has no column {quoted(name)}. "
                f"Its columns are {listed(self.names)}. {cure}".strip()
            )
        if len(found) > 1:
            raise ValueError(
                f"{self.source} has more than one column called {quoted(name)} "
                f"(columns {found[0] + 1} and {found[1] + 1}). Rename one."
            )
        return found[0]

    def whole(self) -> pd.DataFrame:
        return pd.concat(list(self.chunks))


def _letters(name: str) -> str:
    return folded(name).replace("_", "").replace(" ", "")
