"""The site is built from the root of the repository, so that the papers' pages are part of it."""

import splitting

project, release = "splitting", splitting.__version__
html_theme, html_title, html_show_copyright = "furo", f"splitting {release}", False
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.viewcode"]

root_doc = "docs/index"
include_patterns = ["docs/**", "papers/*/README.md", "README.md", "CONTRIBUTING.md"]
myst_heading_anchors = 3

default_role = "code"
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_typehints = "none"  # the docstrings give them in words
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False
