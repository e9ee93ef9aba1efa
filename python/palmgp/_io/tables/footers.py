"""Finds the sums, means and notes below a table, which would otherwise be fitted as data."""

from __future__ import annotations

import re
from typing import Any

import pandas as pd

from ..messages import counted, listed, say
from .spelling import folded, is_blank, is_value, is_word, tidy
from .table import Table

_MOST_ROWS = 30
#: A footer is judged against the rows above it.
ROWS_NEEDED = 100

_SURE = (
    "totals?|grand total|sum|summe|gesamt|somme|suma|mean|average|avg|median|mittelwert|moyenne"
    "|promedio|std|st ?dev|std ?dev|stdev [sp]|standard (?:deviation|error)|variance|minimum"
    "|maximum|count|skewness|kurtosis|geomean|standardabweichung|[eé]cart type"
)
#: These may also be a place or a name, so they count only beside other signs.
_LIKELY = r"sd|s d|se|sem|cv|rsd|var|min|max|n|range|mode|media|iqr|q[1-3]|[0-9]+ ?%|.*percentile"
_AROUND = "(?:(?:overall|arithmetic|geometric|sample|column) )?(?:{})(?: values?| of .*| all)?"


def without(table: Table, cells: pd.DataFrame) -> pd.DataFrame:
    rows = cells.tail(ROWS_NEEDED).to_numpy(object).tolist()
    start = len(rows)
    while start > max(1, len(rows) - _MOST_ROWS) and (
        _statistic(rows[start - 1]) or _is_note(rows[start - 1])
    ):
        start -= 1
    body = rows[:start]
    # A label that the data use too is data, and so is all above it.
    used = {folded(cell) for row in body for cell in row if is_word(cell)}
    for at in range(start, len(rows)):
        if (label := _statistic(rows[at])) and folded(label) in used:
            start = at + 1
    foot = rows[start:]
    labels = [_statistic(row) for row in foot]
    names = {_bare(label) for label in labels if label}
    # A last column that says how each value was found may hold "mean" too.
    sure = len(names) > 1 or any(
        re.fullmatch(_AROUND.format(_SURE), _bare(label))
        and not any(map(is_value, row[: row.index(label)]))
        for row, label in zip(foot, labels, strict=True)
        if label
    )
    for at, (row, label) in enumerate(zip(foot, labels, strict=True)):
        if (label and sure) or _is_prose(row) or _stands_among_numbers(row, body):
            count, first = len(foot) - at, table.place(cells.index[at - len(foot)])
            words = listed([tidy(next(filter(is_word, row))) for row in foot[at:]])
            say(f"Left out the closing {counted(count, 'row')}, from {first}: {words}.")
            return cells.iloc[:-count]
    return cells


def _bare(label: object) -> str:
    return " ".join(re.sub(r"\(.*\)|[-_.:=]", " ", folded(label)).split())


def _statistic(row: list[Any]) -> str | None:
    """The label of a row of statistics."""
    label = next(filter(is_word, row), None)
    known = label and re.fullmatch(_AROUND.format(f"{_SURE}|{_LIKELY}"), _bare(label))
    return str(label) if known else None


def _is_note(row: list[Any]) -> bool:
    return not any(map(is_value, row)) and 0 < sum(map(is_word, row)) < min(3, len(row))


def _is_prose(row: list[Any]) -> bool:
    sentences = (cell for cell in row if sum(map(str.isalpha, tidy(cell).split())) > 2)
    return any(sentences) and sum(not is_blank(cell) for cell in row) == 1


def _stands_among_numbers(row: list[Any], body: list[list[Any]]) -> bool:
    column = next(column for column, cell in enumerate(row) if is_word(cell))
    above = [other[column] for other in body]
    return any(map(is_value, above)) and not any(map(is_word, above))
