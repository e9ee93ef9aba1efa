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
from .terms import Term, design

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
        for rows, _, bend in self.changes(terms, places):
            columns[rows] += bend / math.sqrt(2)
        return columns

    def changes(
        self, terms: tuple[Term, ...], places: Floats
    ) -> Iterator[tuple[np.ndarray, Floats, Floats]]:
        """For each column with gaps, those rows and two uncorrelated errors of the terms there.

        They are the odd and the even part, by quadrature.
        """
        for column, ends in self.ends.items():
            rows = np.flatnonzero(~np.isnan(ends[:, 0]))
            middle, is_own = self.X[rows], np.arange(self.X.shape[1]) == column
            below, at, above = (
                design(terms, np.where(is_own, values, middle), places[rows])
                for values in (ends[rows, :1], middle, ends[rows, 1:])
            )
            yield rows, (above - below) / math.sqrt(12), (above + below - 2 * at) / math.sqrt(18)
