"""Names by which the search finds a notebook, and a screen reader its figures."""

import re

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx


def name_notebook(app: Sphinx, doctree: nodes.document) -> None:
    if not app.env.docname.startswith("notebooks/"):
        return
    section = doctree.next_node(nodes.section)
    title = section[0].astext()
    for image in doctree.findall(nodes.image):
        image["alt"] = title
    # The search drops numbers from a query and knows no subscripts, but it matches an index entry whole.
    names = re.findall(r"^(?:Figure|Table) \w+", title) + ["Cs2CuCl4"] * ("Cs₂CuCl₄" in section.astext())
    section.insert(1, addnodes.index(entries=[("single", n, section["ids"][0], "main", None) for n in names]))


def setup(app: Sphinx) -> None:
    app.connect("doctree-read", name_notebook)
