"""Sets aside the columns that no fit could use, each with its reason."""

from __future__ import annotations

import re

import numpy as np

from .._base.types import Mask
from .._io.messages import quoted
from .._io.tables import spelling
from .columns import Column, Columns

_IDENTIFIER = re.compile(
    r"(.*[ _.])?id|fid|objectid|index|row|record|rownames?|#|identifi.*|unnamed: \d+"
    r"|__index_level_\d+__"
)
_RESULT = r"_(mean|std|q0\.\d+|exceeds_.+|(map_)?(gap_)?residual(_std)?)"
#: A category is worth trying if its labels have this many rows each, on average.
_ROWS_EACH = 4
#: With fewer rows than this, almost any column seems to help.
_LEAST_KNOWN = 15
_SAMPLE_ROWS, _MOST_LABELS = 5000, 2000


def by_name(columns: Columns, column: int, target: str) -> str | None:
    name, kind = spelling.folded(columns.table.names[column]), columns.kind(column)
    if kind == "empty":
        return "it is empty"
    if not name:
        return "it has no name"
    if re.fullmatch(re.escape(spelling.folded(target)) + _RESULT, name):
        return "it holds earlier predictions"
    return None


def is_identifier(columns: Columns, column: int) -> bool:
    """Leading zeros mark a code. Two digits are exempt, since months and hours are padded too."""
    if _IDENTIFIER.fullmatch(spelling.folded(columns.table.names[column])):
        return True
    if columns.kind(column) != "number":
        return False
    cells = columns.cells[column]
    text = spelling.plain(cells.iloc[:: len(cells) // _SAMPLE_ROWS + 1])
    if not spelling.matches(text, "[0-9]*").all():
        return False
    # Unnamed, before two coordinates and a value, whole numbers that only rise are nothing else.
    is_first = columns.table.headless and column == 0 and len(columns.table.names) > 3
    if is_first and spelling.filled(text).all() and (np.diff(text.astype(float)) > 0).all():
        return True
    return bool(spelling.matches(text, "0[0-9]{2,}").any())


def as_text(columns: Columns, column: int) -> str | None:
    """Why a column of text is no category, if a sample shows that."""
    cells = columns.cells[[column]]
    labels = columns.values.labels(cells.iloc[:: len(cells) // _SAMPLE_ROWS + 1], column)
    is_many = labels.nunique() > _MOST_LABELS
    return f"it holds text, such as {quoted(labels.max())}" if is_many else None


def counts_rows(column: Column) -> bool:
    values = column.values
    return column.kind == "number" and bool(values[0] in (0, 1) and (np.diff(values) == 1).all())


def as_input(column: Column, fitted: Mask) -> str | None:
    """Why the column cannot say what is near. The rows that have a target are `fitted`."""
    if column.known[fitted].mean() < 0.5:
        return "it is empty in most rows"
    if np.ptp(column.values[column.known & fitted]) == 0:
        return "it is constant"
    if (~fitted).sum() > 1 and not column.known[~fitted].any():
        return "it is empty wherever the target is"
    return None


def as_covariate(column: Column, fitted: Mask, asked: Mask) -> str | None:
    """Why the column is not worth trying as one, to predict the `asked` rows."""
    seen = column.values[column.known & fitted]
    count, known = len(np.unique(seen)), column.known
    if column.kind == "category":
        if count < 2 or count * _ROWS_EACH > len(seen):
            return f"it holds text, such as {quoted(column.labels[0])}"
        known = np.isin(column.values, seen)
    if count == 1:
        return "it is constant"
    if len(seen) < _LEAST_KNOWN:
        return "too few rows have both it and the target"
    if not asked.any():
        return "it is empty in most rows" if known[fitted].mean() < 0.5 else None
    if not known[asked].any():
        return "it is empty wherever the target is"
    return "it is empty in most rows to predict" if known[asked].mean() < 0.5 else None


def distinct(columns: list[Column], rows: Mask) -> int:
    """How many different combinations of values these rows have."""
    keys = np.zeros(int(rows.sum()), np.int64)
    for column in columns:
        own = np.unique(column.values[rows], return_inverse=True)[1]
        keys = np.unique(keys * (own.max(initial=0) + 1) + own, return_inverse=True)[1]
    return int(keys.max(initial=-1)) + 1
