"""Fits the columns of y: each by itself, or with what the others say where it was not measured.

A column that borrows takes the others' own surfaces for covariates, with their errors. This is
cokriging in the recursive form of Kennedy and O'Hagan (2000) and Le Gratiet and Garnier (2012).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from .._base.jobs import Progress
from .._base.types import Floats, Mask
from .._data.observations import Observations
from .._data.units import sample_of
from .._fitted.output import Column, Output
from .._validation.leaving_out import LeftOut, beside_limits
from .._validation.scores import crps
from .._validation.selection import Saving
from . import curves, notices, outputs, updating, warping
from .curves import Fitted
from .options import Options

#: A lender has at least this share of the borrower's number of rows.
_LEAST_SHARE = 0.5
_MOST_LENDERS = 4
#: The share of the CRPS that borrowing must save.
_MARGIN = 0.02


def separately(
    columns: Sequence[Observations], earlier: Sequence[Output], options: Options, progress: Progress
) -> list[Fitted]:
    """With `earlier` outputs, the rows are added to those."""
    found: list[Fitted] = []
    for j, rows in enumerate(columns):
        part = progress.part(j / len(columns), (j + 1) / len(columns))
        if earlier:
            output, said = outputs.update(earlier[j], rows, options, part)
        else:
            output, said = outputs.fit(rows, options, part)
        before = earlier[j].model if earlier else None
        found.append((output, [*said, *notices.about_outliers(output, before)]))
    return found


def jointly(
    columns: Sequence[Observations],
    earlier: Sequence[Output],
    options: Options,
    progress: Progress,
    reduces: bool = True,
) -> list[Fitted]:
    """Each y is NaN where it was not measured. With `earlier` outputs, all are fitted afresh.

    If it `reduces`, many columns with no gaps may follow from the models of a few.
    """
    masks = [~np.isnan(rows.y) for rows in columns]
    # Checked whole, so that messages have the user's row numbers.
    values, beyond = zip(*(warping.within_bounds(rows.y, options) for rows in columns), strict=True)
    columns = [replace(rows, y=y)[k] for rows, y, k in zip(columns, values, masks, strict=True)]
    for j, (output, old) in enumerate(_earlier_rows(earlier, progress.part(0, 0))):
        updating.check_alike(output.model, columns[j])
        known = np.ones(len(old), bool) if output.column is None else output.column.known
        columns[j], masks[j] = updating.joined(old, columns[j]), np.append(known, masks[j])
    for j, rows in enumerate(columns):
        if len(rows) < 2:
            raise ValueError(
                f"Column {j} of y has {len(rows)} values beside NaN, and needs at least 2. Drop it."
            )
        if (empty := np.isnan(rows.X).all(axis=0)).any():
            raise ValueError(
                f"Column {empty.argmax()} of X has no value in any row where column {j} of y has "
                "one. Drop it."
            )
    is_whole = len(columns) > 1 and all(mask.all() for mask in masks)
    if is_whole and reduces and curves.may_reduce(columns, options):
        Y = np.column_stack([rows.y for rows in columns])
        if few := curves.reduced(columns[0], Y, options, progress):
            return [
                (replace(one, column=Column(j, masks[0])), said)
                for j, (one, said) in enumerate(few)
            ]
    marks = iter(np.linspace(0, 1, 2 * len(columns) + 1)[:-1])

    def fit(j: int, lenders: tuple[Output, ...]) -> Fitted:
        start = next(marks)
        part = progress.part(start, start + 0.5 / len(columns))
        output, said = outputs.fit(columns[j], replace(options, lenders=lenders), part)
        output, said = replace(output, column=Column(j, masks[j])), beyond[j] + said
        return output, [
            *said,
            *notices.about_outliers(output, earlier[j].model if j < len(earlier) else None),
        ]

    alone, found = cache(lambda j: fit(j, ())), []
    for j, rows in enumerate(columns):
        others = [alone(k)[0] for k, known in enumerate(masks) if _may_lend(known, masks[j])]
        lenders = _closest(others, rows, progress.part(1, 1))
        borrower, last = fit(j, lenders) if lenders else None, progress.part(1, 1)
        found.append(borrower if borrower and _wins(borrower[0], alone(j)[0], last) else alone(j))
    return curves.tied(found, progress.part(1, 1)) if is_whole else found


def _earlier_rows(
    earlier: Sequence[Output], progress: Progress
) -> list[tuple[Output, Observations]]:
    """For each column of y, its rows so far, and an output that was fitted to such rows."""
    if earlier and (own := earlier[0].curves) and own.basis:
        rows = outputs.user_rows(earlier[0], progress.job)
        return [(earlier[0], replace(rows, y=y)) for y in own.basis.Y.T]
    return [(output, outputs.user_rows(output, progress.job)) for output in earlier]


def _may_lend(lender: Mask, borrower: Mask) -> bool:
    return bool(np.any(lender & ~borrower) and lender.sum() >= _LEAST_SHARE * borrower.sum())


def _closest(others: list[Output], rows: Observations, progress: Progress) -> tuple[Output, ...]:
    """Those whose surfaces put the rows most nearly in the order of their y, or in its reverse."""
    for other in others:
        outputs.ready_for(other, rows.X, progress)
    if len(others) <= _MOST_LENDERS:
        return tuple(others)
    surfaces = [other.surface(sample_of(rows.X), progress.job)[0] for other in others]
    ranks = np.argsort(np.argsort([sample_of(rows.y), *surfaces], kind="stable"), kind="stable")
    order = np.argsort(-np.abs(np.asarray(np.corrcoef(ranks))[0, 1:]), kind="stable")
    return tuple(others[k] for k in np.sort(order[:_MOST_LENDERS]))


def _wins(borrower: Output, alone: Output, progress: Progress) -> bool:
    """On rows that are left out singly, and that neither has set aside."""
    both = [LeftOut(output, progress) for output in (alone, borrower)]
    rows = np.intersect1d(both[0].fitted, both[1].fitted)

    def losses(left_out: LeftOut) -> Floats:
        (mean, std), own = (part[rows] for part in left_out.each_row()), left_out.rows[rows]
        unit = np.ptp(own.y) + 1e-300
        return crps(beside_limits(own.y - mean, own) / unit, (std / unit) ** 2 + 1e-100) + 1e-100

    return Saving.of((1, losses(both[0]), losses(both[1]))).wins(_MARGIN, is_likelier=True)
