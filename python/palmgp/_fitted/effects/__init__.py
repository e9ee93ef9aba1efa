"""What the covariates, or a global polynomial, add to the surface, and how well that is known."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ... import _core
from ..._base.parts import in_parts
from ..._base.types import Floats
from ..._data.units import Units
from .gaps import Filled
from .terms import Drift, Levels, Line, Polynomial, Term

#: The terms are worked out for about this many numbers at a time, and no more rows than this.
_BLOCK, _MOST_ROWS = 1 << 20, 1 << 13


@dataclass(frozen=True)
class Effect:
    """The mean slope of a number or, with a `code`, a category's departure from the average."""

    column: int
    code: int | None
    value: float
    error: float
    #: Twice the logarithm of how much likelier the column makes the rows.
    evidence: float
    is_curved: bool = False
    varies: bool = False


@dataclass(frozen=True)
class Feature:
    """A covariate that the rows carry as a feature: which, and its change for one unit."""

    number: int
    rate: float


@dataclass(frozen=True)
class Parts:
    """The effect at some rows. It errs by each column of its loadings times a standard normal."""

    mean: Floats
    #: The loadings that the experts narrow down further, from their own rows.
    features: Floats | None
    #: The variance from the other loadings, and those themselves if they were asked for.
    variance: Floats
    loadings: Floats | None
    #: The variance that interpolated covariates bring.
    carried: Floats
    #: If loadings were asked for, the square root of each one's part, with the sign of its slope.
    unknown: dict[int, Floats]


@dataclass(frozen=True, eq=False)
class Effects:
    #: How the columns that define "near" are coded for the terms.
    places: Units
    terms: tuple[Term, ...]
    #: A row for each column of the terms. It gives the mean, `shared` features, and the rest.
    matrix: Floats
    shared: int
    report: tuple[Effect, ...]
    #: The share of an interpolated covariate's error that the surface does not pick up, as long as
    #: it is no more than the `usual` variance among the rows.
    unresolved: float = 1.0
    usual: float = 0.0
    #: If some rows had gaps, the noise variance of those that had none.
    noise: float = 0.0
    #: The covariates that the last features are multiples of, for a kernel's `Slope`.
    slopes: tuple[int, ...] = ()
    #: How many rows there were when the effects were estimated, or 0 if that is not known.
    rows: int = 0

    @property
    def lines(self) -> dict[int, Line]:
        """For each covariate that is a number."""
        return {term.column: term for term in self.terms if isinstance(term, Line)}

    @property
    def levels(self) -> list[tuple[Levels, Floats]]:
        """For each covariate of categories, how far each one's effect is from that of a new one."""
        pairs = ((term, self._rows(term)[:, 0]) for term in self.terms if isinstance(term, Levels))
        return [(term, means[:-1] - means[-1]) for term, means in pairs]

    @property
    def features(self) -> dict[int, Feature]:
        """For each of the `slopes`."""
        numbered = enumerate((self.lines[j] for j in self.slopes), self.shared - len(self.slopes))
        return {
            line.column: Feature(number, float(self._rows(line)[0, 1 + number]) / line.scale)
            for number, line in numbered
        }

    def _rows(self, term: Term) -> Floats:
        first = 1 + sum(one.width for one in self.terms[: self.terms.index(term)])
        return self.matrix[first : first + term.width]

    @property
    def drifts(self) -> bool:
        """Whether they change from place to place."""
        return any(isinstance(term, Drift | Polynomial) for term in self.terms)

    @property
    def polynomial(self) -> Polynomial | None:
        return next((term for term in self.terms if isinstance(term, Polynomial)), None)

    def at(self, rows: Filled, near: Floats, job: _core.Job, loadings: bool = False) -> Parts:
        size, split = min(_BLOCK // max(self.matrix.shape) + 1, _MOST_ROWS), 1 + self.shared
        found = np.empty((len(near), self.matrix.shape[1] if loadings else split))
        variance, carried = np.zeros((2, len(near)))
        unknown = {column: np.zeros(len(near)) for column in rows.ends if loadings}
        quiet = _core.Job(job.threads)

        def work(some: slice) -> None:
            own, places = rows[some], self.places.encode(near[some])
            columns = own.expected(self.terms, places)
            block = _core.loaded(quiet, columns, self.matrix, split)
            found[some] = _core.product(quiet, columns, self.matrix) if loadings else block[:, :-1]
            variance[some] = block[:, -1]
            for change in own.changes(self.terms, places):
                matrix, gaps = self.matrix[change.columns], some.start + change.rows
                odd, even = (_core.loaded(quiet, e, matrix, 1) for e in (change.odd, change.even))
                part = odd[:, 0] ** 2 + odd[:, 1] + even[:, 0] ** 2 + even[:, 1]
                carried[gaps] += part
                if loadings:
                    unknown[change.covariate][gaps] = np.copysign(np.sqrt(part), odd[:, 0])

        in_parts(job, len(near), work, size)
        beyond = np.maximum(carried - self.usual, 0)
        counted = self.unresolved * carried + (1 - self.unresolved) * beyond
        kept = np.sqrt(counted / (carried + 1e-300))
        return Parts(
            found[:, 0].copy(),
            found[:, 1:split].copy() if self.shared else None,
            variance,
            found[:, split:] if loadings else None,
            counted,
            {column: kept * own for column, own in unknown.items()},
        )
