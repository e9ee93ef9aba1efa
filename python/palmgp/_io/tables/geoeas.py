"""The head of a Geo-EAS or GSLIB file: a title, a count, and a line for each column's name."""

from __future__ import annotations

import re

from .spelling import is_value, is_word


def names(lines: list[str]) -> list[str]:
    """Empty if the lines begin some other kind of file."""
    # A grid's size, or a remark, may follow the count.
    if len(lines) < 4 or not (match := re.match(r"\s*([0-9]{1,4})(\s|$)", lines[1])):
        return []
    count = int(match[1])
    found = [line.strip() for line in lines[2 : 2 + count]]
    first = next(filter(str.strip, lines[2 + count :]), "")
    rows = first.split(), first.split(",")
    if not any(len(row) == count and any(map(is_value, row)) for row in rows):
        return []
    if not all(name and not is_value(name.split()[0]) for name in found):
        return []
    # Units and formats stand apart from the name.
    brief = [re.split(r"\t|\s{2,}", name)[0] for name in found]
    return brief if len(set(brief)) == count and any(map(is_word, brief)) else found
