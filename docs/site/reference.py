"""Writes a page of reference for each public name, and links docs/api.md to those pages."""

import doctest
import inspect
import re
import textwrap
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

import palmgp

_MODULES = ["kernels", "metrics", "plot", "datasets", "baselines", "distributed", "testing"]


def titled(title: str, *lines: str) -> str:
    return "\n".join([title, "=" * len(title), "", *lines, ""])


def methods(kind: type) -> list[str]:
    """Those of palmgp's own. An expert's are described once, under `Expert`."""
    if issubclass(kind, palmgp.Expert) and kind is not palmgp.Expert:
        return []
    found = inspect.getmembers(kind, inspect.isfunction)
    own = [name for name, one in found if name[0] != "_" and one.__module__.startswith("palmgp")]
    return sorted(own, key=lambda name: (name != "fit", not name.startswith("predict"), name))


def write_pages(app: Sphinx) -> None:
    folder, pages = Path(app.srcdir, "reference"), {}
    for module in [palmgp, *(getattr(palmgp, name) for name in _MODULES)]:
        home = module.__name__
        values = {name: getattr(module, name) for name in module.__all__}
        values = {name: one for name, one in values.items() if not inspect.ismodule(one)}
        pages[home] = titled(
            home,
            f".. automodule:: {home}\n\nNames\n-----\n\n.. autosummary::\n   :signatures: none\n",
            *(f"   {name}" for name in values),
            "\n.. toctree::\n   :hidden:\n",
            *(f"   {home}.{name}" for name in values),
        )
        for name, value in values.items():
            lines = [f".. currentmodule:: {home}\n", f".. autofunction:: {name}"]
            if inspect.isclass(value):
                lines[1] = f".. autoclass:: {name}\n"
                lines += [f"   .. automethod:: {method}" for method in methods(value)]
            pages[f"{home}.{name}"] = titled(name, *lines)
    pages["index"] = titled(
        "Reference",
        "These pages are made from the docstrings, and every example in them is tested.",
        ":doc:`/api` has the same names on one page.",
        "\n.. toctree::\n   :maxdepth: 2\n   :includehidden:\n   :titlesonly:\n\n   palmgp",
        *(f"   palmgp.{name}" for name in _MODULES),
    )
    folder.mkdir(exist_ok=True)
    for name, text in pages.items():
        (folder / f"{name}.rst").write_text(text, "utf-8")


def draw_example(_app: Sphinx, _what: str, name: str, value: Any, _: Any, lines: list[str]) -> None:
    """A plot's page shows what its example draws."""
    is_summary = "Examples" not in "".join(lines)
    if name.startswith("palmgp.plot.") and not is_summary:
        code = "".join(own.source for own in doctest.DocTestParser().get_examples(value.__doc__))
        lines += ["", ".. plot::", "", *textwrap.indent(code, "   ").splitlines(), ""]


def link_names(app: Sphinx, tree: nodes.document) -> None:
    """In api.md, code that begins with a public name becomes a link to it."""
    if app.env.docname != "api":
        return
    for row in tree.findall(nodes.row):
        spans = [one for one in row.findall(nodes.literal) if not _is_linked(one)]
        module = row.children[0].astext()
        homes = [module] if module in _MODULES else ["", "PALMRegressor", "kernels"]
        # Outside the table of modules, only the first cell holds names.
        for span in (s for s in spans if module in _MODULES or s in row.children[0].findall()):
            name = re.split(r"\(", span.astext())[0]
            paths = [f"{home}.{name}".lstrip(".") for home in homes] + [name]
            if path := next(filter(_is_public, paths), None):
                link = addnodes.pending_xref(
                    "", span.deepcopy(), refdomain="py", reftype="obj", reftarget=f"palmgp.{path}"
                )
                span.replace_self(link)


def _is_linked(node: nodes.Element) -> bool:
    return isinstance(node.parent, nodes.reference | addnodes.pending_xref)


def _is_public(path: str) -> bool:
    home, _, name = path.rpartition(".")
    return hasattr(getattr(palmgp, home, None) if home else palmgp, name)


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", write_pages)
    # After numpydoc has read the docstring.
    app.connect("autodoc-process-docstring", draw_example, priority=600)
    app.connect("doctree-read", link_names)
