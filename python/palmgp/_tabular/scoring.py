"""Compares a model's predictions with the values in a table."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import metrics
from .._data import codes
from .._io.messages import counted, quoted, say
from .._io.tables.choices import Reading
from .._io.tables.spelling import folded
from .._io.tables.table import Table
from . import predicting
from .notes import Fitted


def score(
    fitted: Fitted, table: Table, reading: Reading, target: str | None, inputs: Sequence[str]
) -> dict[str, Any]:
    named = [own for own in fitted.each() if folded(own.notes.target) == folded(target or "")]
    fitted = named[0] if named else fitted.first("The score")
    if (target := target or fitted.notes.target) is None:
        raise ValueError("The model does not record its target. Name the column with --target.")
    column = table.find(target, "Name the observed values with --target.")
    stream = predicting.Stream(fitted, table, reading, inputs, column)
    with stream.blocks() as blocks:
        y, mean, std = np.hstack([[block.numbers[column], *block.added] for block in blocks])
    for code in codes.find(y).sure if stream.queries.values.reading.guesses_codes else ():
        say(f"Took {code:.10g} in {quoted(target)} for a gap. To keep it, give --nodata none.")
        y[y == code] = np.nan
    if unobserved := int(np.isnan(y).sum()):
        say(f"Not scoring {counted(unobserved, 'row')} with no {quoted(target)}.")
    if not (kept := ~np.isnan(y + mean)).any():
        raise ValueError(f"No row of {table.source} has both {quoted(target)} and the inputs.")
    y, mean, std = y[kept], mean[kept], std[kept]
    report: dict[str, Any] = {"rows": len(y)}
    report |= {measure.__name__: measure(y, mean) for measure in (metrics.rmse, metrics.mae)}
    for measure in (metrics.crps, metrics.interval_score, metrics.coverage, metrics.score):
        report[measure.__name__] = measure(y, mean, std) if std.all() else None
    return report
