"""The manual's text, and the terms of its glossary."""

import re

import nbformat

from paperlib.paper import files

ROOT = files.ROOT
GLOSSARY = ROOT / "docs" / "glossary.md"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md")), *files.notebooks().values()]

# How a term is written, where that is more than its heading and a plural.
SPELLINGS = {
    "Blind run": r"(?:blind|pilot) runs?",
    "Frustration": r"frustrat(?:ion|ed)",
    "Mean field": r"mean[- ]fields?",
    "Forward walking": r"forward walking",
    "Zero-variance estimate": r"zero-variance (?:estimates?|energy|energies)",
}
# Code, formulas, headings, and the targets of links are not prose.
NOT_PROSE = re.compile(
    r"```.*?```|`[^`]*`|\$\$.*?\$\$|\$[^$]*\$|^#[^\n]*|!\[[^\]]*\]|(?<=\])\([^)]*\)", re.S | re.M
)
# A link, a term in italics, or an abbreviation in brackets after its full name.
EXPLAINED = re.compile(
    r"\[[^\[\]]*\]|(?<![*\w])\*[^*\s][^*]*\*(?!\*)|\([A-Z]{2,4}\)|\b[A-Z]{2,4} is \w+ Monte Carlo"
)


def terms():
    headings = re.findall(r"^### (.*)", GLOSSARY.read_text(encoding="utf-8"), re.M)
    return {heading: SPELLINGS.get(heading, f"{heading}s?") for heading in headings}


def text_of(page):
    if page.suffix == ".md":
        return page.read_text(encoding="utf-8")
    return "\n\n".join(cell.source for cell in nbformat.read(page, 4).cells if cell.cell_type == "markdown")


def unexplained(text):
    """For each term whose first use in the text is neither a definition nor a link, where that use is."""
    prose = NOT_PROSE.sub(lambda found: " " * len(found[0]), text)
    explained, found = [match.span() for match in EXPLAINED.finditer(prose)], {}
    for term, spelling in terms().items():
        first = re.search(
            rf"(?<![\w-]){spelling}(?![\w-])".replace(" ", r"\s"), prose, 0 if term.isupper() else re.I
        )
        if first and not any(start <= first.start() < end for start, end in explained):
            found[term] = first.span()
    return found
