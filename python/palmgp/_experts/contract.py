"""The contract between PALM and a local model."""

from __future__ import annotations

import copy
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator

from .._base.public import public
from .._base.types import Floats


@public
@dataclass(frozen=True)
class Context:
    """What an expert is told besides its rows, in the same units as they are.

    Attributes
    ----------
    center : ndarray of shape (n_features,)
        The point around which the expert will be asked to predict.
    noise_var : float
        An estimate of the noise variance of its rows.
    rng : numpy.random.Generator
        Seeded for this expert alone. Draw from nothing else, so that a fit can be repeated.

    Examples
    --------
    The estimator makes one for each expert. Make your own to fit an expert alone, as in a test.

    >>> import numpy as np, palmgp
    >>> context = palmgp.Context(center=np.zeros(1), noise_var=0.01, rng=np.random.default_rng(0))
    >>> X = np.linspace(-1, 1, 20)[:, None]
    >>> mean, variance = palmgp.Linear().fit(X, 2 * X[:, 0], context).predict(np.array([[0.25]]))
    >>> mean.round(2)
    array([0.5])
    """

    center: Floats
    noise_var: float
    rng: np.random.Generator


@public
class Expert(BaseEstimator):
    """The base class of local models. Implement `fit` and `predict`; the rest is optional.

    Each expert is a deep copy of the instance given to the estimator. It works in scaled units:
    y is standardised, and X is mapped linearly so that Euclidean distance is meaningful.
    As in scikit-learn, ``__init__`` should only store its arguments.

    Examples
    --------
    >>> import numpy as np, palmgp
    >>> class Level(palmgp.Expert):
    ...     def fit(self, X, y, context):
    ...         self.mean_, self.variance_ = y.mean(), y.var()
    ...         return self
    ...
    ...     def predict(self, X):
    ...         return np.full(len(X), self.mean_), np.full(len(X), self.variance_)
    >>> x = np.linspace(0, 1, 500)
    >>> palmgp.PALMRegressor(Level(), expert_size=10).fit(x[:, None], x).predict([[0.3]]).round(1)
    array([0.3])
    """

    def fit(self, X: Floats, y: Floats, context: Context) -> Self:
        """Fit to one expert's rows, X of shape (n, d) and y of shape (n,), and return self."""
        raise NotImplementedError(f"{type(self).__name__} must implement fit(X, y, context).")

    def predict(self, X: Floats) -> tuple[Floats, Floats]:
        """The mean, and the variance of a new observation, each of shape (m,).

        Both must be continuous in X, and no row may depend on the others in the batch.
        """
        raise NotImplementedError(f"{type(self).__name__} must implement predict(X).")

    def correlation(self, X: Floats) -> Floats:
        """For each row, from 0 to 1, how far an observation there is explained by this expert's.

        The correlation of two experts is the largest value that either gives at the other's rows.
        Without this method it is the correlation of their means over those rows.
        """
        raise NotImplementedError

    def gradient(self, X: Floats) -> tuple[Floats, Floats]:
        """The gradients of the mean and of the variance, each of shape (m, d)."""
        raise NotImplementedError

    def get_state(self) -> dict[str, Any]:
        """What `fit` learned, as arrays and numbers. A stored model holds this, not the object."""
        raise NotImplementedError

    def set_state(self, state: dict[str, Any]) -> Self:
        """Restore, on an unfitted expert, what `get_state` returned, and return self."""
        raise NotImplementedError

    def __sklearn_clone__(self) -> Self:
        return copy.deepcopy(self)


def supplies(expert: Expert, method: str) -> bool:
    """Whether the expert implements an optional method."""
    return getattr(type(expert), method) is not getattr(Expert, method)
