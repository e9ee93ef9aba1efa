"""Gaussian-process regression for large data, by precision aggregated local models."""

from importlib.metadata import version as _version

from . import datasets, metrics
from ._estimator import PALMRegressor
from ._experts import LocalGP
from ._space_filling import space_filling

__version__ = _version("palmgp")
__all__ = ["LocalGP", "PALMRegressor", "datasets", "metrics", "space_filling"]

# Pickles and reprs name the public path, so that private modules are free to move.
for _name in __all__:
    if callable(_public := globals()[_name]):
        _public.__module__ = __name__
