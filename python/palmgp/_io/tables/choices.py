"""What a user chooses about a table. The command line needs this before it has loaded pandas."""

from __future__ import annotations

from dataclasses import dataclass

#: Those of the tables that can be written.
SUFFIXES = (".csv", ".tsv", ".txt", ".csv.gz", ".tsv.gz", ".txt.gz", ".parquet", ".xlsx")


@dataclass(frozen=True)
class Reading:
    """The user's answers to what a file may leave open."""

    nodata: tuple[float, ...] = ()
    decimal: str | None = None
    date_order: str | None = None
    encoding: str | None = None
    sheet: str | None = None
