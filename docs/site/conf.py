"""Sphinx's settings for the site, which is made of the manual's Markdown and the docstrings. `make docs` builds it."""

import sys
from pathlib import Path

import turbograph

sys.path.insert(0, str(Path(__file__).parent))

project = "turbograph"
release = turbograph.__version__
project_copyright = "The turbograph developers. MIT licence"

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
extensions += ["equations", "pages"]
exclude_patterns = ["site"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes_action = "D"  # Dashes alone: quotation marks may belong to code.

default_role = "code"  # Docstrings mark code as Markdown does.
add_module_names = False
autodoc_default_options = {"members": True}
autodoc_inherit_docstrings = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autosummary_generate = False
maximum_signature_line_length = 100
napoleon_custom_sections = [("Inputs", "params_style"), ("Outputs", "params_style")]
napoleon_use_ivar = True
napoleon_use_param = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"turbograph {release}"
html_math_renderer = "mathml"
html_static_path = ["style.css"]
html_css_files = ["style.css"]
html_show_sourcelink = html_copy_source = False
