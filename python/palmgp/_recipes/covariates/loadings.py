"""From the coefficients' posterior to the matrix that predicts, and to a report."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..._base.types import Floats
from ..._data.units import Units
from ..._fitted.effects import Effect, Effects
from ..._fitted.effects.terms import Curve, Levels, Line, design, reading
from .evidence import Regression
from .library import Library
from .regressors import Regressors

#: Experts take features until the other loadings add this share of a row's squared error.
_NEGLIGIBLE, _MOST_SHARED, _MOST_SHARED_BY_ONE = 0.02, 16, 64
#: An expert that has every row learns the coefficients again, so it is given a prior without this
#: share of the rows' information. Without all of it, noise-free rows would be ill-conditioned.
_RELEARNED = 0.95
#: A column of up to this many categories may have effects that vary from place to place.
_MOST_LOCAL_LEVELS, _MOST_LOCAL = 8, 48
#: The spread of a covariate that is carried for a kernel's sake, in that of y.
_CARRIED = 0.01
#: The main directions are sought among this many.
_SOUGHT = 256


class Loadings:
    """Matrices with a row for each of the terms' columns, in the units of y."""

    def __init__(self, library: Library, found: Regression, raw: Regressors, scale: float) -> None:
        self._library, self._found, self._raw, self._scale = library, found, raw, scale
        transform = library.transform * scale
        self._mean = transform @ found.mean[: transform.shape[1]]
        self._factor = transform @ found.factor[: transform.shape[1]]
        self._shared = self._factor[:, :0]
        #: The directions among the factor's columns that the experts have been handed.
        self._turn = np.zeros((self._factor.shape[1], 0))
        self._varying: set[int] = set()
        self._carried: tuple[int, ...] = ()
        self._live = [group for group, v in zip(found.groups, found.variances, strict=True) if v]

    def share(self, squared_error: float, is_whole: bool) -> None:
        """Hands the experts the directions that matter most among the rows.

        Near the rows, the surface makes up for an error in a covariate that is smooth on the map.
        Only an expert knows by how much.
        """
        some = self._raw[:: len(self._raw) // 4000 + 1]
        sizes, turn, beyond = _main_directions(some, self._factor)
        left = beyond + np.cumsum(sizes[::-1])[::-1]
        most = _MOST_SHARED_BY_ONE if is_whole else _MOST_SHARED
        count = min(int(np.sum(left > _NEGLIGIBLE * squared_error / (1 + 9 * is_whole))), most)
        self._turn = turn[:, :count]
        self._shared = self._factor @ self._turn
        if is_whole and count:
            kept = self._found.factor @ self._turn
            known, axes = np.linalg.eigh(kept.T @ self._found.gram @ kept / self._found.noise)
            self._shared = self._shared @ axes / np.sqrt(1 - _RELEARNED * np.clip(known, 0, 1))

    def local_columns(self) -> list[int]:
        """Those whose coefficients each expert might adapt."""
        columns: list[int] = []
        for number, term in enumerate(self._library.terms):
            first = self._library.rows_of(number).start
            if isinstance(term, Line):
                columns.append(first)
            elif isinstance(term, Levels) and len(term.codes) <= _MOST_LOCAL_LEVELS:
                columns += range(first, first + len(term.codes))
        return columns[:_MOST_LOCAL]

    def vary(self, columns: list[int], stds: Floats) -> None:
        local = np.zeros((len(self._mean), len(columns)))
        local[columns, range(len(columns))] = stds * self._scale
        self._shared = np.hstack([self._shared, local[:, stds > 0]])
        self._varying = set(np.array(columns)[stds > 0].tolist())

    def carry(self, columns: list[int]) -> None:
        """Adds these covariates as the last features, which matter only if a kernel reads them."""
        lines = {term.column: term for term in self._library.terms if isinstance(term, Line)}
        own = np.zeros((len(self._mean), len(columns)))
        own[[self._row(lines[column]) for column in columns], range(len(columns))] = _CARRIED
        self._shared, self._carried = np.hstack([self._shared, own * self._scale]), tuple(columns)

    def effects(self, places: Units, X: Floats, coded: Floats) -> Effects:
        library, live = self._library, sorted({g.term for g in self._live if g.kind != "batch"})
        terms, middle = tuple(library.terms[number] for number in live), self._raw.mean()
        report = tuple(self._report(X[:: len(X) // 2000 + 1], coded[:: len(X) // 2000 + 1]))
        first, last = np.column_stack([self._mean, self._shared]), [*self._never_seen(live)]
        width = first.shape[1] + self._factor.shape[1] + len(last)
        # A term at a time, so that no second copy of thousands of categories' loadings is made.
        matrix, end = np.zeros((1 + sum(term.width for term in terms), width)), 1
        for number, term in enumerate(library.terms):
            rows = library.rows_of(number)
            rest = self._factor[rows] - self._factor[rows] @ self._turn @ self._turn.T
            if isinstance(term, Levels):
                # A category's own rows have pulled its effect towards them, and flatter the noise.
                rest *= math.sqrt(2)
            own = np.column_stack([first[rows], rest, *(column[rows] for column in last)])
            matrix[0] -= middle[rows] @ own
            if number in live:
                matrix[end : (end := end + term.width)] = own
        return Effects(places, terms, matrix, self._shared.shape[1], report, slopes=self._carried)

    def _never_seen(self, live: list[int]) -> Iterator[Floats]:
        """Loadings for a new category, and for a curve's slope beyond each end of the data."""
        dense = self._raw.dense
        for number in live:
            term, rows = self._library.terms[number], self._library.rows_of(number)
            if isinstance(term, Levels):
                mean, count = self._mean[rows][:-1], len(term.codes)
                doubt = np.mean(np.sum((self._factor[rows][:-1] - self._factor[rows][-1]) ** 2, 1))
                spread = np.var(mean, ddof=1) + doubt if count > 1 else 0.1 * self._scale**2
                stds = {rows.stop - 1: math.sqrt(spread * (1 + 2 / count))}
            elif isinstance(term, Curve):
                shape, u = dense[:, rows] @ self._mean[rows], dense[:, self._row(term.line)]
                slope = 4 * float(np.std(shape - np.polyval(np.polyfit(u, shape, 1), u)))
                stds = {rows.stop - 2: slope, rows.stop - 1: slope}
            else:
                continue
            for row, std in stds.items():
                yield std * (np.arange(len(self._mean)) == row)

    def _row(self, line: Line) -> int:
        return int(self._library.rows_of(self._library.terms.index(line)).start)

    def _report(self, X: Floats, coded: Floats) -> Iterator[Effect]:
        terms, scale = self._library.terms, self._scale
        for number, term in enumerate(terms):
            if not isinstance(term, Line | Levels):
                continue
            rows, evidence = self._library.rows_of(number), self._found.evidence(term.column)
            kinds = {group.kind for group in self._live if term.column in group.columns}
            varies = "drift" in kinds or not self._varying.isdisjoint(range(rows.start, rows.stop))
            if isinstance(term, Line):
                share = 0.05 if term.floor is None else 1e-3
                step = share * term.scale * (np.arange(X.shape[1]) == term.column)
                own, columns = reading(terms, term.column)
                change = design(own, X + step, coded) - design(own, X - step, coded)
                weights, unit = change.mean(axis=0)[None, 1:] / (2 * share), term.scale
                values, loadings = (
                    weights @ one[columns - 1] for one in (self._mean, self._factor)
                )
            else:
                values, loadings = (
                    one[rows][:-1] - one[rows][-1] for one in (self._mean, self._factor)
                )
                unit = 1.0
            values, errors = (
                values / unit,
                np.linalg.norm(loadings / scale, axis=1) * (scale / unit),
            )
            codes = term.codes if isinstance(term, Levels) else (None,)
            for code, value, error in zip(codes, values.tolist(), errors.tolist(), strict=True):
                yield Effect(term.column, code, value, error, evidence, "curve" in kinds, varies)


def _main_directions(rows: Regressors, factor: Floats) -> tuple[Floats, Floats, float]:
    """The variances of the principal components of ``rows @ factor``, their axes, and what is left.

    Among many columns they are found by subspace iteration.
    """
    errors = rows @ factor
    errors -= errors.mean(axis=0)
    errors /= math.sqrt(len(errors))
    if (width := factor.shape[1]) <= _SOUGHT:
        sizes, turn = np.linalg.eigh(errors.T @ errors)
        return sizes[::-1], turn[:, ::-1], 0.0
    basis = np.random.default_rng(0).normal(size=(width, _SOUGHT))
    for _ in range(2):
        basis = np.linalg.qr(errors.T @ (errors @ basis))[0]
    within = errors @ basis
    sizes, turn = np.linalg.eigh(within.T @ within)
    return sizes[::-1], basis @ turn[:, ::-1], float(np.vdot(errors, errors) - sizes.sum())
