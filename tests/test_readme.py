"""The README says what the code and the committed results do."""

import re

import nbformat
import pandas as pd
import pytest

import paperlib
from paperlib.paper import families, files

README = (files.ROOT / "README.md").read_text(encoding="utf-8")


@pytest.mark.slow
# One short comparison in ten says that its error is rough. That error is far below the margin here.
@pytest.mark.filterwarnings("default:.*matter for the comparison:paperlib.SimulationWarning")
def test_the_example_ends_near_the_papers_state():
    names = {}
    exec(re.search(r"```python\n(.*?)```", README, re.DOTALL)[1], names)
    model, run = names["model"], names["run"]
    assert abs(run.energy - files.published()["value"]["table1.e_fne.0.33"]) < 4 * run.energy_error < 3e-4
    theirs = families.starting_state("gapless", model)
    compared = paperlib.run_difference(model, names["best"], theirs, 400, chains=1)
    assert compared.fidelity - 2 * compared.fidelity_error > 0.95


@pytest.mark.parametrize(
    "name", ["fig08.spin_order.fne", "fig10.spinons.experiment", "fig18.order", "fig20.fne"]
)
def test_a_test_that_we_changed_or_that_could_not_fail_decides_nothing(name):
    row = pd.read_csv(files.ROOT / "data" / "verdicts.csv", index_col="id").loc[name]
    assert row.verdict == "inconclusive"
    assert len(row.caveat) > 40


@pytest.mark.parametrize(
    ("number", "item"),
    [("0.0018(2)", "fig08"), ("0.126", "fig10"), ("0.4967(14)", "beyond1"), ("0.4939(3)", "beyond1")],
)
def test_the_evidence_against_us_is_what_a_notebook_prints(number, item):
    assert number in README
    assert number in (files.ROOT / "docs" / "results.md").read_text(encoding="utf-8")
    cells = nbformat.read(files.notebooks()[item], 4).cells
    assert any(number in output.get("text", "") for cell in cells for output in cell.get("outputs", ()))
