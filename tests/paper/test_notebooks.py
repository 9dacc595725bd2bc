"""What every committed notebook owes its reader."""

import re

import nbformat
import pytest

from paperlib.paper import files


@pytest.mark.parametrize("item", files.notebooks())
def test_a_notebook_explains_itself(item):
    path = files.notebooks()[item]
    cells = nbformat.read(path, 4).cells
    text = "\n\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    for target in re.findall(r"\]\(([\w./-]+)\)", text):
        assert (path.parent / target).is_file()

    printed = "".join(output.get("text", "") for cell in cells for output in cell.get("outputs", ()))
    assert printed.count("loaded") <= 1
    assert "ipykernel" not in printed
    assert ("with the settings" in printed) == ("loaded" in printed)
    assert any(
        "\neffort = 1.0" in cell.source for cell in cells if "parameters" in cell.metadata.get("tags", ())
    )
    assert not re.search(r"\bnan\b", printed)
    doubts = re.findall(r"SimulationWarning: .*", printed, re.MULTILINE)
    assert len(doubts) == len(set(doubts))
