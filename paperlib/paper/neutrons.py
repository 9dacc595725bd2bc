"""Cs2CuCl4: the experimenters' fitted dispersion, and measured points from a user's own file."""

import codecs
import csv
import math
import re
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..running.store import Folder
from ..spectra import magnon_energy

EXCHANGE_MEV = 0.37  # J, as the paper quotes it
ENHANCEMENT = 1.63  # of J in the fit: Coldea, Tennant and Tylczynski, cond-mat/0307025
FITTED_RATIO = 0.175  # J'/J in the fit: the Cs2CuCl4 model of the Mslice analysis program

_HEADINGS = {
    "kx": r"[kq]x",
    "ky": r"[kq]y",
    "energy": r"(e|energy|omega|ω|ħω)(mev)?",
    "error": r"(e|energy)?(err|error|sigma|σ|uncertainty)(mev)?|(de|δe)(mev)?",
}
_LAYOUT = "Give k_x, k_y, the energy in meV and, if you like, its error."


def fitted_dispersion(k: ArrayLike) -> np.ndarray:
    """In meV at (..., 2) momenta: a spin-wave form with renormalised couplings, not data."""
    return ENHANCEMENT * EXCHANGE_MEV * magnon_energy(FITTED_RATIO, k)


def read_points(path: Folder) -> pd.DataFrame:
    """Columns kx, ky, energy and error (NaN if absent) from a CSV file as a spreadsheet saves it."""
    file = Path(path).expanduser()
    try:
        lines = re.split(r"\r\n|\r|\n", _decode(file.read_bytes()))
        separator = max(";\t,| ", key=lambda s: _score([_split(line, s) for line in lines]))
        return _parse([_split(line, separator) for line in lines])
    except OSError as error:
        raise ValueError(f"points_file={str(path)!r} cannot be read: {error.strerror}.") from error
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{file.name}: {error}") from error


def _decode(content: bytes) -> str:
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ValueError("this is a workbook or an archive, not text. Save the sheet as CSV.")
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return content.decode("utf-32")
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16")
    if content.count(0) > len(content) / 4:  # UTF-16 without its mark
        return content.decode("utf-16-le" if content[1::2].count(0) > content[::2].count(0) else "utf-16-be")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")


def _split(line: str, separator: str) -> list[str]:
    if re.match(r"\s*#(?!N/[AV]|NV|[A-Z/0]+[!?]|#{2,}[;,\t])", line):  # #N/A and #REF! are broken cells
        line = line.lstrip("# \t")
        if not _find_columns(_split(line, separator)):  # a comment, unless it holds the headings
            return []
    line = line.strip() if separator == " " else line
    cells = [
        cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    ]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _number(cell: str) -> float | None:
    text = cell.replace("−", "-").replace(",", ".")
    return float(text) if re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", text) else None


def _is_numeric(cells: list[str]) -> bool:
    return sum(_number(cell) is not None for cell in cells) >= 2


def _score(rows: list[list[str]]) -> tuple[int, int]:
    """How well a separator fits. A wrong one cuts at decimal commas, and leaves cells that are no numbers."""
    numeric = [cells for cells in rows if _is_numeric(cells)]
    return len(numeric), -sum(_number(cell) is None for cells in numeric for cell in cells)


def _find_columns(cells: list[str]) -> dict[str, int]:
    """Where each quantity stands, if this is a row of headings."""
    columns: dict[str, int] = {}
    for n, cell in enumerate(cells):
        word = re.sub(r"[\W_]", "", re.sub(r"[(\[].*", "", cell.lower()))
        for name in (name for name, pattern in _HEADINGS.items() if re.fullmatch(pattern, word)):
            unit = "".join(re.findall(r"[(\[]\s*(.*?)\s*[)\]]", cell.lower()))
            if unit not in (("", "1/a", "rad") if name in ("kx", "ky") else ("", "mev")):
                raise ValueError(
                    f"the column {cell!r} has another unit. Give k per lattice spacing, and meV."
                )
            if columns.setdefault(name, n) != n:
                raise ValueError(f"two columns hold the {name}. Keep one.")
    return columns if len(columns) >= 2 else {}


def _parse(rows: list[list[str]]) -> pd.DataFrame:
    columns: dict[str, int] = {}
    headings: list[str] = []
    points: list[dict[str, float]] = []
    for line, cells in enumerate(rows, 1):
        if not cells or cells == headings:
            continue
        if not points and not _is_numeric(cells):
            if found := _find_columns(cells):
                columns, headings = found, cells
                if missing := [name for name in ("kx", "ky", "energy") if name not in columns]:
                    raise ValueError(f"the headings on line {line} lack {missing[0]}. {_LAYOUT}")
                continue
            if _number(cells[0]) is None:  # a title, or units
                continue
        if len(cells) > (len(headings) or 4):
            raise ValueError(
                f"line {line} has {len(cells)} cells. {_LAYOUT} Decimal commas need semicolons or quotes."
            )
        columns = columns or {name: n for n, name in enumerate(_HEADINGS)}
        points.append({name: _value(cells, columns.get(name), name, line) for name in _HEADINGS})
    if not points:
        raise ValueError(f"it holds no rows of numbers. {_LAYOUT}")
    return pd.DataFrame(points)


def _value(cells: list[str], column: int | None, name: str, line: int) -> float:
    cell = cells[column] if column is not None and column < len(cells) else ""
    if name == "error" and not cell:
        return math.nan
    value = _number(cell)
    if value is None or not math.isfinite(value):
        raise ValueError(f"line {line} has {repr(cell) if cell else 'nothing'} for {name}. Give a number.")
    if name == "error" and value < 0:
        raise ValueError(f"line {line} has the negative error {cell}. Give its size.")
    return value
