"""Cs2CuCl4: the experimenters' fitted dispersion, and measured points from a user's own file."""

import csv
import math
import re
from pathlib import Path

import numpy as np
import pandas as pd
from bs4 import UnicodeDammit
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from ..lattice import RECIPROCAL
from ..running.store import Folder
from ..spectra import magnon_energy

EXCHANGE_MEV = 0.37  # J, as the paper quotes it
ENHANCEMENT = 1.63  # of J in the fit: Coldea, Tennant and Tylczynski, cond-mat/0307025
ENHANCEMENT_ERROR = 0.05  # from the same source
FITTED_RATIO = 0.175  # J'/J in the fit: the Cs2CuCl4 model of the Mslice analysis program
_LAYOUT = "Give k_x, k_y, the energy in meV and, if you like, its error, headed kx, ky, energy and error."
_ENERGY = r"e|en|energy|energy ?transfer|delta ?e|hw|omega|ω|ħω"
_ERROR = r"err|errors?|error ?bars?|sig|sigma|σ|unc|uncertainty|std|stdev|stddev|stderr|sd|se|sem|pm|\+/?-|±"
_NAMES = {
    "error": rf"({_ENERGY}) ?({_ERROR})|({_ERROR})( ?({_ENERGY}))?|[dδ](e|energy|omega|ω)",
    "kx": r"[kq] ?x",
    "ky": r"[kq] ?y",
    "energy": _ENERGY,
}
QUANTITIES = ["kx", "ky", "energy", "error"]
_MOMENTA = {"1/a": 1.0, "rad": 1.0, "pi": math.pi, "pi/a": math.pi, "2pi": math.tau, "2pi/a": math.tau}
_ENERGIES = {"mev": 1.0, "uev": 1e-3, "microev": 1e-3, "ev": 1e3}
# Words that, in a title or a comment, say that the numbers are not in the units that we would assume.
_OTHER_UNITS = r"r\.?l\.?u\b|Å|angstr|(?-i:1/A|A\^?-1)|\w*(?<!m)ev\b|volt|[gt]hz|cm\^?-1|\b2?pi\b|π|degree"
_OTHER_UNITS += r"|units? of (?!mev)\S+|\bin (k|kelvins?|j)\b"
_PLAUSIBLE = {"kx": (0, 30), "ky": (0, 30), "energy": (0.01, 20), "error": (0, 2)}  # the largest of a column
_NUMBER = r"[+−-]?(\d+[.,]?\d*|[.,]\d+)([eE][+−-]?\d+)?"


def fitted_dispersion(k: ArrayLike) -> np.ndarray:
    """In meV at (..., 2) momenta: a spin-wave form with renormalised couplings, not data."""
    return ENHANCEMENT * EXCHANGE_MEV * magnon_energy(FITTED_RATIO, k)


def draw_experiment(axes: Axes, points: pd.DataFrame | None, kx: float | None = None) -> set[int]:
    """Draw the fit, and the `points` within 0.05 of a cut. Returns the rows that were drawn.

    The cut runs along k_y = 0 against k_x/π, or else at this `kx` against k_y/G2, folded into (0, 1/2).
    """
    g2, s = RECIPROCAL[1, 1], np.linspace(0, 1, 400)
    x, k = (2 * s, (2 * np.pi * s, 0 * s)) if kx is None else (s / 2, (kx + 0 * s, g2 * s / 2))
    axes.plot(x, fitted_dispersion(np.stack(k, 1)), "k", lw=1, label="fit to neutrons")
    if points is None:
        return set()
    near = points[abs(points.ky if kx is None else points.kx - kx) < 0.05]
    x = near.kx / np.pi if kx is None else abs((near.ky / g2 + 0.5) % 1 - 0.5)
    axes.errorbar(x, near.energy, near.error, fmt="o", color="k", markerfacecolor="w", label="your points")
    return set(near.index)


def read_points(path: Folder) -> pd.DataFrame:
    """Columns kx, ky, energy and error (NaN if absent) from a CSV file as a spreadsheet saves it.

    Momenta come back in radians per lattice spacing, and energies in meV. Prints how the columns were read.
    """
    file = Path(path).expanduser()
    try:
        text = UnicodeDammit(file.read_bytes(), user_encodings=["utf-8", "cp1252"]).unicode_markup or ""
        points, reading = _parse(dict(enumerate(text.replace("\0", "").splitlines(), 1)))
    except OSError as error:
        raise ValueError(f"points_file={str(path)!r} cannot be read: {error.strerror}.") from error
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{file.name}: {error}") from error
    print(f"{file.name}: {reading}")
    return points


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":  # a unit in brackets belongs to the word before it
        line = re.sub(r"\s+(?=[(\[])", "", line.strip())
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return "\n".join(cell.strip() for cell in cells).rstrip().splitlines()


def _numbers(cells: list[str]) -> int:
    return sum(bool(re.fullmatch(_NUMBER, cell)) for cell in cells)


def _meaning(heading: str) -> tuple[str, str]:
    """The quantity of a heading such as "E (meV)", "E_ueV" or "k_x/pi", and its unit."""
    words = re.sub(r"[\s_()\[\]{}]+", " ", heading).strip()
    for name, pattern in _NAMES.items():
        if found := re.fullmatch(rf"(?:{pattern})(?:[ /,]+(?:in )?(?:units of )?(?P<unit>.+))?", words, re.I):
            return name, found["unit"] or ""
    return "", ""


def _parse(lines: dict[int, str]) -> tuple[pd.DataFrame, str]:
    """The points, and a sentence on how they were read."""
    comment = r'\s*"?#(?!N/[AV]|NV|[A-Z/0]+[!?]|#{2,}[;,\t])#*\s*'  # #N/A and #REF! are cells
    plain = {n: line for n, line in lines.items() if not re.match(comment, line)}

    def fit(separator: str) -> tuple[int, int]:  # a wrong one cuts at decimal commas, and leaves other words
        rows = [cells for line in plain.values() if _numbers(cells := _cells(line, separator)) >= 2]
        return len(rows), sum(_numbers(cells) - len(cells) for cells in rows)

    separator = max(";\t,| ", key=fit)
    rows = {n: cells for n, line in plain.items() if (cells := _cells(line, separator))}
    first = next((n for n, cells in rows.items() if _numbers(cells) >= 2 or _numbers(cells[:1])), 0)
    if not first:
        raise ValueError(f"it holds no rows of numbers. {_LAYOUT} A workbook must be saved as CSV.")
    above = [cells for n, cells in rows.items() if n < first]  # which may be repeated further down
    data = {n: cells for n, cells in rows.items() if n >= first and cells not in above}
    words = {n: re.sub(f"^{comment}", "", line) for n, line in lines.items() if n not in data}
    headings = _headings(words, separator, max(map(len, data.values())))
    columns, points, reading = _columns(headings), pd.DataFrame(columns=QUANTITIES, dtype=float), []
    if long := [n for n, cells in data.items() if len(cells) > len(headings)]:
        raise ValueError(f"line {long[0]} has too many cells. Decimal commas need semicolons or quotes.")
    for name, (column, factor) in columns.items():
        points[name] = [factor * _value(cells[column : column + 1], name, n) for n, cells in data.items()]
        least, most = _PLAUSIBLE[name]
        if (largest := points[name].abs().max()) < least or largest > most:
            raise ValueError(f"its {name} reaches {largest:g}, far from Cs2CuCl4's. Head it with its unit.")
        reading.append(f"{name} = column {column + 1}" + (f" × {factor:.4g}" if factor != 1 else ""))
    reading += [f"{heading!r} is ignored" for heading in headings if not _meaning(heading)[0]]
    return points, ", ".join(reading)


def _headings(words: dict[int, str], separator: str, width: int) -> list[str]:
    """With their units, from the lines that hold no data. What might change a column's meaning is refused."""
    headings: list[str] = []
    for n, line in words.items():
        splits = [_cells(line, one) for one in (separator, *";\t,| ")]
        cells = max(splits, key=lambda cells: len({_meaning(cell)[0] for cell in cells} - {""}))
        named = {_meaning(cell)[0] for cell in cells} - {""}
        if len(named) >= 2 and not headings:
            if cells != splits[0] and len(cells) != width:
                raise ValueError(f"line {n} names columns, but not one for each of the {width}. {_LAYOUT}")
            headings, heading_line = cells, n
        elif len(named) >= 2:
            if not all(map(str.startswith, headings, cells)):
                raise ValueError(f"lines {heading_line} and {n} name the columns in two ways. Keep one.")
        elif headings and n == heading_line + 1 and len(splits[0]) > 1 and " " not in "".join(splits[0]):
            units = [*(unit.strip("-") for unit in splits[0]), *[""] * len(headings)]
            headings = [f"{heading} {unit}".strip() for heading, unit in zip(headings, units, strict=False)]
        elif unit := re.search(_OTHER_UNITS, line, re.I):
            raise ValueError(f"line {n} names the unit {unit[0]!r}. Move it into a heading, as in 'E (ueV)'.")
    for n, line in words.items() if not headings else ():
        if any(len(cells := _cells(line, one)) == width and not _numbers(cells) for one in (separator, " ")):
            raise ValueError(f"line {n} looks like headings, but {line!r} is not understood. {_LAYOUT}")
    return headings or QUANTITIES


def _columns(headings: list[str]) -> dict[str, tuple[int, float]]:
    """Where each quantity stands, and what takes it to radians per lattice spacing, or to meV."""
    names, units = zip(*map(_meaning, headings), strict=True)
    columns: dict[str, tuple[int, float]] = {}
    for name in QUANTITIES if "error" in names else QUANTITIES[:3]:
        if names.count(name) != 1:
            raise ValueError(f"its headings have {names.count(name)} columns for {name}. {_LAYOUT}")
        n, known = names.index(name), _MOMENTA if name in ("kx", "ky") else _ENERGIES
        unit = re.sub(r"[\s*]", "", re.sub("[µμ]", "u", units[n].replace("π", "pi").replace("/A", "/Å")))
        if unit and unit.lower() not in known:
            raise ValueError(f"{headings[n]!r} has the unit {units[n]!r}. Use one of: {', '.join(known)}.")
        columns[name] = n, known[unit.lower()] if unit else columns["energy"][1] if name == "error" else 1.0
    # A plain "error" must follow the energy, or else stand at one end of the four.
    is_plain = "error" in columns and not re.search(
        rf"(?i)\b[dδ]?({_ENERGY})\b", headings[n].replace("_", " ")
    )
    if is_plain and names[n - 1] != "energy" and ("" in names or 0 < n < len(names) - 1):
        raise ValueError(f"{headings[n]!r} may be the error of another column. Head the energy's 'dE'.")
    return columns


def _value(cell: list[str], name: str, line: int) -> float:
    text = "".join(cell)
    if name == "error" and not text:
        return math.nan
    if not _numbers([text]) or (name in ("energy", "error") and text[0] in "-−"):
        wanted = "a number" if name in ("kx", "ky") else "a positive number"
        raise ValueError(f"line {line} has {repr(text) if text else 'nothing'} for {name}. Give {wanted}.")
    return float(text.replace("−", "-").replace(",", "."))
