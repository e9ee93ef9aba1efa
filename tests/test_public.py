"""Programs keep working: nothing that was public goes, moves or changes its default."""

import ast
import importlib.util
import subprocess
import sys
from pathlib import Path

import public_surface
import pytest

import palmgp
from palmgp import PALMRegressor, SequentialBooster

PINNED = set((Path(__file__).parent / "public.txt").read_text("utf-8").splitlines())


def test_nothing_public_has_gone():
    assert not PINNED - set(public_surface.lines())


def test_whatever_is_public_is_pinned():
    new = set(public_surface.lines()) - PINNED
    assert not new, "If these are meant to last for ever, add them to tests/public.txt."


def test_fitted_attributes_and_the_keys_of_reports(wavy):
    booster = SequentialBooster(PALMRegressor(n_experts=2, expert_size=20), max_experts=3)
    booster.fit(wavy[0][:60], wavy[1][:60])
    assert (booster.stopped_by_, booster.estimator_.n_features_in_) == ("max_experts", 2)
    assert {"action", "n_experts", "centers", "rmse", "score", "seconds"} <= {*booster.history_[0]}
    keys = """recipe expert kernel lengthscales noise_std outliers n_experts expert_size power
        held_out_rmse held_out_coverage"""
    assert {*keys.split()} <= {*booster.estimator_.summary()}


@pytest.mark.parametrize("name", palmgp.__all__)
def test_a_name_is_found_and_pickled_by_its_public_path(name):
    assert name in dir(palmgp)
    assert getattr(getattr(palmgp, name), "__module__", "palmgp") == "palmgp"


def test_importing_the_package_loads_no_library():
    code = "import sys, palmgp; assert 'numpy' not in sys.modules; assert palmgp.__version__"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_source_takes_no_name_from_the_top_of_the_package():
    """That would be a circle which import-linter cannot tell from an import of the core."""
    top = Path(palmgp.__file__).parent
    for file in top.rglob("*.py"):
        depth = len(file.relative_to(top).parts)
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and (node.level, node.module) in [
                (depth, None),
                (0, "palmgp"),
            ]:
                assert all(importlib.util.find_spec(f"palmgp.{a.name}") for a in node.names), file
