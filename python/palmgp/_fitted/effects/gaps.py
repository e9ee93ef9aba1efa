"""Covariates whose gaps were interpolated, and what their doubt does to the terms."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ... import _core
from ..._base.types import Floats
from ..model import Model
from ..warp import Warp
from .terms import Term, design, reading

#: The nodes of Gauss–Hermite quadrature on three points.
_NODES = math.sqrt(3) * np.array([-1.0, 0.0, 1.0])


@dataclass(frozen=True, eq=False)
class Source:
    """A covariate's own model, on a scale where it is nearer normal, and cut off at its range."""

    model: Model
    warp: Warp

    def nodes(self, near: Floats, job: _core.Job) -> Floats:
        """A low, the middle and a high value at each place."""
        mean, std = self.model.predict(near, True, job)
        # A mean far beyond the range would put every node at its end, as if that were certain.
        inside = np.clip(mean, *self.warp.forward(np.array([self.warp.low, self.warp.high])))
        return self.warp.backward(inside[:, None] + np.hypot(std, mean - inside)[:, None] * _NODES)


class Lender(Protocol):
    """Another output, which is a covariate that is unknown everywhere."""

    def surface(self, X: Floats, job: _core.Job) -> tuple[Floats, Floats]: ...


@dataclass(frozen=True)
class Change:
    """Two uncorrelated errors of some `columns` of the design, in the `rows` that lack a covariate.

    They are the odd and the even part, by quadrature.
    """

    covariate: int
    rows: np.ndarray
    columns: np.ndarray
    odd: Floats
    even: Floats


@dataclass(frozen=True)
class Filled:
    X: Floats
    #: For each column that had gaps, a low and a high value for every row. NaN where it is known.
    ends: dict[int, Floats]

    @classmethod
    def of(
        cls,
        X: Floats,
        near: Floats,
        sources: Mapping[int, Source],
        lenders: Sequence[Lender],
        job: _core.Job,
    ) -> Filled:
        """Each of the `sources` predicts its column from the `near` ones. Each lender adds one."""
        filled, ends = X, {}
        for column, source in sorted(sources.items()):
            if (gaps := np.isnan(X[:, column])).any():
                filled = X.copy() if filled is X else filled
                nodes, ends[column] = source.nodes(near[gaps], job), np.full((len(X), 2), np.nan)
                filled[gaps, column], ends[column][gaps] = nodes[:, 1], nodes[:, ::2]
        for mean, std in (lender.surface(X, job) for lender in lenders):
            ends[filled.shape[1]] = mean[:, None] + std[:, None] * _NODES[::2]
            filled = np.column_stack([filled, mean])
        return cls(filled, ends)

    def __getitem__(self, rows: slice | np.ndarray) -> Filled:
        return replace(self, X=self.X[rows], ends={j: own[rows] for j, own in self.ends.items()})

    def expected(self, terms: tuple[Term, ...], places: Floats) -> Floats:
        """The mean of the terms' columns."""
        columns = design(terms, self.X, places)
        for change in self.changes(terms, places):
            columns[np.ix_(change.rows, change.columns)] += change.even / math.sqrt(2)
        return columns

    def changes(self, terms: tuple[Term, ...], places: Floats) -> Iterator[Change]:
        """For each column that has gaps among these rows, and that a term reads."""
        for column, ends in self.ends.items():
            rows, (own, columns) = np.flatnonzero(~np.isnan(ends[:, 0])), reading(terms, column)
            if not (len(rows) and own):
                continue
            moved = np.tile(self.X[rows], (3, 1, 1))
            moved[::2, :, column] = ends[rows].T
            found = design(own, np.vstack(list(moved)), np.tile(places[rows], (3, 1)))
            below, at, above = np.split(found[:, 1:], 3)
            odd, even = (above - below) / math.sqrt(12), (above + below - 2 * at) / math.sqrt(18)
            yield Change(column, rows, columns, odd, even)
