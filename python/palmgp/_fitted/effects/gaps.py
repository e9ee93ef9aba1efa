"""Covariates whose gaps were interpolated, and what their doubt does to the terms."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ... import _core
from ..._base.types import Floats
from ..model import Model
from .terms import Term, design


@dataclass(frozen=True)
class Filled:
    X: Floats
    #: For each column that had gaps, the standard deviation of every row's value.
    doubts: dict[int, Floats]

    @classmethod
    def of(cls, X: Floats, near: Floats, sources: Mapping[int, Model], job: _core.Job) -> Filled:
        """Each of the `sources` predicts its column from the `near` ones."""
        filled, doubts = X, {}
        for column, source in sorted(sources.items()):
            if (gaps := np.isnan(X[:, column])).any():
                filled = X.copy() if filled is X else filled
                doubts[column] = np.zeros(len(X))
                filled[gaps, column], doubts[column][gaps] = source.predict(near[gaps], True, job)
        return cls(filled, doubts)

    def __getitem__(self, rows: slice | np.ndarray) -> Filled:
        return replace(self, X=self.X[rows], doubts={j: s[rows] for j, s in self.doubts.items()})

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

        They are the odd and the even part, by Gauss–Hermite quadrature on three points.
        """
        for column, doubt in self.doubts.items():
            rows = np.flatnonzero(doubt)
            step = np.zeros((len(rows), self.X.shape[1]))
            step[:, column] = math.sqrt(3) * doubt[rows]
            below, at, above = (
                design(terms, self.X[rows] + sign * step, places[rows]) for sign in (-1, 0, 1)
            )
            yield rows, (above - below) / math.sqrt(12), (above + below - 2 * at) / math.sqrt(18)
