"""The settings of the site. Build it with ``sphinx-build -W docs build/site``."""

import sys
from pathlib import Path

DOCS = Path(__file__).resolve().parent
REPOSITORY = DOCS.parent

# Document the checkout, even if an older copy is installed.
sys.path[:0] = [str(REPOSITORY), str(DOCS / "_site")]

import aftsem  # noqa: E402

project = "aftsem"
release = aftsem.__version__

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "site_api",
    "site_front_page",
    "site_mathml",
]

root_doc = "README"
include_patterns = [
    "README.md",
    "CHANGELOG.md",
    "CONTRIBUTING.md",
    "data/README.md",
    "docs/*.md",
    "docs/*/*.rst",
    "notebooks/*.ipynb",
    "notebooks/solutions/*.ipynb",
]
exclude_patterns = [".*", "build"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
nb_execution_mode = "off"  # the tests run the notebooks

smartquotes_action = "D"  # dashes only: a quoted option must stay valid Python
default_role = "py:obj"
autodoc_typehints = "none"  # the docstrings give the types, in words
autodoc_member_order = "groupwise"
autodoc_default_options = {
    "members": True,
    "inherited-members": "object, BaseException",
}
autosummary_generate = False
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = False  # keeps "data, weights" as one entry
toc_object_entries_show_parents = "hide"

html_theme = "pydata_sphinx_theme"
html_title = f"aftsem {release}"
html_math_renderer = "mathml"
html_static_path = ["_site/static"]
html_css_files = ["site.css"]
html_sidebars = {"README": []}
html_copy_source = False
html_show_copyright = False
html_theme_options = {
    "header_links_before_dropdown": 6,
    "secondary_sidebar_items": ["page-toc"],
    "show_toc_level": 2,
}


def setup(app):
    # The README, the notebooks and the data lie outside docs/. With the repository as the source
    # folder, a relative link means the same on the site as in a plain file.
    app.srcdir = REPOSITORY
