"""Gaussian-process regression for large data, by precision aggregated local models."""

from importlib import import_module as _import_module
from importlib.metadata import version as _version
from types import ModuleType as _ModuleType

from . import baselines, datasets, metrics
from ._aggregate import aggregate
from ._booster import SequentialBooster
from ._estimator import PALMRegressor
from ._expert import Context, Expert
from ._experts import Linear, LocalGP, LocalPolynomial, SklearnExpert
from ._fill import fill_gaps
from ._registry import available_experts
from ._space_filling import space_filling
from ._storage import load

__version__ = _version("palmgp")
__all__ = [
    "Context",
    "Expert",
    "Linear",
    "LocalGP",
    "LocalPolynomial",
    "PALMRegressor",
    "SequentialBooster",
    "SklearnExpert",
    "aggregate",
    "available_experts",
    "baselines",
    "datasets",
    "fill_gaps",
    "load",
    "metrics",
    "space_filling",
]

# Pickles and reprs name the public path, so that private modules are free to move.
for _name in __all__:
    if callable(_public := globals()[_name]):
        _public.__module__ = __name__


def __getattr__(name: str) -> _ModuleType:
    # These need optional packages that are slow to import, so they load on first use.
    if name in ("distributed", "plot", "testing"):
        return _import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
