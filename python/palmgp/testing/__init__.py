"""Checks for the test suites of palmgp and of its plugins."""

from ._continuity import assert_continuous
from ._contract import check_expert
from ._strategies import datasets, segments

__all__ = ["assert_continuous", "check_expert", "datasets", "segments"]
