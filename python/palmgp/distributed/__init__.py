"""Fitting and predicting on a Dask cluster, for data that one machine cannot hold."""

from .._base.extras import require

require("distributed", "dask")

from ._fit import fit  # noqa: E402
from ._load import load  # noqa: E402
from ._predict import predict  # noqa: E402
from ._tiled import TiledModel  # noqa: E402

__all__ = ["TiledModel", "fit", "load", "predict"]
