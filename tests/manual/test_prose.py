"""The manual's numbers are those of the committed results."""

import re

import nbformat
import pytest

from paperlib.paper import files, report, tables

NUMBER = re.compile(r"(?<![\w./:])(?<!Python )\d+\.\d+(?:\(\d+\))?")


def shown_by(item):
    """The numbers that a notebook prints or states, apart from its finding, and the paper's own."""
    cells = nbformat.read(files.notebooks()[item], 4).cells
    printed = "".join(output.get("text", "") for cell in cells for output in cell.get("outputs", ()))
    source = "\n".join(cell.source.partition(report.FINDING)[0] for cell in cells)
    published = (tables.as_printed(name) for name in files.published().index if name.startswith(f"{item}."))
    return set(NUMBER.findall(" ".join([printed, source, *published])))


def unsupported(text, shown):
    """A number with an error bar must be shown as it is. One without may be a rounded one."""
    values = {number.partition("(")[0] for number in shown}
    return {
        number
        for number in NUMBER.findall(text)
        if number not in shown
        and not any(f"{float(value):.{len(number.partition('.')[2])}f}" == number for value in values)
    }


def test_a_wrong_number_is_found():
    assert unsupported("0.12, 0.123(4), 0.123(5) and 0.13", {"0.123(4)"}) == {"0.123(5)", "0.13"}


@pytest.mark.parametrize("item", files.notebooks())
def test_a_finding_quotes_what_its_notebook_shows(item):
    assert not unsupported(report.of_notebook(files.notebooks()[item])["finding"], shown_by(item))


@pytest.mark.parametrize("page", ["README.md", "docs/results.md"])
def test_a_result_is_shown_by_a_notebook_that_its_passage_links_to(page):
    """A passage reaches from one heading to the next."""
    text = re.sub(r"```.*?```", "", (files.ROOT / page).read_text(encoding="utf-8"), flags=re.S)
    for passage in re.split(r"^#+ ", text, flags=re.M):
        linked = set(re.findall(r"notebooks/([a-z0-9]+)_", passage))
        assert not unsupported(passage, set().union(*map(shown_by, linked))), passage[:40]
