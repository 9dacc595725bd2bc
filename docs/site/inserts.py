"""What the site adds to the Markdown pages: its contents, the gallery and the reference."""

import inspect
from collections.abc import Iterable
from importlib import import_module

import xarray as xr
from sphinx.application import Sphinx

from paperlib.paper import files, report, tables, verdicts

CONTENTS = {
    "Learn": ["docs/model", "notebooks/0*", "docs/glossary"],
    "The paper": ["docs/results", "docs/verdicts", "docs/gallery", "docs/conventions"],
    "How to": [
        "docs/notebooks",
        *(
            f"docs/howto/{page}"
            for page in ("coupling", "lattice", "state", "spin_gap", "magnetisation", "cluster")
        ),
    ],
    "Reference": [
        f"docs/{page}"
        for page in ("reference", "interface", "warnings", "methods", "data", "performance", "architecture")
    ],
    "Releases": ["CHANGELOG"],
}
GALLERY = {
    "Tables": ("table",),
    "Figures": ("fig",),
    "Results in the text": ("text",),
    "Beyond the paper": ("controls", "beyond"),
}
# The methods of a class that users call. The others serve the library. An empty text stands for all.
MEMBERS = {
    "Ansatz": "terms, parameters, with_parameters, mean_field, orbitals, on_sites, repeated",
    "Heisenberg": "unit",
    "Lattice": "chain, triangular, square, ladder, honeycomb, kagome, from_cell, sites, directions, path",
    "Study": "",
}
PUBLIC = {"The library": "paperlib", "Plots": "paperlib.plots", "For notebooks": "paperlib.paper"}


def toctree(pages: Iterable[str], caption: str = "") -> str:
    options = [":hidden:", ":glob:", *([f":caption: {caption}"] if caption else [])]
    return "\n".join(["", "```{toctree}", *options, "", *pages, "```", ""])


def contents() -> str:
    return "".join(toctree(pages, caption) for caption, pages in CONTENTS.items())


def card(item: str, data: xr.Dataset) -> str:
    """The title, the figure or else the top of the table, and the verdicts."""
    notebook = files.notebooks()[item]
    link, title = f"../notebooks/{notebook.name}", report.of_notebook(notebook)["title"]
    if (files.ROOT / "figures" / f"{item}.png").is_file():
        picture = f"[![{title}](../figures/{item}.png)]({link})"
    else:
        table = tables.read_csv(files.ROOT / "data" / "tables" / f"{item}.csv")
        columns = 3 if "source" in table else 2  # the labels and one of numbers
        picture = f"```text\n{tables.to_text(table.iloc[:8, :columns])}\n```"
    tally = verdicts.tally(verdicts.from_dataset(data))
    return f":::{{container}} card\n**[{title}]({link})**\n\n{picture}\n\n{tally}\n:::\n"


def gallery() -> str:
    finished, text = verdicts.finished_items(files.ROOT), ""
    for heading, prefixes in GALLERY.items():
        items = [item for item in files.notebooks() if item.startswith(prefixes)]
        cards = "".join(card(item, finished[item]) for item in items)
        text += f"\n## {heading}\n\n::::{{container}} gallery\n{cards}::::\n"
        text += toctree(f"../notebooks/{files.notebooks()[item].stem}" for item in items)
    return text


def entries(module_name: str) -> str:
    """Directives of autodoc for the public names of a module, and for those of the modules among them."""
    module, text = import_module(module_name), ""
    for name in module.__all__:
        thing, path = getattr(module, name), f"{module_name}.{name}"
        if inspect.isclass(thing):
            members = f"   :members: {MEMBERS[name]}\n" if name in MEMBERS else ""
            members += "   :inherited-members:\n" * (MEMBERS.get(name) == "")
            text += f".. autoclass:: {path}\n{members}\n"
        elif inspect.isfunction(thing):
            text += f".. autofunction:: {path}\n\n"
        elif thing.__name__ not in PUBLIC.values():
            text += f".. rubric:: {path}\n\n"
            text += f".. automodule:: {thing.__name__}\n   :members:\n   :undoc-members:\n\n"
    return text


def reference() -> str:
    return "".join(
        f"\n## {heading}\n\nThese names are in `{module}`.\n\n```{{eval-rst}}\n{entries(module)}```\n"
        for heading, module in PUBLIC.items()
    )


def insert(app: Sphinx, page: str, source: list[str]) -> None:
    if addition := {"README": contents, "docs/gallery": gallery, "docs/reference": reference}.get(page):
        source[0] += addition()


def setup(app: Sphinx) -> None:
    app.connect("source-read", insert)
