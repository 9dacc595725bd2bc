"""A notebook's parameters, which papermill passes on unchecked, and the presets that choose their values."""

import ast
import os
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import nbformat
import numpy as np

from .. import checks
from . import files
from .families import TEMPLATE_KINDS

PRESETS = ("smoke", "quick", "paper")
MACHINE = ("out", "fresh", "workers", "scheduler", "points_file", "budget")  # these change no result
# For a notebook that names none of its own.
GENERAL: dict[str, dict[str, Any]] = {
    "seed": {"smoke": 1, "quick": 1, "paper": 741440},  # no run had the last before its tests were fixed
    "size": {"smoke": 6, "quick": 10, "paper": 18},
    "sizes": {"smoke": [6, 12], "quick": [6, 12], "paper": [6, 12, 18, 24, 30]},
    "target_error": {"smoke": 1e-2, "quick": 3e-4, "paper": 3e-5},
    "optimum_error": {"smoke": 1e-2, "quick": 3e-4, "paper": 3e-6},
    "weight_error": {"smoke": 1.0, "quick": 0.1, "paper": 0.02},
}
_EXTRAPOLATE = "table2 fig08 fig12 fig14 fig17 fig18 fig20 controls text1 beyond5 beyond6 beyond7"
_NEED_CORNER = "table2 fig14 fig16 fig17"  # of the zone


def notebook_settings(preset: str, item: str) -> dict[str, Any]:
    """The preset's value for each parameter that has one, in the item's own notebook or in `GENERAL`."""
    cells = nbformat.read(path, 4).cells if (path := files.notebooks().get(item)) else []
    source = "".join(cell.source for cell in cells if "parameters" in cell.metadata.get("tags", ()))
    exec(source, declared := dict[str, Any]())
    tables = GENERAL | {name: value for name, value in declared.items() if is_by_preset(value)}
    return {name: table.get(preset) for name, table in tables.items()}


def is_by_preset(value: Any) -> bool:
    return isinstance(value, dict) and bool(value) and value.keys() <= set(PRESETS)


def _list_of(check: Callable, name: str, value: Any) -> list:
    values = value if isinstance(value, list) else [value]
    if not values:
        raise ValueError(f"{name}={value!r} is empty. Give at least one value.")
    return sorted({check(name, one) for one in values})


def _flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"{name}={value!r} is neither true nor false. Give one of them.")
    return value


def _text(name: str, value: Any) -> str:
    if type(value) is not int and not isinstance(value, str | os.PathLike):  # papermill reads 1.10 as 1.1
        raise ValueError(f"{name}={value!r} is no text. Put it in quotes, or give it to papermill with -r.")
    return str(value)


def _target_error(name: str, value: Any) -> float:
    if checks.positive(name, value) < 1e-6:
        raise ValueError(f"{name}={value!r} is near the rounding of single precision. Give 1e-6 or more.")
    return float(value)


_coupling, _size = partial(checks.positive, or_zero=True), partial(checks.count, least=4)
_SIZE_LISTS = [
    "sizes",
    "lengths",
    *(f"{s}_sizes" for s in ("gfmc", "signed", "unmirrored", "unsteered", "square", "triangular", "kagome")),
]
CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "preset": partial(checks.choice, known=PRESETS),
    "kind": partial(checks.choice, known=TEMPLATE_KINDS),
    "seed": partial(checks.count, least=0),
    "j_prime": _coupling,
    **dict.fromkeys(("target_error", "second_error", "square_error"), _target_error),
    "optimum_size": partial(checks.count, least=12),  # a smaller lattice's parameters fail on larger ones
    "jastrow_ranges": partial(_list_of, partial(checks.count, least=3)),
    **dict.fromkeys(("fresh", "project_published", "papers_errors"), _flag),
    **dict.fromkeys(("couplings", "gapless_couplings", "gapped_couplings"), partial(_list_of, _coupling)),
    **dict.fromkeys(("mu", "j2"), checks.finite),
    **dict.fromkeys(("budget", "effort", "g_factor", "optimum_error", "weight_error"), checks.positive),
    **dict.fromkeys(("out", "scheduler", "points_file"), _text),
    **dict.fromkeys(("size", "second_size", "gfmc_size", "spiral_size", "length"), _size),
    **dict.fromkeys(_SIZE_LISTS, partial(_list_of, _size)),
    **dict.fromkeys(("workers", "walkers", "samples", "iterations"), checks.count),
}


def _check_sizes(item: str, name: str, sizes: list[int]) -> None:
    """Refuse now what would otherwise fail after the simulations."""
    if len(sizes) == 1 and item in _EXTRAPOLATE.split() and name in ("sizes", "gfmc_sizes", "lengths"):
        raise ValueError(f"{name}={sizes} is one size, and {item} extrapolates. Give two or more.")
    if item in _NEED_CORNER.split() and any(size % 6 for size in sizes):
        raise ValueError(f"{name}={sizes} has no momentum at the zone's corner. Choose multiples of 6.")
    if any(size % 2 for size in sizes):
        raise ValueError(f"{name}={sizes} has an odd size, on which the states vanish. Choose even ones.")


def _parsed(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic | range):
        value = np.asarray(value).tolist()
    if isinstance(value, str):
        with suppress(ValueError, SyntaxError):  # "true" becomes Python's "True"
            value = ast.literal_eval(value.strip().capitalize())
    return [_parsed(one) for one in value] if isinstance(value, list | tuple) else value


def is_plain(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(map(is_plain, value))
    return is_by_preset(value) or isinstance(
        value, int | float | str | range | np.ndarray | np.generic | None
    )


def refuse_misspelt(cells: list[str]) -> None:
    """papermill injects any name, and only the cells before its own tell which the notebook has."""
    declared: list[str] = []
    for cell in cells:
        names = re.findall(r"^(\w+)\s*(?::[^=\n]*)?=", cell, re.M)
        for name in names if declared and cell.startswith("# Parameters\n") else ():
            checks.choice("parameter", name, declared)
        declared += names


def resolve(item: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters, checked. The preset chooses from a dictionary, and fills in a None."""
    preset = CHECKS["preset"]("preset", given.get("preset"))
    defaults, values = notebook_settings(preset, item), {}
    for name, value in given.items():
        check = CHECKS.get(name)
        value = value if check in (None, _text) else _parsed(value)
        value = value.get(preset) if is_by_preset(value) else defaults.get(name) if value is None else value
        values[name] = value if value is None or check is None else check(name, value)
        if name in _SIZE_LISTS and (sizes := values[name]):
            _check_sizes(item, name, sizes)
    return values
