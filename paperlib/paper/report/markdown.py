"""A notebook's Markdown as HTML for the report. Equations become MathML, which needs no script or network."""

import html
import re
from collections.abc import Collection
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import tostring

import nbformat
from latex2mathml.converter import convert_to_element
from markdown_it import MarkdownIt
from markupsafe import Markup
from mdit_py_plugins.dollarmath import dollarmath_plugin

from ... import checks
from .. import files

CLAIM, CAPTION = "**Claim.**", "**Look for**"
# The words of \text{…} and its kin, which may hold one more level of braces.
_WORDS = re.compile(r"(\\(?:text[a-z]*|[mh]box)\s*)\{((?:\\.|[^{}\\]|\{[^{}]*\})*)\}")
_KNOWN_AS = {"aligned": "split", "gathered": "split", "gather": "split", "gather*": "split"}


def to_mathml(latex: str, display: str) -> str:
    """The converter takes words for markup, so they are set aside and put back as plain text."""
    words: list[str] = []

    def set_aside(found: re.Match) -> str:
        words.append(re.sub(r"\\([&%#_${} ])|[{}]", r"\1", found[2]).replace(" ", "\N{NO-BREAK SPACE}"))
        return f"{found[1]}{{@{len(words) - 1}@}}"

    latex = _WORDS.sub(set_aside, latex)
    latex = re.sub(r"'(?![_^])", r"\\text{′}", latex)  # browsers would raise a prime twice
    latex = re.sub(
        r"(\\begin|\\end)\{(.*?)\}", lambda env: f"{env[1]}{{{_KNOWN_AS.get(env[2], env[2])}}}", latex
    )
    tree = convert_to_element(latex, display=display)
    for node in tree.iter():
        node.text = re.sub(r"@(\d+)@", lambda found: words[int(found[1])], html.unescape(node.text or ""))
        if node.tag == "mo" and node.text == "|":  # browsers would space the bar of a ket as an operator
            node.tag, node.attrib = "mtext", {}
        for name in ("xmlns", "href"):
            node.attrib.pop(name, None)
    return tostring(tree, encoding="unicode")


def _formula(source: str, latex: str, options: dict[str, Any]) -> str:
    try:
        return to_mathml(latex, "block" if options["display_mode"] else "inline")
    except Exception as error:  # the converter's errors have no common class
        checks.warn(
            f"The formula ${latex}$ in {source} cannot be typeset ({type(error).__name__}), so the report "
            "shows its source. Correct it in the notebook."
        )
        return f"<code>{html.escape(latex)}</code>"


def to_html(text: str, items: Collection[str], source: str = "the text") -> Markup:
    """A link to a notebook, or its name as code, leads to its section if that is among `items`."""
    anchors = {path.stem: f"#{item}" for item, path in files.notebooks().items() if item in items}

    def link(label: str, target: str) -> str:
        anchor = anchors.get(Path(target).stem)
        return f"[{label}]({anchor})" if anchor else label

    text = re.sub(r"\[([^\[\]$]+)\]\(([\w./#-]+)\)", lambda found: link(*found.groups()), text)
    text = re.sub(r"(?<!\[)`(\w+)`", lambda found: link(found[0], found[1]), text)
    markdown = MarkdownIt("commonmark", {"html": False}).enable("table")
    return Markup(markdown.use(dollarmath_plugin, renderer=partial(_formula, source)).render(text))


def of_notebook(notebook: Path) -> dict[str, str]:
    """Its title, the rest of its first cell, and its paragraphs that state the claim or read the figure."""
    cells = [cell.source for cell in nbformat.read(notebook, 4).cells if cell.cell_type == "markdown"]
    paragraphs = "\n\n".join(cells).split("\n\n")
    title, *opening = cells[0].split("\n\n")
    return {
        "title": title.lstrip("# "),
        "introduction": "\n\n".join(p for p in opening if not p.startswith(CLAIM)),
        "claim": "\n\n".join(p for p in paragraphs if p.startswith(CLAIM)),
        "caption": "\n\n".join(p for p in paragraphs if p.startswith(CAPTION)),
    }
