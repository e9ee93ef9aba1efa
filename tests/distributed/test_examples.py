"""The examples in the docstrings, on the tests' own cluster."""

import doctest

import pytest

from palmgp import distributed

pytestmark = [pytest.mark.xdist_group("processes"), pytest.mark.usefixtures("client")]


@pytest.mark.parametrize("name", distributed.__all__)
def test_its_example_gives_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = getattr(distributed, name).__doc__
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, None)
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS, verbose=False).run(example)
    assert outcome.attempted
    assert not outcome.failed
