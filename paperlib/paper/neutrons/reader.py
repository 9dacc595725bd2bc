"""Reading a user's own neutron points from a CSV file."""

import codecs
import csv
import math
import re
from pathlib import Path

import pandas as pd

from ...running.store import Folder
from . import headings
from .headings import QUANTITIES, Column

_LAYOUT = "Give k_x, k_y, the energy in meV and, if you like, its error."


def read_points(path: Folder) -> pd.DataFrame:
    """Columns kx, ky, energy and error (NaN if absent) from a CSV file as a spreadsheet saves it.

    Momenta come back in radians per lattice spacing, and energies in meV. Prints how the columns were read.
    """
    file = Path(path).expanduser()
    try:
        lines = re.split(r"\r\n|\r|\n", _decode(file.read_bytes()))
        separator = max(
            ";\t,| ", key=lambda s: _score([_split(line, s) for line in lines if not _is_comment(line)])
        )
        points, reading = _parse(lines, separator)
    except OSError as error:
        raise ValueError(f"points_file={str(path)!r} cannot be read: {error.strerror}.") from error
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{file.name}: {error}") from error
    print(f"{file.name}: {reading}")
    return points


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


def _is_comment(line: str) -> bool:
    return bool(re.match(r"\s*#(?!N/[AV]|NV|[A-Z/0]+[!?]|#{2,}[;,\t])", line))  # #N/A and #REF! are cells


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":  # a unit in brackets belongs to the word before it
        line = re.sub(r"(?<=[^\s)\]])\s+(?=[(\[])", "", line)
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


def _read_preamble(rows: dict[int, list[str]], width: int) -> tuple[dict[str, Column], list[str]]:
    """The columns and their headings, from the lines above data of `width` cells.

    Whatever might say that a column is not what it seems must be understood, or else is refused.
    """
    columns: dict[str, Column] = {}
    names: list[str] = []
    remarks = {}
    for line, cells in rows.items():
        if found := headings.find_columns(cells):
            columns, names = found, cells
            if missing := [name for name in QUANTITIES[:3] if name not in columns]:
                raise ValueError(f"the headings on line {line} lack {missing[0]}. {_LAYOUT}")
        elif (
            columns and len(cells) > 1 and all(" " not in cell for cell in cells) and len(cells) <= len(names)
        ):
            columns = headings.with_units(columns, cells)
        else:
            remarks[line] = cells
    for line, cells in remarks.items():
        text = ", ".join(cells)
        if not columns and len(cells) in (width, width + 1):
            raise ValueError(
                f"line {line} looks like headings, but {text!r} are not understood. {_LAYOUT} Head them "
                "kx, ky, energy and error."
            )
        has_units = columns and all(columns[name].unit for name in QUANTITIES[:3])
        if (unit := headings.other_unit(text)) and not has_units:
            raise ValueError(
                f"line {line} names the unit {unit!r}. Put each column's unit in its heading, as in "
                "'kx (pi)' or 'E (ueV)'."
            )
    return columns or {name: Column(n) for n, name in enumerate(QUANTITIES)}, names


def _parse(lines: list[str], separator: str) -> tuple[pd.DataFrame, str]:
    """The points, and a sentence on how they were read."""
    preamble: dict[int, list[str]] = {}
    data: dict[int, list[str]] = {}
    for line, text in enumerate(lines, 1):
        if _is_comment(text):
            cells = _split(text.lstrip("# \t"), separator)
            if cells and not data and not all(_number(cell) is not None for cell in cells):
                preamble[line] = cells
        elif (cells := _split(text, separator)) and cells not in preamble.values():  # headings may repeat
            is_data = data or _is_numeric(cells) or _number(cells[0]) is not None
            (data if is_data else preamble)[line] = cells
    if not data:
        raise ValueError(f"it holds no rows of numbers. {_LAYOUT}")
    width = max(map(len, data.values()))
    columns, names = _read_preamble(preamble, width)
    factors, points = headings.factors(columns), []
    for line, cells in data.items():
        if len(cells) > (len(names) or 4):
            raise ValueError(
                f"line {line} has {len(cells)} cells. {_LAYOUT} Decimal commas need semicolons or quotes."
            )
        points.append(
            {
                name: factors[name] * _value(cells, column.position, name, line)
                for name, column in columns.items()
            }
        )

    return pd.DataFrame(points).reindex(columns=list(QUANTITIES)), _reading(columns, names, width)


def _reading(columns: dict[str, Column], names: list[str], width: int) -> str:
    factors, parts = headings.factors(columns), []
    for name in QUANTITIES:
        if name not in columns or columns[name].position >= width:
            parts.append(f"no {name}")
            continue
        index, heading, _ = columns[name]
        source = repr(heading) if heading else f"column {index + 1}"
        parts.append(f"{name} = {source}" + (f" × {factors[name]:.4g}" if factors[name] != 1 else ""))
    used = {column.position for column in columns.values()}
    parts += [f"{heading!r} is ignored" for n, heading in enumerate(names) if n not in used]
    return ", ".join(parts)


def _value(cells: list[str], column: int, name: str, line: int) -> float:
    cell = cells[column] if column < len(cells) else ""
    if name == "error" and not cell:
        return math.nan
    value = _number(cell)
    if value is None or not math.isfinite(value):
        raise ValueError(f"line {line} has {repr(cell) if cell else 'nothing'} for {name}. Give a number.")
    if name == "error" and value < 0:
        raise ValueError(f"line {line} has the negative error {cell}. Give its size.")
    return value
