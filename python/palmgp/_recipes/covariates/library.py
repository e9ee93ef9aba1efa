"""Every effect that the covariates might have, in groups of coefficients that share a prior."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from scipy import sparse

from ... import _core
from ..._base.types import Floats
from ..._fitted.effects.gaps import Filled
from ..._fitted.effects.terms import Curve, Drift, Levels, Line, Pair, Term
from .regressors import Regressors, diagonal

#: The commonest categories of a column get an effect. Any other counts as one never seen.
MOST_LEVELS = 1000
#: Curves, and slopes that drift, each have about this many columns to share among the numbers.
_COLUMNS, _MOST_WAVES, _MOST_BUMPS = 200, 16, 36
#: This many of a curve's or a drift's smoothest shapes may be taken without the others.
_BROAD = 5
_MOST_PAIRED, _LEAST_ROWS = 8, 20

Kind = Literal["line", "levels", "curve", "pair", "drift", "batch"]


@dataclass(frozen=True)
class Group:
    kind: Kind
    #: The covariates that it concerns, the number of its term, and its coefficients.
    columns: tuple[int, ...]
    term: int
    span: slice


class Library:
    def __init__(self, X: Floats, places: Floats, lines: list[Line]) -> None:
        """With a slope for each number, which has no gaps. Any levels are added last."""
        self.terms: tuple[Term, ...] = ()
        self.groups: list[Group] = []
        self._blocks: list[Any] = []
        self._slopes: list[tuple[int, int, Floats]] = []
        self._X, self._places = X, places
        for line in lines:
            self._add(line, "line", (line.column,), np.eye(1))

    def add_shapes(self, carried: list[int], seed: int, job: _core.Job) -> None:
        """Curves, pairs and drifts. The slopes that are `carried` vary in the kernel instead."""
        X, places = self._X, self._places
        lines = [term for term in self.terms if isinstance(term, Line)]
        varying = [line for line in lines if np.ptp(X[:, line.column]) > 0]
        if len(X) < _LEAST_ROWS or not varying:
            return
        each = _COLUMNS // len(varying)
        for line in varying if each >= 3 else ():
            self._add_curve(line, lines.index(line), min(each, _MOST_WAVES))
        for pair in itertools.combinations(varying if len(varying) <= _MOST_PAIRED else (), 2):
            self._add(Pair(*pair), "pair", (pair[0].column, pair[1].column), np.eye(1))
        sites = np.unique(places[:: len(places) // 2000 + 1], axis=0)
        drifting = [line for line in varying if line.column not in carried]
        if drifting and (count := min(each, _MOST_BUMPS, len(sites))) >= 4:
            self._add_drifts(drifting, sites[_core.maximin(job, sites, count, False, seed)])

    @cached_property
    def transform(self) -> sparse.csr_array:
        """From the coefficients to a weight for each of the terms' columns but the constant."""
        transform = sparse.lil_array(diagonal(self._blocks))
        for row, first, slopes in self._slopes:
            transform[row, first : first + len(slopes)] = -slopes
        return sparse.csr_array(transform)

    @property
    def of_numbers(self) -> tuple[Term, ...]:
        """The terms before the levels."""
        return tuple(term for term in self.terms if not isinstance(term, Levels))

    def columns(self, filled: Filled) -> tuple[Regressors, Regressors]:
        """Those of the terms but the constant, and those of the coefficients."""
        raw = Regressors.of(filled.expected(self.of_numbers, self._places)[:, 1:])
        for term in (term for term in self.terms if isinstance(term, Levels)):
            raw = raw.with_flags(term.places(filled.X), term.width)
        rows, count = raw.dense.shape[1], len(self.of_numbers)
        first = sum(block.shape[1] for block in self._blocks[:count])
        dense = raw.dense @ self.transform[:rows, :first].toarray()
        return raw, Regressors(dense, raw.flags, diagonal(self._blocks[count:]))

    def rows_of(self, term: int) -> slice:
        first = sum(one.width for one in self.terms[:term])
        return slice(first, first + self.terms[term].width)

    def _add(
        self, term: Term, kind: Kind, columns: tuple[int, ...], block: Any, split: bool = False
    ) -> None:
        first, count = sum(one.shape[1] for one in self._blocks), block.shape[1]
        ends = sorted({0, min(_BROAD, count) if split else count, count})
        for start, stop in itertools.pairwise(ends):
            span = slice(first + start, first + stop)
            self.groups.append(Group(kind, columns, len(self.terms), span))
        self.terms += (term,)
        self._blocks.append(block)

    def add_levels(self, column: int) -> None:
        codes, counts = np.unique(Levels.keys(self._X[:, column]), return_counts=True)
        kept = np.sort(np.argsort(-counts, kind="stable")[:MOST_LEVELS])
        # Any other category gets the average of the effects.
        block = sparse.vstack([sparse.identity(len(kept)), [counts[kept] / counts[kept].sum()]])
        self._add(Levels(column, tuple(codes[kept].tolist())), "levels", (column,), block)

    def _add_curve(self, line: Line, row: int, waves: int) -> None:
        u = line.values(self._X)
        if (count := min(waves, len(np.unique(u)))) <= 2:
            return
        curve = _evenest(line, u, count)
        decay = np.maximum(np.arange(1, count + 1) / 2, 1) ** -2.0
        block = np.vstack([np.diag(decay), np.zeros((2, count))])
        # A curve has no slope of its own, so the line's is the one that holds beyond the data.
        shapes, centred = curve.at(self._X, self._places) @ block, u - u.mean()
        first = sum(one.shape[1] for one in self._blocks)
        self._slopes.append((row, first, centred @ shapes / (centred @ centred)))
        self._add(curve, "curve", (line.column,), block, split=True)

    def _add_drifts(self, lines: list[Line], centers: Floats) -> None:
        apart = np.linalg.norm(centers[:, None] - centers, axis=2)
        reach = float(np.median(np.sort(apart, axis=1)[:, 1]))
        bumps = Drift(lines[0], centers, reach).bumps(self._places)
        # The bumps' weights are those of a field that is smoother still, largest shapes first.
        prior = np.linalg.cholesky(np.exp(-apart / (2 * reach)) + 1e-9 * np.eye(len(centers)))
        mean = bumps.mean(axis=0)
        _, sizes, shapes = np.linalg.svd((bumps - mean) @ prior, full_matrices=False)
        block = prior @ shapes.T * (math.sqrt(len(bumps)) / sizes[0])
        rows = {term.column: j for j, term in enumerate(self.terms) if isinstance(term, Line)}
        for line in lines:
            first = sum(one.shape[1] for one in self._blocks)
            self._slopes.append((rows[line.column], first, mean @ block))
            self._add(Drift(line, centers, reach), "drift", (line.column,), block, split=True)


def _evenest(line: Line, u: Floats, count: int) -> Curve:
    """Of a few ways to spread the values, that which leaves them nearest to uniform."""
    levels = np.linspace(0, 1, 21)
    marks = np.quantile(u, levels)
    low, middle, high = (float(marks[j]) for j in (0, 10, 20))
    width = float(marks[15] - marks[5]) or 1.0
    ways = [(middle, 100.0), (middle, 0.5), *itertools.product((low, high), (0.3, 0.03))]
    curves = [Curve(line, pivot, share * width, low, high, count) for pivot, share in ways]
    misfits = [np.mean((curve.spread(marks) - (2 * levels - 1)) ** 2) for curve in curves]
    return curves[int(np.argmin(np.round(misfits, 2)))]
