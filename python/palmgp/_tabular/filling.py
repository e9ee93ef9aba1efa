"""Fills the gaps in the targets of a table."""

from __future__ import annotations

import numpy as np

from .._base.types import Floats, Mask
from .._io.messages import quoted, say
from .._io.tables.table import Table
from . import predicting
from .choices import Answers
from .notes import Fitted
from .training import Training


def fill(
    table: Table, rows: Training, fitted: Fitted, answers: Answers
) -> tuple[list[Floats], Mask]:
    """For each target, a row for each of `answers.parts`; and the rows that got no answer."""
    found = [_filled(*pair, answers) for pair in zip(fitted.each(), rows.each(), strict=True)]
    if (unfilled := np.any([np.isnan(own[0]) for own in found], axis=0)).any():
        first = table.place(rows.cells.index[unfilled.argmax()])
        predicting.say_unpredicted(int(unfilled.sum()), first)
    return found, unfilled


def _filled(fitted: Fitted, rows: Training, answers: Answers) -> Floats:
    """A censored value is a gap of which something is known."""
    found, censored = predicting.observed(rows.y, answers), rows.targets[0].censored != 0
    if not (asked := np.isnan(rows.y) | censored).any():
        say(f"{quoted(rows.notes.target)} has no gaps. If a number marks them, give --nodata.")
    found[:, asked] = predicting.predict(fitted, rows.X[asked], answers)
    if (censored := censored & rows.usable).any():
        found[:, censored] = predicting.beyond_limits(fitted, answers)
    predicting.mind_sign(fitted, predicting.lowest(found, answers))
    return found
