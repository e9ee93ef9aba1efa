"""The head of a Geo-EAS or GSLIB file: a title, a count, and a line for each column's name."""

from __future__ import annotations

import re

from .spelling import is_value, is_word

#: The format has one line of title, but people add more.
_MOST_TITLES = 20


def head(lines: list[str]) -> tuple[list[str], int]:
    """The names and the number of lines above the data, or none if the file is of another kind."""
    for at in range(1, min(_MOST_TITLES, len(lines) - 2)):
        if names := _names(lines[at:]):
            return names, at + 1 + len(names)
    return [], 0


def _names(lines: list[str]) -> list[str]:
    # A grid's size, or a remark, may follow the count.
    if not (match := re.match(r"\s*([0-9]{1,4})(\s|$)", lines[0])):
        return []
    count = int(match[1])
    found = [line.strip() for line in lines[1 : 1 + count]]
    first = next(filter(str.strip, lines[1 + count :]), "")
    rows = first.split(), first.split(",")
    if not any(len(row) == count and any(map(is_value, row)) for row in rows):
        return []
    if count < 2 or not all(name and not is_value(name.split()[0]) for name in found):
        return []
    if all(len(name.split()) == count and any(map(is_value, name.split())) for name in found):
        return []  # These are rows of data, each with a label.
    # Units and formats stand apart from the name.
    brief = [re.split(r"\t|\s{2,}", name)[0] for name in found]
    return brief if len(set(brief)) == count and any(map(is_word, brief)) else found
