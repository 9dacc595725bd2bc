"""What the headings and units above a table of neutron points mean."""

import math
import re
from typing import NamedTuple

QUANTITIES = ("kx", "ky", "energy", "error")
_ENERGY = r"e|en|energy|energytransfer|deltae|hw|omega|ω|ħω"
_ERROR = r"err|errors?|errorbars?|sig|sigma|σ|unc|uncertainty|std|stdev|stddev|stderr|sd|se|sem|pm"
_NAMES = {
    "kx": r"[kq]x",
    "ky": r"[kq]y",
    "energy": _ENERGY,
    "error": rf"({_ENERGY})?({_ERROR})|({_ERROR})({_ENERGY})|[dδ](e|energy|omega|ω)",
}
_MOMENTUM_UNITS = {"1/a": 1.0, "rad": 1.0, "pi": math.pi, "pi/a": math.pi, "2pi": math.tau, "2pi/a": math.tau}
_ENERGY_UNITS = {"mev": 1.0, "uev": 1e-3, "microev": 1e-3, "ev": 1e3}
# Words that, in a title or a comment, say that the numbers are not in the units that we would assume.
_OTHER_UNITS = r"r\.?l\.?u\b|Å|angstr|(?-i:1/A|A\^?-1)|(?<![a-z])([uµμ]?ev|pi)\b|[gt]hz|cm\^?-1|π"


class Column(NamedTuple):
    position: int
    heading: str = ""
    unit: str = ""


def _name_and_unit(cell: str) -> tuple[str, str] | None:
    """The quantity of a heading such as "E (meV)", "E_ueV" or "k_x/pi", and the rest of it."""
    text = re.sub(r"\+/?-|±", "pm", cell)
    letters = [match.end() for match in re.finditer(r"[^\W_]", text)]
    for end in reversed(letters):  # the longest name wins, so that "E_err" is no energy in the unit "err"
        word, rest = re.sub(r"[\W_]", "", text[:end]).lower(), text[end:]
        is_whole = not re.match(r"[^\W_]", rest) or _normalised(rest) in _ENERGY_UNITS
        for name, pattern in _NAMES.items():
            if is_whole and re.fullmatch(pattern, word):
                return name, _bare(rest)
    return None


def _bare(unit: str) -> str:
    return re.sub(r"^(in|units of|in units of)\s+", "", re.sub(r"[()\[\]{}（）]", " ", unit).strip(" _/,"))


def _normalised(unit: str) -> str:
    unit = re.sub(r"[\s*]", "", unit).replace("π", "pi").replace("µ", "u").replace("μ", "u")
    return unit if "A" in unit.replace("RAD", "") else unit.lower()  # 1/a is per spacing, 1/A per ångström


def find_columns(cells: list[str]) -> dict[str, Column]:
    """Where each quantity stands, if this is a row of headings."""
    found = [(n, cell, *meaning) for n, cell in enumerate(cells) if (meaning := _name_and_unit(cell))]
    if len({name for _, _, name, _ in found}) < 2:
        return {}
    columns: dict[str, Column] = {}
    for n, cell, name, unit in found:
        if name in columns:
            raise ValueError(
                f"two columns hold the {name}: {columns[name].heading!r} and {cell!r}. Keep one."
            )
        columns[name] = Column(n, cell, unit)
    return columns


def with_units(columns: dict[str, Column], cells: list[str]) -> dict[str, Column]:
    """The columns, given a row of units beneath their headings."""
    result = {}
    for name, column in columns.items():
        unit = _bare(cells[column.position]).strip("-") if column.position < len(cells) else ""
        if unit and column.unit and _normalised(unit) != _normalised(column.unit):
            raise ValueError(f"the column {column.heading!r} has a second unit, {unit!r}. Keep one.")
        result[name] = column._replace(unit=unit or column.unit)
    return result


def factors(columns: dict[str, Column]) -> dict[str, float]:
    """What takes each column to radians per lattice spacing, or to meV."""
    result: dict[str, float] = {}
    for name in (name for name in QUANTITIES if name in columns):
        _, heading, unit = columns[name]
        known = _MOMENTUM_UNITS if name in ("kx", "ky") else _ENERGY_UNITS
        if unit and _normalised(unit) not in known:
            raise ValueError(
                f"the column {heading!r} has another unit, {unit!r}. Give k in radians per lattice spacing "
                "(1/a) or in units of pi, with x along the chains, and energies in meV, ueV or eV."
            )
        unstated = result["energy"] if name == "error" else 1.0
        result[name] = known[_normalised(unit)] if unit else unstated
    return result


def other_unit(text: str) -> str:
    """A unit that a line of prose names, unless it is meV."""
    match = re.search(_OTHER_UNITS, text, re.IGNORECASE)
    return match[0] if match else ""
