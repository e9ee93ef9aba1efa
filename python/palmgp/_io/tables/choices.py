"""What a user chooses about a table. The command line needs this before it has loaded pandas."""

from __future__ import annotations

from dataclasses import dataclass

#: Those of the tables that can be written.
SUFFIXES = (".csv", ".tsv", ".txt", ".csv.gz", ".tsv.gz", ".txt.gz", ".parquet", ".xlsx", ".gpkg")
#: The first bytes of a NetCDF file, which may hold a table or a raster.
NETCDF = (b"CDF\1", b"CDF\2", b"CDF\5", b"\x89HDF")


@dataclass(frozen=True)
class Reading:
    """The user's answers to what a file may leave open."""

    nodata: tuple[float, ...] = ()
    decimal: str | None = None
    date_order: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    #: Words that mark gaps, as the numbers in `nodata` do.
    gap_words: tuple[str, ...] = ()
    #: The system of the table's coordinates, whatever the file says of it.
    from_crs: str | None = None
    #: Of NetCDF, the first of these that it has gives the rows. By default the largest does.
    variables: tuple[str, ...] = ()

    @property
    def guesses_codes(self) -> bool:
        """Whether a number such as -9999 may be taken for a gap unasked."""
        return "none" not in map(str.lower, self.gap_words)
