"""Sphinx's configuration, for `nox -s docs`."""

import re
from importlib.metadata import version as installed

project = "refimpl"
author = copyright = "The refimpl project"
release = installed("refimpl")

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx.ext.viewcode",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",  # the site then needs no network
]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
default_role = "code"  # backticks mean in a docstring what they mean in Markdown
autodoc_typehints = "none"  # the docstrings give the types in words
autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False

html_theme = "furo"
html_title = "refimpl"
html_static_path = html_css_files = ["wide.css"]


def add_navigation(app, name, source):
    """Make the sidebar from the sections of index.md, which so stays plain Markdown.

    A page that index.md does not link to is listed under "More".
    """
    if name != "index":
        return
    sections = {}
    for section in source[0].split("\n## ")[1:]:
        title, _, body = section.partition("\n")
        sections[title] = re.findall(r"\]\(([\w/-]+)\.(?:md|rst)\)", body)
    sections["More"] = sorted(app.env.found_docs.difference([name], *sections.values()))
    for title, pages in sections.items():
        if pages:
            lines = ["```{toctree}", ":hidden:", f":caption: {title}", "", *pages, "```"]
            source[0] += "\n" + "\n".join(lines) + "\n"


def skip_routing(app, what, name, member, skip, options):
    """scikit-learn adds methods such as set_fit_request, which its own manual describes."""
    return True if re.fullmatch(r"set_\w+_request", name) else None


def setup(app):
    app.connect("autodoc-skip-member", skip_routing)
    app.connect("source-read", add_navigation)
