"""The table of warnings, against the code that raises them and the manual that explains them."""

import re
import string
from pathlib import Path

import pytest
from cases import B

import paperlib
from paperlib.analysis import old_files
from paperlib.analysis.doubts import WARNINGS, without
from paperlib.analysis.labels import LABELS


def test_a_warning_quotes_only_what_a_result_holds():
    fields = {
        field for text in WARNINGS.values() for _, field, _, _ in string.Formatter().parse(text) if field
    }
    quoted = {field.split(".")[1] for field in fields if field.startswith("run.")}
    assert quoted - LABELS.keys() == {"precision"}  # an attribute


def test_the_manual_lists_every_warning():
    manual = (Path(__file__).parents[2] / "docs" / "warnings.md").read_text(encoding="utf-8")
    assert re.findall(r"^\| ([a-z ]+) \|", manual, re.M) == list(WARNINGS)


def test_a_checkpoint_that_counted_its_failures_keeps_its_precision():
    assert [old_files.upgraded_part({"strikes": n})["is_double"] for n in (0, 1, 2)] == [False, False, True]


def test_a_warning_keeps_its_code_through_a_file_and_can_be_set_aside(tmp_path):
    with pytest.warns(paperlib.SimulationWarning, match=r"\[too short\]$"):
        paperlib.run_vmc(*B, 8, chains=2).to_netcdf(tmp_path / "mine.nc")
    with pytest.warns(paperlib.SimulationWarning, match=r"\[too short\]$"):
        run = paperlib.load_run(tmp_path / "mine.nc")
    assert run.warning_codes == without(run, "frozen").warning_codes == "too short"
    assert without(run, "too short").warnings == ""
    assert paperlib.stack({4: run}, "size").warnings.startswith("At 4: The run is too short")
