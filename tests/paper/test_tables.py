"""Tables as pdflatex prints them."""

import os
import shutil
import subprocess

import pandas as pd
import pytest

from paperlib import SimulationWarning
from paperlib.paper import files, tables

AWKWARD = pd.DataFrame(
    {"τ < 1 > 0": ["[a] |b|", "*χ² ≤ λ", "100 % & #1"], "{x_1} $": ["-1 ± 2", "Cs₂CuCl₄", "Néel → ∞"]}
)


def printed(latex, folder):
    if not (shutil.which("pdflatex") and shutil.which("pdftotext")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("pdflatex or pdftotext is not installed.")
    page = r"\pdfpagewidth=60cm \pdfpageheight=60cm \pagestyle{empty}"
    document = rf"\documentclass{{article}} {page} \begin{{document}} {latex} \end{{document}}"
    (folder / "table.tex").write_text(document, encoding="utf-8")
    subprocess.run(["pdflatex", "-halt-on-error", "table.tex"], cwd=folder, check=True, capture_output=True)
    command = ["pdftotext", "-layout", "table.pdf", "-"]
    return subprocess.run(command, cwd=folder, check=True, capture_output=True, encoding="utf-8").stdout


def letters(text):
    """Without what typesetting changes: spaces, the shapes of a few signs, and _, which becomes a rule."""
    return "".join(text.split()).translate(str.maketrans("−′∆µ∗", "-'Δμ*", "_"))


@pytest.mark.parametrize(
    "path", sorted((files.ROOT / "data" / "tables").glob("*.csv")), ids=lambda path: path.stem
)
def test_a_committed_table_prints_what_it_says(path, tmp_path):
    table, latex = tables.read_csv(path), path.with_suffix(".tex").read_text(encoding="utf-8")
    assert latex == tables.to_latex(table)
    assert sorted(letters(printed(latex, tmp_path))) == sorted(letters(tables.to_text(table)))


def test_signs_that_latex_takes_for_commands(tmp_path):
    text = letters(printed(tables.to_latex(AWKWARD), tmp_path))
    for cell in ("τ<1>0", "[a]|b|", "*χ2≤λ", "100%&#1", "-1±2", "Cs2CuCl4", "→∞"):
        assert cell in text


def test_a_sign_that_pdflatex_lacks_warns():
    with pytest.warns(SimulationWarning, match="pdflatex has no '☃'"):
        tables.to_latex(pd.DataFrame({"a": ["☃"]}))
