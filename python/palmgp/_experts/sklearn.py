"""A scikit-learn regressor as an expert."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from sklearn.base import clone

from .._base.public import public
from .._base.types import Floats
from .contract import Context, Expert


@public
class SklearnExpert(Expert):
    """Any scikit-learn regressor with ``predict(X, return_std=True)``, as an expert.

    Parameters
    ----------
    estimator : regressor
        It is cloned for each expert. Any ``random_state`` of its own that is None is seeded.

    Examples
    --------
    >>> import numpy as np, palmgp
    >>> from sklearn.linear_model import BayesianRidge
    >>> x = np.linspace(-1, 1, 200)
    >>> model = palmgp.PALMRegressor(palmgp.SklearnExpert(BayesianRidge()), expert_size=20)
    >>> model.fit(x[:, None], abs(x)).predict([[-0.5], [0.8]]).round(2)
    array([0.5, 0.8])
    """

    def __init__(self, estimator: Any) -> None:
        self.estimator = estimator

    def fit(self, X: Floats, y: Floats, context: Context) -> Self:
        estimator = clone(self.estimator)
        unseeded = [
            k for k, v in estimator.get_params().items() if k.endswith("random_state") and v is None
        ]
        estimator.set_params(**{name: int(context.rng.integers(2**31)) for name in unseeded})
        self.estimator_ = estimator.fit(X, y)
        return self

    def predict(self, X: Floats) -> tuple[Floats, Floats]:
        try:
            mean, std = self.estimator_.predict(X, return_std=True)
        except TypeError as error:
            if "return_std" not in str(error):
                raise
            raise TypeError(
                f"{type(self.estimator).__name__} gives no standard deviation. Use a regressor "
                "whose predict takes return_std, such as BayesianRidge or GaussianProcessRegressor."
            ) from error
        return mean, np.square(std)
