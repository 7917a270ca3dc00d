"""Sphinx's settings. `build.py` gathers the pages and runs Sphinx."""

import mlmc

project = "mlmc"
release = mlmc.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
extensions += ["sphinx.ext.mathjax", "sphinx-mathjax-offline"]  # the site holds MathJax, so it needs no network

myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_space = myst_dmath_allow_digits = False  # as on GitHub, so that $5 and $6 stay prices
myst_heading_anchors = 4
nb_execution_mode = "off"
nb_merge_streams = True
# A result prints as plain text and as HTML. The plain text follows the site's light and dark themes.
nb_mime_priority_overrides = [("html", "text/html", None)]

smartquotes_action = "D"  # dashes only, since the quotes in docstrings are those of Python strings
default_role = "py:obj"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
autosummary_generate = False
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_rtype = False
napoleon_use_param = False
python_maximum_signature_line_length = 90
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"mlmc {release}"
html_show_copyright = False
html_copy_source = False
