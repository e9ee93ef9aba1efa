"""Splits lines whose cells are set apart by spaces.

Where the columns line up, a cell's position tells its column, so it may be empty or hold a space.
"""

from __future__ import annotations

import re
import statistics
from collections import Counter
from itertools import pairwise

import numpy as np
import pyarrow as pa
from pyarrow import compute as pc

from . import footers
from .spelling import CLOCK, is_comment, is_value

_WORD = rf'"(?:[^"]|"")*"(?!\S)|(?i:{CLOCK})(?!\S)|\S+'
#: Units go with the name before them, and a time of day with its date.
_PHRASE = rf"(?:{_WORD})(?: (?:\([^()]*\)|\[[^][]*\]|(?i:{CLOCK}))(?!\S))*"
_COMMENT_MARK = re.compile(r"^\s*[#%/!]+(?=\s)")

Span = tuple[int, int]


class Spacing:
    """How the lines of a sample are laid out."""

    def __init__(self, sample: list[str]) -> None:
        lines = [line.rstrip("\r\n") for line in sample if line.strip()]
        above, body = _parted(lines[: footers.above([line.split() for line in lines])])
        # Remarks with numbers, such as "Line 10", may stand between the header and the data.
        above = [line for line in above if not any(map(is_value, line.split()))] or above
        heads = [_unmarked(line) for line in above[-3:]]
        self._pattern = re.compile(_WORD)
        self._width = _usual_width(self._pattern, body)
        if not any(len(self._pattern.findall(line)) == self._width for line in heads):
            width = _usual_width(phrases := re.compile(_PHRASE), body)
            if any(len(phrases.findall(line)) == width for line in heads):
                self._pattern, self._width = phrases, width
        # With one separator between cells, two of them enclose an empty cell.
        self._marks = [
            mark for mark in " \t" if all(line.count(mark) == self._width - 1 for line in body)
        ]
        self._spans = _spans(body)
        counts = {len(self._pattern.findall(line)) for line in heads}
        widest = max((len(self._pattern.findall(line)) for line in body), default=0)
        if self._spans and (self._width not in counts or widest > self._width):
            # Prose has no wide spaces, and may fall over the columns by chance.
            named = (_named(self._spans, line) for line in reversed(heads) if "  " in line.strip())
            if (found := next(filter(None, named), None)) or self._width not in counts:
                self._spans = found or self._spans
                self._width = len(self._spans)
        if len(self._spans) != self._width:
            self._spans = []
        #: Once a cell has held a space, a row with a gap may have the usual number of words.
        self._by_position = bool(self._spans) and widest > self._width

    def split(self, line: str) -> list[str]:
        """The number of cells is not the table's if they cannot be placed."""
        line = line.rstrip("\r\n")
        bare = _unmarked(line)
        cells = self._pattern.findall(bare)
        self._by_position |= bool(self._spans) and len(cells) > self._width and bare == line
        is_unsure = self._by_position and not footers.is_labelled(cells)
        if cells and (len(cells) != self._width or is_unsure) and bare == line:
            exact = (bare.split(mark) for mark in self._marks if len(cells) < self._width)
            fitting = (row for row in exact if len(row) == self._width)
            cells = next(fitting, []) or _placed(self._spans, bare) or cells
        if cells and bare != line:
            cells[0] = f"# {cells[0]}"
        return [_unquoted(cell) for cell in cells]

    def columns(self, block: str, width: int) -> list[pa.Array] | None:
        """All at once, if every line is just that many plain words."""
        lines = pc.split_pattern(pa.array([block]), "\n").flatten()
        rows = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(lines))
        is_plain = not (self._by_position or '"' in block or "#" in block)
        if not is_plain or (rows.value_lengths().to_numpy() != width).any():
            return None
        words = rows.flatten()
        return [words.take(np.arange(column, len(words), width)) for column in range(width)]


def _unmarked(line: str) -> str:
    return _COMMENT_MARK.sub(lambda mark: " " * len(mark[0]), line)


def _unquoted(cell: str) -> str:
    return cell[1:-1].replace('""', '"') if len(cell) > 1 and cell[0] == cell[-1] == '"' else cell


def _parted(lines: list[str]) -> tuple[list[str], list[str]]:
    """The lines above the data, and those that surely are data."""
    counts = [0 if is_comment(line) else sum(map(is_value, line.split())) for line in lines]
    usual = statistics.median_high([count for count in counts if count] or [1])
    data = [count > usual / 2 for count in counts]
    # Rows with gaps have fewer values, but some.
    runs = (at for at in range(len(lines) - 2) if data[at] and all(counts[at : at + 3]))
    first = next(runs, data.index(True) if any(data) else len(lines))
    return lines[:first], [line for at, line in enumerate(lines) if at >= first and data[at]]


def _usual_width(pattern: re.Pattern[str], body: list[str]) -> int:
    """Rows with gaps are shorter, and may be the majority."""
    widths = Counter(len(pattern.findall(line)) for line in body)
    return max((width for width, count in widths.items() if count >= len(body) / 20), default=0)


def _spans(body: list[str]) -> list[Span]:
    """The stretches that some line writes in, or none if the columns do not line up."""
    if not body or any("\t" in line for line in body):
        return []
    length = max(map(len, body))
    ink = np.array([line.ljust(length) for line in body]).view(np.uint32).reshape(-1, length) != 32
    edges = np.flatnonzero(np.diff(ink.any(axis=0), prepend=False, append=False)).tolist()
    spans = list(zip(edges[::2], edges[1::2], strict=True))
    cells = (line[start:end].split() for line in body for start, end in spans)
    return [] if any(len(cell) > 1 and all(map(is_value, cell)) for cell in cells) else spans


def _named(spans: list[Span], header: str) -> list[Span]:
    """The spans, joined and widened until each has one name. None if this is not their header."""
    names = [word.span() for word in re.finditer(_WORD, header)]
    # Each is [start, end, whether it has a name, whether it has data].
    parts: list[list[int]] = []
    for part in sorted([[*name, 1, 0] for name in names] + [[*span, 0, 1] for span in spans]):
        if parts and part[0] < parts[-1][1]:
            parts[-1] = _joined(parts[-1], part)
        else:
            parts.append(part)
    # A name's spare word belongs to the side that the column is not aligned on.
    leftward = len({start for start, _ in names} & {start for start, _ in spans}) > len(
        {end for _, end in names} & {end for _, end in spans}
    )
    while close := [
        at
        for at, (left, right) in enumerate(pairwise(parts))
        if right[0] - left[1] <= 1 and not all((right if leftward else left)[2:])
    ]:
        parts[close[0] : close[0] + 2] = [_joined(*parts[close[0] : close[0] + 2])]
    # A label's spare word has no name above it.
    for at in reversed(range(1, len(parts))):
        if not parts[at][2] and parts[at][0] - parts[at - 1][1] <= 1:
            parts[at - 1 : at + 1] = [_joined(parts[at - 1], parts[at])]
    found = [(start, end) for start, end, *_ in parts]
    # The first column may be row names, which have none of their own.
    whole = len(parts) > 1 and all(part[2] for part in parts[1:])
    merged = sum(part[3] for part in parts) < len(spans) - 1 - len(spans) // 4
    return found if whole and not merged else []


def _joined(left: list[int], right: list[int]) -> list[int]:
    return [left[0], *map(max, left[1:], right[1:])]


def _placed(spans: list[Span], line: str) -> list[str]:
    """Empty if some word is not under exactly one column, or two numbers share one."""
    cells: list[list[str]] = [[] for _ in spans]
    for word in re.finditer(_WORD, line):
        under = [at for at, (a, b) in enumerate(spans) if a < word.end() and word.start() < b]
        if len(under) != 1:
            return []
        cells[under[0]].append(word[0])
    if any(len(cell) > 1 and all(map(is_value, cell)) for cell in cells):
        return []
    return [" ".join(cell) for cell in cells]
