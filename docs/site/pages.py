"""Turns pages that are written for the repository into pages of the site."""

import re
from pathlib import Path

from sphinx.application import Sphinx

#: Links that lead outside docs/, and the page of the site that each becomes.
_LINKS = {
    r"\]\((?:\.\./)*examples/gallery/(\w+)\.py\)": r"](/gallery/\1.rst)",
    r"\]\((?:\.\./)*examples/gallery\)": "](/gallery/index.rst)",
    r"\]\((?:\.\./)+README\.md": "](/index.md",
}


def adapt(app: Sphinx, name: str, source: list[str]) -> None:
    if name == "index":
        readme = Path(app.srcdir).parent / "README.md"
        app.env.note_dependency(readme)
        source[0] = readme.read_text("utf-8").replace("](docs/", "](") + "\n" + source[0]
    for pattern, link in _LINKS.items():
        source[0] = re.sub(pattern, link, source[0])


def setup(app: Sphinx) -> None:
    app.connect("source-read", adapt)
