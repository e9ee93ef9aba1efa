"""A global model whose residuals the experts fit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.types import Floats


@dataclass(frozen=True)
class Trend:
    #: A scikit-learn regressor.
    estimator: Any
    #: The column names, if it was given a DataFrame; a pipeline may select columns by them.
    columns: tuple[str, ...] | None = None
    #: The column of longitudes, and the least of the 360 degrees that the regressor is shown.
    longitudes: tuple[int, float] | None = None

    def fit(self, X: Floats, y: Floats) -> Trend:
        self.estimator.fit(self._table(X), y)
        return self

    def predict(self, X: Floats) -> Floats:
        values = np.asarray(self.estimator.predict(self._table(X)), dtype=np.float64)
        if values.shape not in ((len(X),), (len(X), 1)) or not np.isfinite(values).all():
            raise ValueError(
                f"The trend, {type(self.estimator).__name__}, did not give one finite value for "
                f"each of {len(X)} rows. Check it on these inputs by itself."
            )
        return values.reshape(len(X))

    def gradient(self, X: Floats, widths: Floats) -> Floats:
        """By central differences, with steps in proportion to the data's `widths`."""
        steps = np.diag(np.maximum(1e-6 * widths, 1e-13 * np.abs(X).max(axis=0)))
        return np.column_stack(
            [
                (self.predict(X + step) - self.predict(X - step))
                / ((X + step) - (X - step)).sum(axis=1)
                for step in steps
            ]
        )

    def _table(self, X: Floats) -> Any:
        if self.longitudes is not None:
            (column, west), X = self.longitudes, X.copy()
            X[:, column] -= 360 * np.floor((X[:, column] - west) / 360)
        if self.columns is None:
            return X
        import pandas as pd

        return pd.DataFrame(X, columns=list(self.columns))
