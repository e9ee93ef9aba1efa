"""The columns of a regression. Categories' flags are sparse, since there may be thousands."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ..._base.types import Floats


@dataclass(frozen=True, eq=False)
class Regressors:
    """The `dense` columns, and then those of ``flags @ mix``."""

    dense: Floats
    flags: sparse.csr_array
    mix: sparse.csr_array
    #: Where to cut the rows into runs that each have few flags.
    strips: Sequence[int] = ()

    @classmethod
    def of(cls, dense: Floats) -> Regressors:
        return cls(dense, sparse.csr_array((len(dense), 0)), sparse.csr_array((0, 0)))

    def with_flags(self, places: np.ndarray, width: int) -> Regressors:
        """With `width` more columns, of which each row has a one in its place."""
        rows = np.arange(len(places))
        own = sparse.csr_array((np.ones(len(rows)), (rows, places)), (len(rows), width))
        flags = sparse.csr_array(sparse.hstack([self.flags, own]))
        return replace(self, flags=flags, mix=diagonal([self.mix, sparse.identity(width)]))

    def __len__(self) -> int:
        return len(self.dense)

    def __getitem__(self, rows: np.ndarray | slice) -> Regressors:
        return Regressors(self.dense[rows], self.flags[rows], self.mix)

    def __matmul__(self, weights: Floats) -> Floats:
        first = self.dense.shape[1]
        found: Floats = self.dense @ weights[:first]
        if self.flags.shape[1]:
            found += self.flags @ (self.mix @ weights[first:])
        return found

    @property
    def width(self) -> int:
        return int(self.dense.shape[1] + self.mix.shape[1])

    def against(self, values: Floats) -> Floats:
        """The product of each column with the `values`."""
        return np.concatenate([self.dense.T @ values, self.mix.T @ (self.flags.T @ values)])

    def mean(self) -> Floats:
        return self.against(np.full(len(self), 1 / len(self)))

    def columns(self, which: Sequence[int]) -> Floats:
        return self @ np.equal.outer(np.arange(self.width), which).astype(float)

    def gram(self) -> Floats:
        gram, first = np.empty((self.width,) * 2), self.dense.shape[1]
        gram[:, :first] = self.against(self.dense)
        gram[:first, first:] = gram[first:, :first].T
        if self.flags.shape[1]:
            gram[first:, first:] = self.mix.T @ (self._among_flags() @ self.mix)
        return gram

    def _among_flags(self) -> Floats:
        flags, width = self.flags, self.flags.shape[1]
        sums = np.zeros(width * width)
        for first, end in itertools.pairwise([0, *self.strips, len(self)]):
            starts = flags.indptr[first : end + 1]
            used, places = np.unique(flags.indices[starts[0] : starts[-1]], return_inverse=True)
            strip = np.zeros((end - first, len(used)))
            rows = np.repeat(np.arange(end - first), np.diff(starts))
            strip[rows, places] = flags.data[starts[0] : starts[-1]]
            pairs = np.add.outer(used.astype(np.intp) * width, used)
            np.add.at(sums, pairs.ravel(), (strip.T @ strip).ravel())
        return sums.reshape(width, width)


def diagonal(blocks: Sequence[Any]) -> sparse.csr_array:
    """The matrix with these blocks along its diagonal. It may have none."""
    blocks = [sparse.csr_array(block) for block in blocks if 0 not in block.shape]
    return sparse.csr_array(sparse.block_diag(blocks) if blocks else (0, 0))
