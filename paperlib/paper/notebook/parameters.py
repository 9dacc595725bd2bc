"""A notebook's parameters, which papermill passes on unchecked and often as strings."""

import ast
import json
import os
from collections.abc import Callable, Mapping, MutableMapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ... import checks
from .. import files
from ..physics.families import TEMPLATE_KINDS
from .presets import PRESETS, notebook_settings

Check = Callable[[str, Any], Any]
_INJECTED = "# Parameters\n"  # how papermill's cell starts
_EARLIER = "_parameters_of_study"  # where a namespace keeps them for the next study
_MACHINE = ("out", "fresh", "workers", "scheduler", "points_file", "budget")  # these change no result
_ALWAYS = ("seed", "effort", *_MACHINE)  # never a notebook's variables
_SIZE_LISTS = (
    "sizes",
    "gfmc_sizes",
    "signed_sizes",
    "unsteered_sizes",
    "lengths",
    "square_sizes",
    "triangular_sizes",
)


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
    **dict.fromkeys(("budget", "effort", "g_factor"), checks.positive),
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
    "fig20": ("gfmc_sizes",),
    "controls": ("sizes", "lengths"),
    "text1": ("lengths",),
    "beyond5": ("sizes",),
    "beyond6": ("sizes",),
    "beyond7": ("sizes",),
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


def _assigned(cell: str) -> set[str]:
    try:
        nodes = ast.walk(ast.parse(cell))
    except SyntaxError:
        return set()
    return {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}


def _refuse_misspelt(cells: list[str]) -> None:
    """papermill injects any name, and only the cells before its own tell which the notebook has."""
    injected = [cell for cell in cells if cell.startswith(_INJECTED)]
    if injected and (declared := set().union(*map(_assigned, cells[: cells.index(injected[0])]))):
        for name in sorted(_assigned(injected[-1])):
            checks.choice("parameter", name, sorted(declared))


def _is_plain(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(map(_is_plain, value))
    return isinstance(value, int | float | str | range | np.ndarray | np.generic | None)


def _is_parameter(name: str, value: Any) -> bool:
    """Those that we know, and a user's own: numbers, text and lists under a name in lower case."""
    return name in _CHECKS or (name[0].islower() and _is_plain(value))


def resolve(item: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters among `given`, checked, and with those left at None taken from the preset."""
    preset = _CHECKS["preset"]("preset", given.get("preset"))
    defaults, values = notebook_settings(preset, item), {}
    for name, value in given.items():
        if _is_parameter(name, value):
            check = _CHECKS.get(name)
            value = value if check in (None, _text) else _parsed(value)
            value = defaults.get(name) if value is None else value
            values[name] = value if value is None or check is None else check(name, value)
    _check_sizes(item, values)
    return values


class _FromPreset(int):
    """Equal small integers are one object in Python. This one can be told from a user's own."""


class Parameters:
    """Resolves the parameters in a notebook's `namespace`, and writes them back."""

    def __init__(self, item: str, namespace: MutableMapping[str, Any]) -> None:
        _refuse_misspelt(namespace.get("In", []))
        earlier = namespace.get(_EARLIER)
        given = earlier._as_given_now() if earlier else dict(namespace)
        self._item, self._namespace, self.values = item, namespace, resolve(item, given)
        self._filled = {
            name: _FromPreset(value) if type(value) is int else value
            for name, value in self.values.items()
            if given[name] is None
        }
        self._written = self.values | self._filled
        namespace.update(self._written | {_EARLIER: self})

        self.out = Path(self.values.get("out") or files.DEFAULT_OUT).expanduser()
        self.effort: float = self.values.get("effort") or 1.0
        self.physics = {name: value for name, value in self.values.items() if name not in _MACHINE}

    def _as_given_now(self) -> dict[str, Any]:
        """For a study that starts again. What the preset filled in is open again, unless it was set since.

        The notebook's variables are in the namespace by now, so a new name counts only if we know it.
        """
        return {
            name: None if name in self._filled and value is self._filled[name] else value
            for name, value in self._namespace.items()
            if name in self.values or (name in _CHECKS and (value is None or name in _ALWAYS))
        }

    def _changed(self) -> list[str]:
        return [
            name
            for name, value in self._written.items()
            if name in _CHECKS and not np.array_equal(self._namespace.get(name, value), value)
        ]

    def warn_if_changed(self) -> None:
        """A study keeps the parameters that it started with."""
        if changed := self._changed():
            checks.warn(
                f"The study still uses its earlier {', '.join(changed)}. To use the new parameters, run the "
                "cell with `study = Study(...)` again, and then the cells below it."
            )

    def are_as_published(self, fixed: Mapping[str, Any]) -> bool:
        """Whether they are the paper preset's, with `fixed` values for those that it leaves open."""
        usual = {"preset": "paper", "effort": 1.0}
        published = notebook_settings("paper", self._item) | usual | dict(fixed)
        return not self._changed() and all(
            name in published and value == published[name] for name, value in self.physics.items()
        )
