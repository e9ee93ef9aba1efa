"""Finds the sums, means and notes below a table, which would otherwise be fitted as data."""

from __future__ import annotations

import re
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd

from ..messages import counted, listed, say
from .spelling import folded, is_blank, is_value, is_word, tidy
from .table import Table

_MOST_ROWS = 30
#: Larger tables are not finished by hand, so their means are not worked out.
_MOST_CELLS = 200_000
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


def without(table: Table, cells: pd.DataFrame, is_whole: bool) -> pd.DataFrame:
    """The cells are the table's last, and may be all of it."""
    rows = cells.tail(ROWS_NEEDED).to_numpy(object).tolist()
    if not (count := max(_labelled(rows), _from_the_means(cells) if is_whole else 0)):
        return cells
    first = table.place(cells.index[-count])
    words = [tidy(word) for row in rows[-count:] if (word := next(filter(is_word, row), None))]
    what = listed(words) or "they begin with the means of the rows above"
    say(f"Left out the closing {counted(count, 'row')}, from {first}: {what}.")
    return cells.iloc[:-count]


def is_labelled(cells: list[Any]) -> bool:
    """Whether a row begins with the name of a statistic, which spaces may have split."""
    return bool(_statistic([" ".join(map(str, takewhile(is_word, cells)))]))


def above(rows: list[list[Any]]) -> int:
    """How many rows come before any closing statistics, and so show the table's shape."""
    count = len(rows)
    while count > max(3, len(rows) - _MOST_ROWS) and is_labelled(rows[count - 1]):
        count -= 1
    return count


def _labelled(rows: list[list[Any]]) -> int:
    """How many of the last rows are statistics and notes, to judge by their words."""
    start = len(rows)
    while start > max(1, len(rows) - _MOST_ROWS) and (
        _statistic(rows[start - 1]) or _is_note(rows[start - 1])
    ):
        start -= 1
    start = next(
        (at for at in range(max(1, len(rows) - _MOST_ROWS), start) if _is_summary(rows[at:])), start
    )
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
    sure = names >= {"min", "max"} or any(
        re.fullmatch(_AROUND.format(_SURE), _bare(label))
        and (len(names) > 1 or not any(map(is_value, row[: row.index(label)])))
        for row, label in zip(foot, labels, strict=True)
        if label
    )
    for at, (row, label) in enumerate(zip(foot, labels, strict=True)):
        if (label and sure) or _is_prose(row) or _stands_among_numbers(row, body):
            return len(foot) - at
    return 0


def _is_summary(rows: list[list[Any]]) -> bool:
    """Whether these are statistics, though some have names that are not known."""
    if not _statistic(rows[0]) or not all(any(map(is_word, row)) for row in rows):
        return False
    known = [_bare(label) for label in map(_statistic, rows) if label]
    others = sum(not _statistic(row) and not _is_note(row) for row in rows)
    is_sure = any(re.fullmatch(_AROUND.format(_SURE), label) for label in known)
    return is_sure and len(set(known)) == len(known) >= max(2, others)


def _from_the_means(cells: pd.DataFrame) -> int:
    """How many rows there are from one whose numbers are all the means of those above."""
    if cells.size > _MOST_CELLS:
        return 0
    text = pd.Series(cells.to_numpy(object).ravel()).astype(str).str.replace(",", ".")
    values = pd.to_numeric(text, errors="coerce").to_numpy(np.float64).reshape(cells.shape)
    values = np.where(np.abs(values) < 1e100, values, np.nan)
    for at in range(max(10, len(values) - 10), len(values)):
        used = ~np.isnan(values[at]) & ~np.isnan(values[:at]).all(axis=0)
        own, above = values[at, used], values[:at, used]
        mean, near = np.nanmean(above, axis=0), 0.02 * np.nanstd(above, axis=0)
        rounded = [np.isclose(own, mean.round(digits), 1e-9, 0) for digits in range(13)]
        if (near > 0).sum() >= 3 and (np.any(rounded, axis=0) & (abs(own - mean) <= near)).all():
            # The centre of a grid or of a design is a mean too.
            middle = (np.nanmin(above, axis=0) + np.nanmax(above, axis=0)) / 2
            if not np.allclose(own, middle, 1e-9, 0):
                return len(values) - at
    return 0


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
