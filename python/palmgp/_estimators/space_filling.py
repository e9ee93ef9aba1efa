"""Well-spread subsets of rows."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._base.checks import as_seed, check_number
from .._base.jobs import thread_count
from .._base.public import public
from .._base.types import Floats
from .._data import arrays
from .._data.units import Units


@public
def space_filling(X: ArrayLike, k: int, *, random_state: int | None = 0) -> Floats:
    """Return `k` rows of `X` that lie as far from one another as can readily be found.

    Distance is measured with each column scaled to its range.

    Parameters
    ----------
    X : array of shape (n_samples, n_features)
    k : int
        At most ``n_samples``.
    random_state : int or None, default=0

    Returns
    -------
    ndarray of shape (k, n_features)

    Notes
    -----
    It seeks the maximin design, which has the greatest ``min ‖xᵢ − xⱼ‖`` over its pairs. Rows are
    first picked one by one, each the furthest from those before, and then swapped for nearby rows.

    References
    ----------
    Johnson, Moore and Ylvisaker (1990), *Minimax and maximin distance designs*.

    Examples
    --------
    >>> import numpy as np, palmgp
    >>> np.sort(palmgp.space_filling(np.arange(11)[:, None], 3).ravel())
    array([ 0.,  5., 10.])
    """
    rows = arrays.points("X", X)
    check_number("k", k, low=1, high=len(rows), whole=True)
    coded = Units.unit_cube(rows, np.zeros(1)).encode(rows)
    job = _core.Job(thread_count(None))
    return rows[_core.maximin(job, coded, int(k), False, as_seed(random_state))]
