"""Checking a notebook's parameters, which papermill passes on unchecked and often as strings."""

import ast
import json
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from .. import checks
from .families import KINDS
from .presets import PRESETS, notebook_settings

Check = Callable[[str, Any], Any]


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


_CHECKS: dict[str, Check] = {
    "preset": lambda name, value: checks.choice(name, value, PRESETS),
    "kind": lambda name, value: checks.choice(name, value, KINDS[:4]),
    "seed": lambda name, value: checks.count(name, value, 0),
    **dict.fromkeys(("fresh", "project_published"), _flag),
    "j_prime": _coupling,
    **dict.fromkeys(("couplings", "gapless_couplings", "gapped_couplings"), _list_of(_coupling)),
    "mu": checks.finite,
    "target_error": checks.positive,
    **dict.fromkeys(("out", "scheduler", "points_file"), _text),
    **dict.fromkeys(("size", "second_size", "gfmc_size", "length"), _size),
    **dict.fromkeys(("sizes", "gfmc_sizes", "lengths"), _list_of(_size)),
    "jastrow_ranges": _list_of(lambda name, value: checks.count(name, value, 3)),
    **dict.fromkeys(("workers", "walkers", "samples", "iterations"), checks.count),
}


def _parsed(value: Any) -> Any:
    if isinstance(value, str):
        for text in (value.lower(), f"[{value.strip('()[]')}]"):
            with suppress(ValueError):
                parsed = json.loads(text)
                return [_parsed(one) for one in parsed] if isinstance(parsed, list) else parsed
    return [_parsed(one) for one in value] if isinstance(value, list | tuple) else value


def _assigned(source: str) -> list[str]:
    try:
        nodes = ast.walk(ast.parse(source))
    except SyntaxError:  # the history keeps typos too
        return []
    return [node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)]


def resolve(item: str, namespace: Mapping[str, Any]) -> dict[str, Any]:
    """A notebook's parameters, checked and with those left at None taken from the preset.

    IPython's history `In` tells which names the parameters cell declares and which papermill injected.
    """
    cells = namespace.get("In", [])
    injected = [cell for cell in cells if cell.startswith("# Parameters\n")]
    declaring = [
        cell for cell in cells if cell not in injected and {"preset", "seed"} <= set(_assigned(cell))
    ]
    names = _assigned(declaring[-1]) if declaring else [name for name in namespace if name in _CHECKS]
    for name in _assigned(injected[-1]) if injected else []:
        checks.choice("parameter", name, names)

    preset = _CHECKS["preset"]("preset", namespace.get("preset"))
    defaults, values = notebook_settings(preset, item), {}
    for name in names:
        check, value = _CHECKS.get(name), namespace[name]
        value = value if check in (None, _text) else _parsed(value)
        value = defaults.get(name) if value is None else value
        values[name] = value if value is None or check is None else check(name, value)
    return values
