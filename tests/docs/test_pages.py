"""The manual's examples run, and its links and its list of names are right."""

import re
import runpy
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import public_surface
import pytest

import palmgp

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted([*ROOT.glob("docs/*.md"), *ROOT.glob("docs/tutorials/*.md")])]


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if "```python" in page.read_text("utf-8")],
    ids=lambda page: page.name,
)
def test_examples_run(page, tmp_path, monkeypatch):
    if "scikit-gstat" in page.read_text("utf-8") and not find_spec("skgstat"):
        pytest.skip("needs the manual's data: pip install --no-deps --group data")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    subprocess.run([sys.executable, ROOT / "docs/site/run_page.py", page], check=True)


@pytest.mark.parametrize(
    ("printed", "is_right"),
    [("RMSE  1,010 0.12", True), ("RMSE 1,100 0.10", False), ("MAE 1,000 0.10", False)],
)
def test_a_tutorial_must_show_what_is_printed(printed, is_right):
    agree = runpy.run_path(ROOT / "docs/site/run_page.py")["agree"]
    assert agree("RMSE 1,000 0.10", printed) == is_right


def test_links_lead_somewhere_in_the_repository():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / path if path else page
            assert target.exists(), (page.name, path)
            if anchor:
                titles = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE)
                anchors = [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]
                assert anchor in anchors, (page.name, path, anchor)


def test_the_site_is_refused_for_a_broken_link_or_a_load_from_the_network(tmp_path):
    (tmp_path / "a.html").write_text(
        '<p id="here"><a href="#here"><a href="https://example.org">'
        '<a href="b.html"><a href="a.html#gone"><script src="https://example.org/a.js">'
    )
    (tmp_path / "a.css").write_text("@font-face { src: url('//example.org/a.woff') }")
    faults = runpy.run_path(ROOT / "docs/site/check.py")["faults"](tmp_path)
    ends = ["anchor", "missing", "network", "network"]
    assert sorted(fault.split()[-1] for fault in faults) == ends


def test_every_public_name_is_listed():
    listed = set(re.findall(r"\w+", (ROOT / "docs/api.md").read_text("utf-8")))
    names = {name for module in public_surface.MODULES for name in getattr(palmgp, module).__all__}
    names |= {*palmgp.__all__, *palmgp.PALMRegressor().get_params()}
    for line in public_surface.lines():
        names |= set(re.findall(r"^palmgp\.PALMRegressor\.(\w+)$", line))
    assert not names - listed


def test_every_command_and_flag_is_listed():
    text = (ROOT / "docs/command-line.md").read_text("utf-8")
    words = {word for line in public_surface.flags() for word in line.split()[2:4]}
    assert not words - {"data", "model"} - set(re.findall(r"[\w-]+", text))


def test_a_printed_summary_says_what_an_expert_is():
    summary = palmgp.PALMRegressor().fit([[0], [1], [2], [3]], [0, 1, 4, 9]).summary()
    assert re.search(r"^expert +gp +\(.*local model\)$", repr(summary), re.MULTILINE)
    assert summary["expert"] == "gp"
