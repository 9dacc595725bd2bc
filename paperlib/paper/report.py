"""`report.html`: one page with our answers first, and then every figure, table and verdict.

Equations become MathML, so the page needs no script or network.
"""

import base64
import html
import re
import tomllib
from collections.abc import Collection
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import tostring

import jinja2
import nbformat
import pandas as pd
import xarray as xr
from latex2mathml.converter import convert_to_element
from markdown_it import MarkdownIt
from markupsafe import Markup
from mdit_py_plugins.dollarmath import dollarmath_plugin

from .. import checks
from ..analysis.summary import format_estimate
from ..running.store import write_atomically
from . import files, tables, verdicts

CLAIM, FINDING, CAPTION = "**Claim.**", "**Finding with the default parameters.**", "**Look for**"
# The words of \text{…} and its kin, which may hold one more level of braces.
_WORDS = re.compile(r"(\\(?:text[a-z]*|[mh]box)\s*)\{((?:\\.|[^{}\\]|\{[^{}]*\})*)\}")
_KNOWN_AS = {"aligned": "split", "gathered": "split", "gather": "split", "gather*": "split"}


def _section(out: Path, item: str, data: xr.Dataset, items: Collection[str]) -> dict[str, Any]:
    figure, table = out / "figures" / f"{item}.png", out / "data" / "tables" / f"{item}.csv"
    notebook, found = files.notebooks()[item], verdicts.from_dataset(data)
    texts = of_notebook(notebook)
    return {name: to_html(text, items, notebook.name) for name, text in texts.items()} | {
        "title": texts["title"],
        "preset": data.attrs["preset"],
        "figure": base64.b64encode(figure.read_bytes()).decode() if figure.is_file() else None,
        "table": tables.read_csv(table) if table.is_file() else None,
        "verdicts": verdicts.for_reading(found),
        "caveats": verdicts.caveats(found),
        "counts": verdicts.counts(found),
    }


def write_report(out: Path) -> Path:
    """From what the notebooks have left in `out`."""
    finished = verdicts.finished_items(out)
    if not finished:
        raise ValueError(
            f"out={str(out)!r} holds no results. Run `paperlib reproduce` first, or give its --out."
        )
    table, presets = verdicts.gather(out), sorted({data.attrs["preset"] for data in finished.values()})
    # Small lattices support no number at infinite size, so the committed runs give the answers then.
    answers = table if presets == ["paper"] else pd.read_csv(files.ROOT / "data" / "verdicts.csv")
    template = Path(__file__).with_suffix(".html.j2").read_text(encoding="utf-8")
    page = jinja2.Template(template, autoescape=True, trim_blocks=True).render(
        sections={item: _section(out, item, data, finished) for item, data in finished.items()},
        conclusions=zip(conclusions(answers), conclusions(table), strict=True),
        presets=presets,
        sources={label: verdicts.counts(rows) for label, rows in verdicts.by_source(table).items()},
        kinds=verdicts.VERDICTS,
        missing=[item for item in files.notebooks() if item not in finished],
    )
    write_atomically(out / "report.html", page.encode())
    return out / "report.html"


class Conclusion(NamedTuple):
    statement: str
    answer: str
    verdict: str  # that the answer amounts to
    tally: str  # of the tests that do not decide it
    numbers: dict[str, tuple[str, str]]  # the value and the verdict of those that do
    evidence: dict[str, str]  # the name of each item
    against: str = ""  # what speaks against our answer


def _answer(found: set[str]) -> tuple[str, str]:
    if "differs" in found:
        return "We find otherwise", "differs"
    if not found:
        return "Not run", "inconclusive"
    if "inconclusive" not in found:
        return "Confirmed", "agrees"
    return "Not settled" if found == {"inconclusive"} else "Confirmed in part", "inconclusive"


def conclusions(table: pd.DataFrame) -> list[Conclusion]:
    """From the rows of `verdicts.csv`. One whose deciding tests have not all run is not confirmed."""
    rows, result = table.set_index("id"), []
    for one in tomllib.loads(Path(__file__).with_name("conclusions.toml").read_text(encoding="utf-8"))[
        "conclusion"
    ]:
        deciding = rows.reindex(list(one["decided_by"]))
        found = (
            set(deciding["verdict"].fillna("inconclusive")) if deciding["verdict"].notna().any() else set()
        )
        numbers = {
            one["decided_by"][name]: (format_estimate(row["value"], row["error"]), row["verdict"])
            for name, row in deciding.dropna(subset="value").iterrows()
        }
        beside = [n for n in rows.index.difference(deciding.index) if re.fullmatch(one["beside"], n)]
        result.append(
            Conclusion(
                one["statement"],
                *_answer(found),
                verdicts.tally(rows.loc[beside]),
                numbers,
                one["evidence"],
                one.get("against", ""),
            )
        )
    return result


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
    """Its title, the rest of its first cell, and what states its claim and finding or reads its figure."""
    cells = [cell.source for cell in nbformat.read(notebook, 4).cells if cell.cell_type == "markdown"]
    paragraphs = "\n\n".join(cells).split("\n\n")
    first, *finding = cells[0].partition(FINDING)
    title, *opening = first.strip().split("\n\n")
    return {
        "title": title.lstrip("# "),
        "introduction": "\n\n".join(p for p in opening if not p.startswith(CLAIM)),
        "claim": "\n\n".join(p for p in paragraphs if p.startswith(CLAIM)),
        "finding": "".join(finding),
        "caption": "\n\n".join(p for p in paragraphs if p.startswith(CAPTION)),
    }
