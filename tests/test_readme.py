"""The README says what the code and the committed results do."""

import re

import pytest

import paperlib
from paperlib.paper import families, files

README = (files.ROOT / "README.md").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_example_ends_near_the_papers_state():
    names = {}
    exec(re.search(r"```python\n(.*?)```", README, re.DOTALL)[1], names)
    model, run = names["model"], names["run"]
    assert abs(run.energy - files.published()["value"]["table1.e_fne.0.33"]) < 4 * run.energy_error < 3e-4
    theirs = families.starting_state("gapless", model)
    compared = paperlib.run_difference(model, names["best"], theirs, 400, chains=1)
    assert compared.fidelity - 2 * compared.fidelity_error > 0.95
