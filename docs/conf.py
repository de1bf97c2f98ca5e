"""The manual as a site: sphinx-build -W docs site"""

import re

from docutils import nodes
from latex2mathml.converter import convert

import pmtn

project, version, author, copyright = "pmtn", pmtn.__version__, "the pmtn developers", "the pmtn developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
default_role = "literal"
autodoc_typehints, autodoc_member_order, autodoc_preserve_defaults = "none", "bysource", True
napoleon_custom_sections = [("Attributes", "params_style")]  # several names may share a description
html_theme, html_title, html_show_copyright, html_math_renderer = "furo", "pmtn", False, "mathml"
html_static_path, html_css_files = ["static"], ["manual.css"]


def as_mathml(translator, node):
    """Browsers render it without scripts, so the site works offline."""
    is_block = isinstance(node, nodes.math_block)
    spaced = re.sub(r"\\(coth|cos|sin)\b", r"\\,\\\1\\,", node.astext().replace(r"\mathcal L", "ℒ"))
    markup = convert(spaced, display="block" if is_block else "inline")
    translator.body.append(f'<div class="equation">{markup}</div>' if is_block else markup)
    raise nodes.SkipNode


def as_written(app, what, name, value, options, lines):
    """In docstrings, bars and stars are mathematics and not markup."""
    lines[:] = [re.sub(r"(`[^`]*`)|([|*])", lambda found: found[1] or "\\" + found[2], line) for line in lines]


def setup(app):
    app.connect("autodoc-process-docstring", as_written, priority=100)
    app.add_html_math_renderer("mathml", (as_mathml, None), (as_mathml, None))
