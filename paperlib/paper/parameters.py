"""Checking a notebook's parameters, which papermill passes on unchecked and often as strings."""

import ast
import json
import os
from collections.abc import Callable, Mapping, MutableMapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from .families import TEMPLATE_KINDS
from .presets import PRESETS, notebook_settings

Check = Callable[[str, Any], Any]
_INJECTED = "# Parameters\n"  # how papermill's cell starts
_FILLED = "_filled_by_study"
_SIZE_LISTS = ("sizes", "gfmc_sizes", "signed_sizes", "lengths", "square_sizes", "triangular_sizes")


def _list_of(check: Check) -> Check:
    def checked(name: str, value: Any) -> list:
        values = value if isinstance(value, list | tuple) else [value]
        if not values:
            raise ValueError(f"{name}={value!r} is empty. Give at least one value.")
        return sorted({check(name, one) for one in values})

    return checked


def _flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"{name}={value!r} is neither true nor false. Give one of them.")
    return value


def _text(name: str, value: Any) -> str:
    if not isinstance(value, str | os.PathLike):
        raise ValueError(f"{name}={value!r} is no text. Put it in quotes.")
    return os.fspath(value)


def _coupling(name: str, value: Any) -> float:
    return checks.positive(name, value, or_zero=True)


def _size(name: str, value: Any) -> int:
    return checks.count(name, value, 4)


def _optimum_size(name: str, value: Any) -> int:
    if _size(name, value) < 12:
        raise ValueError(f"{name}={value!r} gives parameters that fail on larger lattices. Give 12 or more.")
    return int(value)


def _target_error(name: str, value: Any) -> float:
    if checks.positive(name, value) < 1e-6:
        raise ValueError(f"{name}={value!r} is near the rounding of single precision. Give 1e-6 or more.")
    return float(value)


_CHECKS: dict[str, Check] = {
    "preset": lambda name, value: checks.choice(name, value, PRESETS),
    "kind": lambda name, value: checks.choice(name, value, TEMPLATE_KINDS),
    "seed": lambda name, value: checks.count(name, value, 0),
    **dict.fromkeys(("fresh", "project_published"), _flag),
    "j_prime": _coupling,
    **dict.fromkeys(("couplings", "gapless_couplings", "gapped_couplings"), _list_of(_coupling)),
    **dict.fromkeys(("mu", "j2"), checks.finite),
    "target_error": _target_error,
    "budget": checks.positive,
    **dict.fromkeys(("out", "scheduler", "points_file"), _text),
    **dict.fromkeys(("size", "second_size", "gfmc_size", "length"), _size),
    "optimum_size": _optimum_size,
    **dict.fromkeys(_SIZE_LISTS, _list_of(_size)),
    "jastrow_ranges": _list_of(lambda name, value: checks.count(name, value, 3)),
    **dict.fromkeys(("workers", "walkers", "samples", "iterations"), checks.count),
}


# Sizes over which a notebook extrapolates, and the notebooks that need the corner of the zone.
_EXTRAPOLATED = {
    "table2": ("sizes", "gfmc_sizes"),
    "fig08": ("sizes", "gfmc_sizes"),
    "fig12": ("sizes",),
    "fig14": ("sizes",),
    "fig17": ("gfmc_sizes",),
    "fig18": ("gfmc_sizes",),
    "text1": ("lengths",),
}
_NEED_CORNER = ("table2", "fig14", "fig16", "fig17")


def _check_sizes(item: str, values: Mapping[str, Any]) -> None:
    """Refuse now what would otherwise fail after the simulations."""
    for name in _SIZE_LISTS:
        sizes = values.get(name) or []
        if len(sizes) == 1 and name in _EXTRAPOLATED.get(item, ()):
            raise ValueError(f"{name}={sizes} is one size, and {item} extrapolates. Give two or more.")
        if item in _NEED_CORNER and any(size % 6 for size in sizes):
            raise ValueError(f"{name}={sizes} has no momentum at the zone's corner. Choose multiples of 6.")
        if any(size % 2 for size in sizes):
            raise ValueError(f"{name}={sizes} has an odd size, on which the states vanish. Choose even ones.")


def _parsed(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic | range):
        value = np.asarray(value).tolist()
    if isinstance(value, str):
        for text in (value.lower(), f"[{value.strip('()[]')}]"):
            with suppress(ValueError):
                parsed = json.loads(text)
                return [_parsed(one) for one in parsed] if isinstance(parsed, list) else parsed
    return [_parsed(one) for one in value] if isinstance(value, list | tuple) else value


def assigned(source: str) -> list[str]:
    try:
        nodes = ast.walk(ast.parse(source))
    except SyntaxError:  # the history keeps typos too
        return []
    return [node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)]


def declares_parameters(cell: str) -> bool:
    return not cell.startswith(_INJECTED) and {"preset", "seed"} <= set(assigned(cell))


def _known_names(namespace: Mapping[str, Any]) -> list[str]:
    """Where there is no history. `lattice` is a parameter only as text: scripts give a Lattice that name."""
    return [
        name
        for name, value in namespace.items()
        if name in _CHECKS or (name == "lattice" and isinstance(value, str))
    ]


def resolve(item: str, namespace: Mapping[str, Any]) -> dict[str, Any]:
    """A notebook's parameters, checked and with those left at None taken from the preset.

    IPython's history `In` tells which names the parameters cell declares and which papermill injected.
    """
    cells = namespace.get("In", [])
    injected = [cell for cell in cells if cell.startswith(_INJECTED)]
    declaring = [cell for cell in cells if declares_parameters(cell)]
    names = assigned(declaring[-1]) if declaring else _known_names(namespace)
    for name in assigned(injected[-1]) if injected else []:
        checks.choice("parameter", name, names)

    preset = _CHECKS["preset"]("preset", namespace.get("preset"))
    defaults, values = notebook_settings(preset, item), {}
    for name in names:
        check, value = _CHECKS.get(name), namespace[name]
        value = value if check in (None, _text) else _parsed(value)
        value = defaults.get(name) if value is None else value
        values[name] = value if value is None or check is None else check(name, value)
    _check_sizes(item, values)
    return values


class _Filled(NamedTuple):
    values: dict[str, Any]  # that came from the preset
    cells: int  # in the history at that time


def fill_in(item: str, namespace: MutableMapping[str, Any]) -> dict[str, Any]:
    """`resolve` the parameters, and write them back.

    What an earlier call took from its preset counts as left open, unless the user has set it since.
    """
    cells, earlier = namespace.get("In", []), namespace.get(_FILLED, _Filled({}, 0))
    set_since = {name for cell in cells[earlier.cells :] for name in assigned(cell)}
    left_open = {
        name: None
        for name, value in earlier.values.items()
        if namespace.get(name) is value and name not in set_since
    }
    given = {**namespace, **left_open}
    values = resolve(item, given)
    namespace.update(values)
    namespace[_FILLED] = _Filled({name: values[name] for name in values if given[name] is None}, len(cells))
    return values
