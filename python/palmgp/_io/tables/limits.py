"""The sizes beyond which a table is refused, before it can exhaust memory or patience."""

from __future__ import annotations

MIB = 1 << 20
COLUMNS = 16_384
#: Outlines of regions make lines this long.
LINE_BYTES = 64 * MIB
#: For a table that is held whole, as it is for fitting.
CELLS = 500_000_000
TEXT_BYTES = 8192 * MIB
#: These formats are always held whole, and take far more memory for each cell.
SHEET_BYTES, SHEET_CELLS = 512 * MIB, 20_000_000
GEOJSON_BYTES, LAYER_CELLS = 1024 * MIB, 100_000_000
#: Tables pack to between a half and a fiftieth of their size. Small ones may do as they like.
EXPANSION, FREE_BYTES = 200, 64 * MIB


def check(source: str, found: int, most: int, noun: str, cure: str) -> None:
    if found > most:
        raise ValueError(f"{source} is too large: it has over {most:,} {noun}. {cure}")


def check_expansion(source: str, packed: int, unpacked: int) -> None:
    if unpacked > max(FREE_BYTES, EXPANSION * packed):
        raise ValueError(
            f"{source} unpacks to over {EXPANSION} times its size, which is rare. "
            "If you trust it, unpack it first."
        )


def check_columns(source: str, count: int) -> None:
    check(source, count, COLUMNS, "columns", "Keep only those that you need.")
