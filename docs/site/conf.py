"""Settings for `make docs`. The checkout is the source folder, so a link works there and on the site."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))

project = html_title = "paperlib"
extensions = ["myst_nb", "sphinx.ext.autodoc", "docstrings", "findable", "inserts", "mathml"]
root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "docs/*.md", "docs/howto/*.md", "notebooks/*.ipynb"]

nb_execution_mode = "off"
nb_merge_streams = True
myst_enable_extensions = ["colon_fence", "dollarmath", "html_image"]
myst_heading_anchors = 3
smartquotes = False  # the mark in J' is no apostrophe

default_role = "literal"  # a docstring's backticks mean code, as in Markdown
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_typehints = "none"
add_module_names = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_math_renderer = "mathml"
html_static_path = ["style.css"]
html_css_files = ["style.css"]
html_copy_source = html_domain_indices = html_show_copyright = False
html_show_search_summary = False  # a browser may not fetch those from a folder
