"""The first moments of the command."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from palmgp._cli import main, terrain

HEAVY = "{'numpy', 'pandas', 'sklearn', 'matplotlib'}"


@pytest.mark.parametrize(
    ("command", "status"),
    [
        ("--help", 0),
        ("--version", 0),
        ("fill --help", 0),
        ("fill", 2),
        ("nonsense", 2),
        ("fill - --target y --kernel round", 2),
        ("fit - --target y -o model.csv", 2),
        ("fill - --target y --json", 2),
    ],
)
def test_help_and_usage_errors_load_no_library(command, status):
    code = f"""
import sys
from palmgp._cli import main
assert main({command.split()}) == {status}
assert not {HEAVY} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)


@pytest.mark.parametrize("module", ["palmgp._cli.interrupts", "click", "numpy._core", "scipy"])
def test_ctrl_c_while_a_library_loads_is_quiet(module):
    code = f"""
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
def interrupt(event, arguments):
    if event == "import" and arguments[0].startswith({module!r}):
        signal.raise_signal(signal.SIGINT)
sys.addaudithook(interrupt)
from palmgp._cli import main
sys.exit(main(["experts"]))
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (130, "", "")


def test_the_readmes_commands_run_as_pasted(tmp_path, monkeypatch):
    pytest.importorskip("rasterio", reason="needs the geo extra")
    monkeypatch.chdir(tmp_path)
    corner = terrain.load_elevation()[:45, :45]
    monkeypatch.setattr(terrain, "load_elevation", lambda: corner)
    monkeypatch.setattr(terrain, "HOLES", {4: 2})
    readme = (Path(__file__).parents[2] / "README.md").read_text("utf-8")
    commands = re.findall(r"^palmgp ((?:demo|\w+ .* -).*)", readme, re.MULTILINE)
    assert len(commands) >= 2
    for command in commands:
        assert main(shlex.split(command, comments=True)) == 0, command
    filled = pd.read_csv("filled.csv")
    assert filled["height"].isna().any()
    assert filled["height_mean"].notna().all()
