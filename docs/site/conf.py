"""Sphinx's settings for the manual. `make docs` builds it."""

import logging
import sys
import warnings
from pathlib import Path

import palmgp

sys.path.insert(0, str(Path(__file__).parent))
# The theme's colours come from a package that would otherwise show all of Dask's log.
handler = logging.StreamHandler()
handler.setLevel(logging.WARNING)
logging.basicConfig(handlers=[handler])
# The gallery's scripts end in plt.show(), for those who run them.
warnings.filterwarnings("ignore", "FigureCanvasAgg is non-interactive")

project, release = "palmgp", palmgp.__version__
extensions = [
    "matplotlib.sphinxext.plot_directive",
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_copybutton",
    "sphinx_gallery.gen_gallery",
    "pages",
    "reference",
]
exclude_patterns = ["site"]
myst_heading_anchors = 3
smartquotes = False

default_role = "py:obj"
autodoc_typehints = "none"
autosummary_generate = False
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"
plot_formats = ["png"]
plot_html_show_formats = plot_html_show_source_link = False
plot_rcparams = {"figure.figsize": (6, 3.6)}

sphinx_gallery_conf = {
    "examples_dirs": "../examples/gallery",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py",
    "within_subsection_order": "FileNameSortKey",
    "abort_on_example_error": True,
    "capture_repr": (),
    "download_all_examples": False,
    "show_signature": False,
    "write_computation_times": False,
}

html_theme = "furo"
html_title = "palmgp"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_copy_source = html_show_copyright = False
copybutton_exclude = ".linenos, .gp, .go"
