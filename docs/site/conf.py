"""Sphinx's settings, for the copy of the pages that `build.py` makes."""

import re
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator
from sphinx_gallery.sorting import ExplicitOrder

import pnjax

project, release = "pnjax", pnjax.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_gallery.gen_gallery"]

myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 3

default_role = "py:obj"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_default_options = {"members": True}
autodoc_inherit_docstrings = False
napoleon_numpy_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

_examples = (Path(__file__).parents[1] / "examples/README.md").read_text(encoding="utf-8")
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "docs/examples",
    "filename_pattern": r"\.py",
    "within_subsection_order": ExplicitOrder(re.findall(r"\]\((\w+\.py)\)", _examples)),
    "download_all_examples": False,
    "write_computation_times": False,
    "show_signature": False,
    "capture_repr": (),
}

html_theme = "furo"
html_title = f"pnjax {release}"
html_show_copyright = False
html_show_sourcelink = False
html_copy_source = False
html_static_path = ["static"]
html_css_files = ["site.css"]
# Browsers typeset MathML themselves, so the equations need no script and no network.
html_math_renderer = "mathml"


def typeset(writer: HTML5Translator, node: nodes.Element) -> None:
    block = isinstance(node, nodes.math_block)
    mathml = convert(node.astext(), display="block" if block else "inline")
    if "\\" in mathml:
        logging.getLogger(__name__).warning("an unknown command in %s", node.astext(), location=node)
    writer.body.append(f'<div class="equation">{mathml}</div>' if block else mathml)
    raise nodes.SkipNode


def link_citations(
    app: Sphinx, what: str, name: str, value: object, options: object, lines: list[str]
) -> None:
    if ".. rubric:: References" in lines:
        lines += ["", "See the :doc:`bibliography </docs/reference/bibliography>`.", ""]


def is_tuple_field(app: Sphinx, what: str, name: str, value: object, skip: bool, options: object) -> bool:
    """A named tuple's own docstring lists its fields."""
    return skip or (value.__doc__ or "").startswith("Alias for field")


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (typeset, None), (typeset, None))
    app.connect("autodoc-process-docstring", link_citations, priority=900)
    app.connect("autodoc-skip-member", is_tuple_field)
