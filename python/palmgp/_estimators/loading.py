"""Opens a model file."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from .._base.public import public
from .._data import points
from .._storage import files
from .options import read_options
from .regressor import PALMRegressor


@public
def load(path: str | os.PathLike[str]) -> PALMRegressor:
    """Read a model that `PALMRegressor.save` wrote. Its ``n_jobs`` is None.

    No code is taken from the file, and only registered experts are imported. A file that is
    damaged, is from a newer palmgp, or needs a missing plugin raises a ValueError.

    Examples
    --------
    >>> import palmgp
    >>> model = palmgp.PALMRegressor().fit([[0], [1], [2], [3]], [0, 1, 4, 9])
    >>> model.save("squares.palm")
    >>> palmgp.load("squares.palm").predict([[1.5]]) == model.predict([[1.5]])
    array([ True])
    """
    return load_with_notes(path)[0]


def load_with_notes(path: str | os.PathLike[str]) -> tuple[PALMRegressor, dict[str, Any]]:
    with files.reading(path) as contents:
        options: dict[str, Any] = contents.options | {"n_jobs": None}
        for pair in ("lonlat", "bounds"):
            if isinstance(options.get(pair), list):
                options[pair] = tuple(options[pair])
        estimator = PALMRegressor(**options)
        estimator._models, estimator._kinds = contents.models, contents.kinds
        (estimator.n_features_in_,) = {output.inputs for output in contents.models}
        if (names := contents.columns) is not None:
            if [type(name) for name in names] != [str] * estimator.n_features_in_:
                raise ValueError("The column names do not match the inputs.")
            estimator.feature_names_in_ = np.array(names, dtype=object)
            estimator._place = points.from_notes(contents.notes, names)
        read_options(estimator)
        return estimator, contents.notes
