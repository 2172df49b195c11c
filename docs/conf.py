"""Sphinx settings."""

import logging

# A dependency of the theme turns on INFO logs for every library, unless logging is set up first.
logging.basicConfig(level=logging.WARNING)

project = "epgig-pymc"
copyright = "2026, the epgig-pymc developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
exclude_patterns = ["_build"]
html_theme = "furo"
html_title = project
default_role = "literal"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
add_module_names = False
autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False
