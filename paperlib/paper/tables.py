"""Tables of text, for the terminal and for LaTeX."""

import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

import pandas as pd
import xarray as xr

from .. import checks
from ..analysis.summary import format_estimate
from .files import published

# What pdflatex would refuse, or print as something else. Greek letters and small digits go by their names.
_MATH = {"×": r"\times", "−": "-", "±": r"\pm", "≤": r"\le", "≥": r"\ge", "≈": r"\approx", "→": r"\to"}
_MATH |= {"∞": r"\infty", "√": r"\surd", "⟨": r"\langle", "⟩": r"\rangle", "·": r"\cdot", "µ": r"\mu"}
_MATH |= {"°": r"{}^\circ", "′": "'", "\\": r"\backslash", "~": r"\sim", **{sign: sign for sign in "<>|'[]*"}}
_LATEX = {sign: f"${command}$" for sign, command in _MATH.items()}
_LATEX |= {"^": r"\^{}", '"': "''", "\n": " ", **{special: "\\" + special for special in "_%&#${}"}}


def read_csv(path: Path) -> pd.DataFrame:
    """As `Study.table` wrote it: all text, with empty cells kept empty."""
    return pd.read_csv(path, dtype=str, keep_default_na=False)


def to_text(table: pd.DataFrame) -> str:
    rows = [list(map(str, row)) for row in [table.columns, *table.itertuples(index=False)]]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _latex_letter(letter: str) -> str:
    if letter in _LATEX or letter.isascii():
        return _LATEX.get(letter, letter)
    name = unicodedata.name(letter, "").replace("LAMDA", "LAMBDA")
    if letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ":  # the other Greek letters look Latin
        word = name.split()[-1]
        return f"$\\{word.title() if letter.isupper() else word.lower()}$"
    if small := re.fullmatch(r"<(super|sub)> \w+", unicodedata.decomposition(letter)):
        return rf"\text{small[1]}script{{{_latex_letter(unicodedata.normalize('NFKC', letter))}}}"
    if not name.startswith(("LATIN", "EN DASH", "EM DASH")):
        checks.warn(f"pdflatex has no {letter!r}, so the table's .tex file needs lualatex or another sign.")
    return letter


def to_latex(table: pd.DataFrame) -> str:
    def line(cells: Iterable[object]) -> str:
        texts = [re.sub(r"(?<!\w)-(?=\d)", "−", str(cell)) for cell in cells]
        return " & ".join("".join(map(_latex_letter, text)) for text in texts) + r" \\"

    body = [line(table.columns), r"\hline", *map(line, table.itertuples(index=False))]
    return "\n".join(
        [rf"\begin{{tabular}}{{{'l' * table.shape[1]}}}", r"\hline", *body, r"\hline", "\\end{tabular}\n"]
    )


def as_printed(name: str) -> str:
    """A published number in the paper's own digits, or nothing."""
    if name not in published().index:
        return ""
    row = published().loc[name]
    return row["text"] + (f"({row['error'] / (2 * row['rounding']):.0f})" if row["error"] else "")


def beside_paper(table: str, results: xr.Dataset, labels: dict[str, str]) -> pd.DataFrame:
    """Two lines, ours and the paper's, for each variable in `labels`; a column for each `j_prime`."""
    couplings, lines = results.j_prime.values.tolist(), []
    for name, label in labels.items():
        lines.append([label, "here", *map(format_estimate, results[name], results[f"{name}_error"])])
        if any(printed := [as_printed(f"{table}.{name}.{j}") for j in couplings]):
            lines.append(["", "paper", *printed])
    return pd.DataFrame(lines, columns=["quantity", "source", *(f"J' = {j}" for j in couplings)])
