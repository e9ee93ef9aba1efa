"""Each public name has an example in its docstring, and the example is right."""

import doctest
import inspect

import matplotlib.pyplot as plt
import pytest
from public_surface import MODULES

import palmgp


def documented():
    """The public functions and classes, and the methods of the regressor.

    Those of `distributed` need a cluster, so tests/distributed runs them.
    """
    for module in [palmgp, *(getattr(palmgp, name) for name in MODULES if name != "distributed")]:
        for name in module.__all__:
            if not inspect.ismodule(value := getattr(module, name)):
                yield f"{module.__name__}.{name}", value
    for name, method in inspect.getmembers(palmgp.PALMRegressor, inspect.isfunction):
        if name[0] != "_" and method.__module__.startswith("palmgp"):
            yield f"palmgp.PALMRegressor.{name}", method
    yield "palmgp.kernels", palmgp.kernels


NAMES = dict(documented())


@pytest.mark.parametrize("name", NAMES)
def test_its_example_gives_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    example = doctest.DocTestParser().get_doctest(NAMES[name].__doc__, {}, name, None, None)
    assert example.examples
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    outcome = doctest.DocTestRunner(optionflags=flags, verbose=False).run(example)
    plt.close("all")
    assert not outcome.failed
