"""Gaussian-process regression for large data, by precision aggregated local models."""

# Names load on first use, so that `palmgp --help` does not wait for scikit-learn.
from ._storage.legacy import old_names as _old_names

TYPE_CHECKING = False
if TYPE_CHECKING:
    from . import baselines, datasets, kernels, metrics
    from . import distributed as distributed
    from . import plot as plot
    from . import testing as testing
    from ._estimators.aggregate import aggregate
    from ._estimators.booster import SequentialBooster
    from ._estimators.experts import Linear, LocalGP, LocalPolynomial
    from ._estimators.loading import load
    from ._estimators.regressor import PALMRegressor
    from ._estimators.space_filling import space_filling
    from ._experts.contract import Context, Expert
    from ._experts.registry import available_experts
    from ._experts.sklearn import SklearnExpert
    from ._maps.arrays.filling import fill_gaps
    from ._maps.functions import grid, validate

    __version__: str
del TYPE_CHECKING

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
    "grid",
    "kernels",
    "load",
    "metrics",
    "space_filling",
    "validate",
]
_MODULES = ("baselines", "datasets", "distributed", "kernels", "metrics", "plot", "testing")
_HOMES = {
    "Context": "_experts.contract",
    "Expert": "_experts.contract",
    "Linear": "_estimators.experts",
    "LocalGP": "_estimators.experts",
    "LocalPolynomial": "_estimators.experts",
    "PALMRegressor": "_estimators.regressor",
    "SequentialBooster": "_estimators.booster",
    "SklearnExpert": "_experts.sklearn",
    "aggregate": "_estimators.aggregate",
    "available_experts": "_experts.registry",
    "fill_gaps": "_maps.arrays.filling",
    "grid": "_maps.functions",
    "load": "_estimators.loading",
    "space_filling": "_estimators.space_filling",
    "validate": "_maps.functions",
}

_old_names.install()


def __getattr__(name: str) -> object:
    from importlib import import_module

    if name in _HOMES:
        value = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    elif name in _MODULES:
        value = import_module(f"{__name__}.{name}")
    elif name == "__version__":
        value = import_module("importlib.metadata").version(__name__)
    else:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, "__version__"})
